"""Branch and cut on the linked model, which takes every choice and a user's rows."""

from numpy.typing import NDArray

from radialopt.models.linked import MOST_VALUES, LinkedModel, values_in
from radialopt.models.rows import Rows
from radialopt.proofs.engine import Engine, Proof, Search
from radialopt.proofs.engines.cutting.branch_and_cut import PlanWorker, branch_and_cut
from radialopt.proofs.engines.cutting.search import ARC
from radialopt.proofs.sequences.shared import Shared, timeline_of
from radialopt.validation.network import Network
from radialopt.validation.sequences.timeline import Timeline


class _SizedWorker(PlanWorker):
    """No proof over sizes takes a sequence. So the planes do what they can, and the rest stays in the gap."""

    def notice(self, x: NDArray) -> None:
        self.bracket.offer(self.problem.decode(x))

    def is_settled(self, gain: float, lacking: float) -> bool:
        return super().is_settled(100 * gain, lacking)

    def dismiss(self, x: NDArray, bound: float) -> Rows:
        self.bracket.set_aside(self.problem.decode(x), bound)
        return self.problem.exclusion(x)


def too_large(network: Network) -> str | None:
    assert isinstance(network, Timeline)
    if (count := values_in(network)) > MOST_VALUES:
        return (
            f"its steps, load levels and ways to use a branch multiply to {count:,}, above the limit of {MOST_VALUES:,}"
        )
    return None


def _search(proof: Proof) -> Search:
    timeline, bracket, rows = timeline_of(proof), proof.bracket, proof.rows
    # A user's rows name the variables of a model without ceilings.
    relaxation = LinkedModel(timeline, None if rows else proof.shared(Shared).ceilings(), bracket.check_time)
    if rows:
        rows.carry_to(relaxation)
    worker = _SizedWorker if timeline.grid.unit.is_sized else PlanWorker
    yield from branch_and_cut(relaxation, bracket, proof.threads, worker=worker)


LINKED = Engine("linked", _search, ARC.supports, too_large, ("linked", "arc"))

"""A proof by going through the sequences of all the steps' plans. It alone takes every objective and cap."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search
from radialopt.proofs.features import Feature
from radialopt.proofs.sequences.shared import Shared, timeline_of
from radialopt.validation.enumeration import log10_of_plans, priced_plans
from radialopt.validation.network import Network
from radialopt.validation.sequences.labels import Listed
from radialopt.validation.sequences.timeline import Timeline

# As powers of ten: the plans of a step, and the sequences without and with a bound that ends most of them early.
_MOST_PLANS, _MOST_WHOLE, _MOST_BOUNDED = 5.5, 7.0, 16.0
_QUICK = 7.0  # with a bound, so many are sooner gone through than the linked model is searched
_VALUES_IN_A_BATCH = 1_000_000


def log10_of_sequences(timeline: Timeline) -> float:
    """At most. All steps share their devices."""
    bare = [log10_of_plans(step.grid._replace(units=0, banks=0)) for step in timeline.steps]
    return log10_of_plans(timeline.steps[0].grid) + sum(bare[1:])


def _too_large(network: Network) -> str | None:
    assert isinstance(network, Timeline)
    digits, most = log10_of_sequences(network), _MOST_WHOLE if network.not_summed() else _MOST_BOUNDED
    if digits > most or max(log10_of_plans(step.grid) for step in network.steps) > _MOST_PLANS:
        return f"it has up to 10^{digits:.0f} sequences of plans, which are too many to go through"
    return None


def _search(proof: Proof) -> Search:
    timeline, bracket = timeline_of(proof), proof.bracket
    if proof.formulation == "auto" and "linked" in proof.engines and log10_of_sequences(timeline) > _QUICK:
        return
    devices: dict[bytes, NDArray] = {}
    plans: dict[bytes, list[list]] = defaultdict(lambda: [[] for _ in timeline.steps])
    for at, step in enumerate(timeline.steps):
        for batch in priced_plans(step):
            for row in np.flatnonzero(batch[2]["violation"] == 0):
                devices.setdefault(key := batch[1][row].tobytes(), batch[1][row])
                plans[key][at].append((batch[0][row], batch[2]["objective"][row]))
            yield GO_ON
            bracket.check_time()
        if not any(by_step[at] for by_step in plans.values()):
            proof.shared(Shared).blame(at)
            break
    bracket.details["plans"] = 0
    for key, by_step in sorted(
        plans.items(), key=lambda item: sum(min((c for _, c in own), default=0) for own in item[1])
    ):
        if all(by_step):
            lists = [
                Listed(*map(np.array, zip(*sorted(own, key=lambda plan: plan[1]), strict=True))) for own in by_step
            ]
            nothing = np.empty((1, 0, len(timeline.branch_ids)), np.int16)
            for choices in _completed(timeline, bracket, lists, nothing, np.zeros(1)):
                if len(choices):
                    placed = np.tile(devices[key], (len(choices), 1))
                    bracket.offer_batch(choices, placed, timeline.price(choices, placed))
                    bracket.details["plans"] += len(choices)
                bracket.check_time()
                yield GO_ON
    bracket.raise_bound(bracket.ceiling)


def _completed(
    timeline: Timeline, bracket: Bracket, lists: list[Listed], starts: NDArray, costs: NDArray
) -> Iterator[NDArray]:
    """Batches of the sequences that begin with these starts, but for those that break a rule or cost too much."""
    done, purchases = starts.shape[1], timeline.purchases
    if done == len(lists):
        yield starts.reshape(len(starts), -1)
        return
    listed, rows, is_bounded = lists[done], np.arange(done + 1), not timeline.not_summed()
    rest, pairs = sum(each.costs[0] for each in lists[done + 1 :]), len(starts) * len(listed.costs)
    first, most = 0, _VALUES_IN_A_BATCH // len(lists) // starts.shape[2] + 1
    while first < pairs:
        size = most if bracket.plans or not is_bounded else min(most, 16 + first)  # a first plan makes the rest quick
        start, plan = np.divmod(np.arange(first, first := min(first + size, pairs)), len(listed.costs))
        longer, cost = (
            np.concatenate([starts[start], listed.choices[plan, None]], axis=1),
            costs[start] + listed.costs[plan],
        )
        changes, bound = timeline.changes(longer, rows).sum(axis=1), cost + rest
        is_kept = (changes.max(axis=1) <= timeline.most_per_switch) & (changes.sum(axis=1) <= timeline.most_operations)
        is_kept &= ~purchases.conflicts(longer).any(axis=(1, 2))
        bound += timeline.operation_price * changes.sum(axis=1)
        is_kept &= (bound - 1e-12 * np.abs(bound) < bracket.ceiling) | (not is_bounded)
        order = np.flatnonzero(is_kept)[np.argsort(bound[is_kept], kind="stable")]
        yield from _completed(timeline, bracket, lists, longer[order], cost[order]) if len(order) else [order]


SEQUENCES = Engine("sequences", _search, frozenset(Feature) - {Feature.FREE_SIZES}, _too_large, ("enumeration",))

"""A proof by sweeping every plan. It has no bound until its end, so a long one takes turns with a search that has."""

from radialopt.proofs.engine import Engine, Proof, Search, Turn
from radialopt.proofs.features import Feature, ModelObjective
from radialopt.validation.enumeration import log10_of_plans, priced_plans
from radialopt.validation.network import Network

_ENUMERATED_IN_A_SECOND = 1.5e7  # plans × buses × periods
LONGEST_SECONDS = 60.0


def enumeration_seconds(network: Network) -> float:
    """About how long it takes."""
    if network.grid.unit.is_sized:
        return float("inf")
    own = function.seconds if isinstance(function := network.aim.function, ModelObjective) else 0.0
    return 10 ** min(log10_of_plans(network.grid), 100.0) * (network.grid.buses_swept / _ENUMERATED_IN_A_SECOND + own)


def _search(proof: Proof) -> Search:
    network, bracket, takes_turns = proof.network, proof.bracket, False
    if proof.formulation == "auto" and proof.engines[-1] != ENUMERATION.name:
        is_plain = not network.grid.is_tallied  # the linear models are far weaker on other terms
        if is_plain and network.grid.is_steady and proof.ranges().flows_one_way:  # they are then tight, and small
            return
        if (seconds := enumeration_seconds(network)) >= LONGEST_SECONDS:
            return
        if takes_turns := seconds >= bracket.effort.short_enumeration * (1 if is_plain else 5):
            yield Turn(not_before=bracket.seconds + 0.01)  # a relaxation's first node comes first, for its bound
    plans = 0
    for batch in priced_plans(network):
        bracket.offer_batch(*batch)
        bracket.details["plans"] = plans = plans + len(batch[0])
        bracket.check_time()
        yield Turn(1.0 if not takes_turns else 0.5 if proof.has_plan else 0.8)  # with no plan to beat, bounds are weak
    bracket.raise_bound(bracket.ceiling)


ENUMERATION = Engine(
    "enumeration", _search, frozenset(Feature) - {Feature.FREE_SIZES, Feature.SEQUENCE}, formulations=("enumeration",)
)

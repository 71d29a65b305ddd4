"""A proof that settles the sizes of every layout. Where invented losses pay, no relaxation rules out many."""

import math
from operator import itemgetter

from radialopt.models.terms import STATED
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.engines.cutting.search import ARC
from radialopt.proofs.features import Feature
from radialopt.proofs.leaves.sizes import settle, try_to_settle
from radialopt.validation.enumeration import log10_of_plans, radial_plans
from radialopt.validation.network import Candidate, Network

_MOST_LAYOUTS = 1e6  # about an hour's work
_FEW_LAYOUTS = 200  # they take no longer than the arc model's first nodes


def _search(proof: Proof) -> Search:
    grid, bracket, rows = proof.network.grid, proof.bracket, proof.rows
    count, turn = round(10 ** log10_of_plans(grid)), GO_ON
    if rows and not rows.only_switches:  # the proof over sizes does not see them
        return
    if proof.formulation == "auto" and ARC.name in proof.engines:
        if grid.goal.is_plain:
            return
        turn = Turn(1.0 if count <= _FEW_LAYOUTS else 0.7)
    stubborn = []
    for batch in radial_plans(grid):
        for plan in map(Candidate, *batch):
            if not (rows and rows.rules_out(plan)):
                bracket.offer(plan)
                if (bound := try_to_settle(bracket, plan, -math.inf) if count > 1 else -math.inf) < math.inf:
                    stubborn.append((bound, plan))  # a better plan may yet rule it out
            bracket.check_time()
            yield turn
    for bound, plan in sorted(stubborn, key=itemgetter(0)):
        bracket.raise_bound(min(bound, bracket.cutoff))
        settle(bracket, plan, bound)
        yield GO_ON
    bracket.raise_bound(bracket.cutoff)


def _misfit(network: Network) -> str | None:
    grid = network.grid
    if not grid.unit.is_sized:
        return "it has no generators of free size"
    if unstated := {*grid.goal.weights, *grid.goal.caps} - STATED:
        return f"it takes no {min(unstated)}"
    return "it has too many layouts" if log10_of_plans(grid) > math.log10(_MOST_LAYOUTS) else None


_SUPPORTED = ARC.supports - {Feature.STATED_OBJECTIVE, Feature.UNSERVED}
LAYOUTS = Engine("layouts", _search, _SUPPORTED, _misfit, formulations=("layouts",))

"""The ranges and planes behind the models hold at every feasible plan, and not just at the best."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import PLANNING_KINDS, SWITCHING_KINDS, random_case

from radialopt.models.arc_model import ArcModel
from radialopt.models.bounds import Bounds
from radialopt.models.certified_lp import CertifiedLp
from radialopt.models.meshed_bound import meshed_loss
from radialopt.models.operating_point import operating_point
from radialopt.models.rows import stack
from radialopt.models.segment_model import SegmentModel, segment_misfit
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.network import OPEN, Candidate, Network


def feasible_plans(network, most=6):
    """(objective, plan) pairs, spread evenly from the best to the worst."""
    plans = [
        (price["objective"], Candidate(choice, sites))
        for batch in priced_plans(network)
        for choice, sites, price in zip(*batch, strict=True)
        if not price["violation"]
    ]
    plans.sort(key=lambda pair: pair[0])
    return plans[:: max(1, len(plans) // most)]


def bound_with_only(relaxation, lp, allowed):
    """Cut to convergence with all other binaries at zero. The LP keeps the planes found for earlier plans."""
    high = relaxation.matrix.high.copy()
    high[relaxation.binaries] = allowed[relaxation.binaries]
    lp.set_upper_bounds(high)
    for _ in range(40):
        solution = lp.solve(math.inf, math.inf)
        if solution.x is None or not lp.add(stack(lp.violated(solution.x), relaxation.separate(solution.x, 0.0))):
            break
    return solution.bound


def binaries_of(relaxation, plan):
    if isinstance(relaxation, ArcModel):
        return np.round(operating_point(relaxation, plan))
    allowed = np.ones(len(relaxation.variables))
    allowed[relaxation._open_columns] = plan.choice[list(relaxation._opened.values())] == OPEN
    for (segment, _), branch in relaxation._opened.items():
        if plan.choice[branch] == OPEN:
            through = [state for run, state in relaxation.model.through.items() if run // 2 == segment]
            allowed[relaxation.columns(through)] = 0
    return allowed


def assert_admitted(case):
    network = Network(case)
    plans = feasible_plans(network)
    for formulation in (ArcModel, SegmentModel)[: 1 if segment_misfit(network) else 2] if plans else ():
        for ceiling in (plans[0][0], plans[-1][0]):
            relaxation = formulation(Bounds(network.grid, ceiling))
            lp = CertifiedLp(relaxation.matrix, abs(ceiling) or 1, lambda: False)
            lp.add(relaxation.first_planes([plans[0][1]]))
            for objective, plan in (pair for pair in plans if pair[0] <= ceiling):
                bound = bound_with_only(relaxation, lp, binaries_of(relaxation, plan))
                floor = relaxation.bounds.floor + network.grid.loss_price * meshed_loss(relaxation.bounds)
                assert max(bound, floor) <= objective + 1e-7 * abs(objective) + 1e-9
                if relaxation.bounds.flows_one_way and not case.cost:
                    assert bound == pytest.approx(objective, rel=1e-3, abs=1e-4)


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(SWITCHING_KINDS), min_size=1, max_size=5))
def test_switching_plans_are_admitted_at_no_more_than_their_cost(seed, kinds):
    assert_admitted(random_case(seed, *sorted(kinds)))


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(PLANNING_KINDS), min_size=1, max_size=3),
    st.sets(st.sampled_from(SWITCHING_KINDS), max_size=3),
)
def test_planning_plans_are_admitted_at_no_more_than_their_cost(seed, decisions, kinds):
    assert_admitted(random_case(seed, *sorted(decisions | kinds), buses=5, loops=2))


@pytest.mark.parametrize("seed", range(3))
def test_many_feeders_of_one_source_under_snug_limits(seed):
    assert_admitted(random_case(seed, "star", "snug"))

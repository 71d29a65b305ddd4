"""Proofs hold, and end, however small the loads are beside the other flows, and however wide the limits."""

import pytest
from networks import random_case

import radialopt
from radialopt import Branch, Bus, Case, Conductor, Cost, Limits
from radialopt.models.arc.model import ArcModel
from radialopt.models.ranges.whole import ranges_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.cutting.branch_and_cut import branch_and_cut
from radialopt.validation.network import Network

ARC_ALONE = {"formulation": "arc", "start": "none", "threads": 1}


def with_dwarfed_loads(seed, share, ampacity_a=None):
    case = random_case(seed, "charging", "bus_shunts", "transformers", "branch_flow", buses=5, loops=1)
    buses = [bus.replace(p_kw=bus.p_kw * share, q_kvar=bus.q_kvar * share) for bus in case.buses]
    return case.replace(buses=buses, branches=[branch.replace(ampacity_a=ampacity_a) for branch in case.branches])


@pytest.mark.parametrize(("ampacity_a", "status"), [(None, "optimal"), (1.0, "infeasible")])
@pytest.mark.parametrize("seed", range(3))
def test_shunts_that_dwarf_the_loads(seed, ampacity_a, status):
    case = with_dwarfed_loads(seed, 1e-7, ampacity_a)
    result, listed = radialopt.solve(case, options=ARC_ALONE, time_limit=20), radialopt.solve(case, "enumerate")
    assert result.status == listed.status == status
    assert status == "infeasible" or result.objective == pytest.approx(listed.objective, rel=1e-4)
    assert result.details["nodes"] < 30


@pytest.mark.parametrize("base_share", [1e-7, 1e7])
@pytest.mark.parametrize("seed", range(2))
def test_branch_and_cut_ends_with_the_optimum_where_the_lp_solver_fails(seed, base_share):
    """The same network on a per-unit base that is far too small, or far too large."""
    case = with_dwarfed_loads(seed, 1.0)
    grid = Network(case).grid
    bus, branch, option = grid.bus.copy(), grid.branch.copy(), grid.option.copy()
    for values in (bus["load"], bus["shunt"], branch["half_shunt"], branch["open_shunt"], option["rating"]):
        values /= base_share
    for values in (option["z"], option["exposure"]):
        values *= base_share
    grid = grid._replace(bus=bus, branch=branch, option=option, loss_price=grid.loss_price * base_share)
    grid = grid._replace(periods=grid.periods.in_base(base_share))
    bracket = Bracket(grid, 1e-4, time_limit=20)
    list(branch_and_cut(ArcModel(ranges_of(grid)), bracket, threads=1))
    assert bracket.finished
    assert bracket.ceiling == pytest.approx(radialopt.solve(case, "enumerate").objective, rel=1e-4)


def long_feeder(vmin_pu, has_reactance, interrupted_power):
    """Synthetic. With no ratings and a low limit, a cap on a current may square at every branch up to the source."""
    buses = [Bus(id=0, is_source=True), *(Bus(id=at, p_kw=100, q_kvar=50) for at in range(1, 46))]
    chain = [Branch(id=at, from_bus=at, to_bus=at + 1, r_ohm=0.2, x_ohm=0.1 * has_reactance) for at in range(45)]
    return Case(
        name="long feeder",
        voltage_kv=12.66,
        buses=buses,
        branches=[*chain, Branch(id="tie", from_bus=0, to_bus=45, r_ohm=300, x_ohm=0)],
        limits=Limits(vmin_pu=vmin_pu),
        cost=Cost(demand_price_per_kw=100, interrupted_power=interrupted_power),
    )


@pytest.mark.parametrize("formulation", ["subtree", "loop", "segment", "arc"])
@pytest.mark.parametrize("vmin_pu", [0, 0.2])
@pytest.mark.parametrize(("has_reactance", "interrupted"), [(False, "downstream_load"), (True, "active_current")])
def test_ranges_do_not_overflow_along_a_feeder_with_a_low_voltage_limit(
    formulation, vmin_pu, has_reactance, interrupted
):
    case = long_feeder(vmin_pu, has_reactance, interrupted)
    result = radialopt.solve(case, options={"formulation": formulation, "start": "none"}, time_limit=20)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(radialopt.solve(case, "enumerate").objective, rel=1e-4)


@pytest.mark.parametrize("formulation", ["subtree", "arc"])
@pytest.mark.parametrize("max_switching", [None, 0])
@pytest.mark.parametrize("far", [{"p_kw": 0.1 + 0.2, "generation_kw": 0.3}, {"p_kw": 1e-12}])
def test_a_load_that_is_lost_in_the_rounding_of_the_others_can_still_be_fed(formulation, max_switching, far):
    lines = [("s", "a", 1), ("a", "b", 1), ("b", "c", 1), ("c", "s", 10)]
    case = Case(
        name="ring",
        voltage_kv=12.66,
        buses=[Bus(id="s", is_source=True), Bus(id="a", p_kw=1000, q_kvar=300), Bus(id="b"), Bus(id="c", **far)],
        branches=[
            Branch(id=one + other, from_bus=one, to_bus=other, length_km=km, conductor="wire", closed=km < 10)
            for one, other, km in lines
        ],
        conductors=[Conductor(name="wire", r_ohm_km=0.5, x_ohm_km=0.3, ampacity_a=300, cost_per_km=1000)],
        cost=Cost(demand_price_per_kw=100),
        limits=Limits(max_switching=max_switching),
    )
    result = radialopt.solve(case, options={"formulation": formulation, "start": "none"}, time_limit=20)
    assert (result.status, list(result.open)) == ("optimal", ["cs"])

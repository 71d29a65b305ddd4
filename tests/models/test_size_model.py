"""On any box of sizes the size model bounds every feasible plan in it, and it closes in as the box shrinks."""

import math

import numpy as np
import pytest
from networks import random_case, with_periods

from radialopt import Capacitors, Generators, Limits
from radialopt.heuristics.moves import first_candidate
from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.models.sizes.goal import Forms, narrowed
from radialopt.models.sizes.intervals import CURRENT2, UNIT_P, UNIT_Q, VOLTAGE2, P, Q, first_box
from radialopt.models.sizes.layout import Layout
from radialopt.models.sizes.programme import BoxProgramme
from radialopt.models.sizes.tangents import Mix, mean_tangent
from radialopt.proofs.certified_lp import CertifiedLp
from radialopt.validation.levels import Grouping, extreme_periods, level_of, levels_of
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one, solve_period
from radialopt.validation.sweep import new_tree

KINDS = [
    "plain",
    "negative charging transformers bus_shunts sources",
    "zero_impedance series_capacitors negative",
    "routing charging transformers",
    "branch_flow negative charging transformers",
    "active_current negative bus_shunts transformers sources",
    "periods negative charging transformers bus_shunts sources",
    "periods routing",
    "periods branch_flow negative charging",
    "periods active_current negative transformers",
]


def sized_plan(kinds, seed):
    """Two units and a bank, in a network whose limits are wide."""
    rng, case = np.random.default_rng(seed), random_case(seed, *kinds.split())
    case = with_periods(case, seed, 9) if "periods" in kinds else case
    factor = {"min_power_factor": 0.7} if seed % 2 else {"power_factor": 0.9}
    network = Network(
        case.replace(
            limits=Limits(vmin_pu=0.7, vmax_pu=1.3),
            conductors=[conductor.replace(ampacity_a=1e4) for conductor in case.conductors],
            generators=Generators(count=2, max_p_kw=2000, cost_per_kw=20, **factor),
            capacitors=Capacitors(
                count=1, sizes_kvar=[400], costs=[900], model="admittance" if seed < 2 else "constant_power"
            ),
        )
    )
    grid, plan = network.grid, first_candidate(network)
    plan.devices["bus"] = *rng.choice(grid.sites, 2, replace=False), rng.choice(grid.bank_sites)
    plan.devices["output"][2] = 1j * grid.bank["output"][0]
    p = rng.uniform(0.1, 0.9, 2) * grid.unit.most
    plan.devices["output"][:2] = p + 1j * p * rng.uniform(grid.unit.least_slope, grid.unit.most_slope, 2)
    return grid, plan


def bound_round(layout, plan, width, cost):
    """The bound and the ranges of a box that holds the plan somewhere within it."""
    box, rng = first_box(layout), np.random.default_rng(0)
    for quantity, sizes in ((UNIT_P, plan.devices["output"][:2].real), (UNIT_Q, plan.devices["output"][:2].imag)):
        low = np.maximum(box[quantity, layout.hosts, 0], sizes - rng.random(2) * width)
        box[quantity, layout.hosts] = np.column_stack([low, low + width])
    programme = BoxProgramme(narrowed(Forms(layout), box), [math.inf] * layout.roots)
    lp = CertifiedLp(programme.matrix, abs(cost), lambda: False)
    lp.add(programme.matrix.inequalities)
    lp.add(programme.mean_planes_at(plan))
    for _ in range(8):
        solution = lp.solve(math.inf, 10)
        lp.add(programme.planes_at(programme.values(solution.x)))
    return solution.bound, box


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kinds", KINDS)
def test_a_box_holds_its_plans_and_its_bound_closes_in(kinds, seed):
    grid, plan = sized_plan(kinds, seed)
    tree = new_tree(grid)
    price = price_one(grid, plan, tree)
    assert price["violation"] == 0
    is_linear = "branch_flow" not in kinds and "active_current" not in kinds  # the interruptions, in the loads
    layout = Layout(grid, plan, levels_of(grid, Grouping(grid).refine(3 if seed % 2 else 9), extreme_periods(grid)))
    for width in (1.0, 0.1, 1e-5):
        bound, box = bound_round(layout, plan, width, price["objective"])
        assert bound <= price["objective"]
        for level, own in zip(layout.levels, np.split(box, len(layout.levels), axis=1), strict=True):
            low, high = own[[P, Q, VOLTAGE2, CURRENT2]].transpose(2, 0, 1)
            for period in level.periods:
                solve_period(grid, period, plan.devices, tree)
                voltage, current = tree.node["voltage"], tree.node["current"]
                power, is_fed = voltage * current.conj(), tree.node["parent"] >= 0
                swept = np.array([power.real, power.imag, abs(voltage) ** 2, abs(current) ** 2 * is_fed])
                assert (low - 1e-7 <= swept).all()
                assert (swept <= high + 1e-7).all()
    if is_linear or all(len(level.periods) == 1 for level in layout.levels):
        assert bound == pytest.approx(price["objective"], rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kinds", ["periods plain", KINDS[6], "periods zero_impedance series_capacitors negative"])
def test_a_tangent_lies_below_the_mean_loss_at_other_sizes(kinds, seed):
    grid, plan = sized_plan(kinds, seed)
    level, rng, slopes = level_of(grid, np.arange(8)), np.random.default_rng(seed), np.zeros(2, complex)
    layout = Layout(grid, plan, [level])
    box, factors = first_box(layout), (grid.unit.least_slope, grid.unit.most_slope)
    assert narrowed(Forms(layout), box)
    side, shares = mean_tangent(grid, plan, level.periods, box, new_tree(grid), slopes, Mix()), []
    for _ in range(20):
        sizes = plan.devices["output"][:2]
        shares.append((side - (slopes * sizes.conj()).real.sum()) / price_one(grid, plan)["loss"])
        p = rng.uniform(0, 1, 2) * grid.unit.most
        sizes[:] = p + 1j * p * rng.uniform(*factors, 2)
    assert max(shares) <= 1 + SWEEP_ERROR
    assert "zero_impedance" in kinds or shares[0] == pytest.approx(1, abs=1e-5)


def test_huge_sizes_shrink_to_what_the_impedances_can_carry():
    grid, plan = sized_plan("plain", 0)
    grid = grid._replace(unit=grid.unit._replace(most=1e9))
    layout = Layout(grid, plan, [level_of(grid, np.arange(1))])
    assert narrowed(Forms(layout), box := first_box(layout))
    assert box[UNIT_P].max() < 10 / np.abs(layout.nodes["z"][layout.roots :]).min()

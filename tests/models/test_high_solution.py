"""A box of sizes is narrowed to the solution that the load flow finds, and never past it."""

import numpy as np
import pytest
from networks import random_case, with_periods

import radialopt
from radialopt import Branch, Bus, Case, Generators, Limits
from radialopt.heuristics.moves import first_candidate
from radialopt.models.sizes.high_solution import keep_high_solution
from radialopt.models.sizes.intervals import VOLTAGE2, first_box
from radialopt.models.sizes.layout import Layout
from radialopt.validation.levels import level_of
from radialopt.validation.load_flows import LoadFlows
from radialopt.validation.network import Network


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "kinds", ["heavy", "vmax series_capacitors", "negative charging transformers bus_shunts sources"]
)
def test_the_narrowed_box_holds_the_load_flow_at_any_sizes(kinds, seed):
    case, rng = random_case(seed, *kinds.split(), buses=7), np.random.default_rng(seed)
    units = Generators(count=2, max_p_kw=3000, min_power_factor=0.8)
    case = case.replace(generators=units, limits=Limits(vmin_pu=0, vmax_pu=5))
    network = Network(with_periods(case, seed, 3) if seed % 2 else case)
    grid, plan = network.grid, first_candidate(network)
    layout = Layout(grid, plan, [level_of(grid, np.arange(len(grid.periods.period)))])
    keep_high_solution(layout, box := first_box(layout))
    low, high = box[VOLTAGE2].T
    assert low.min() > 0.1
    for _ in range(20):
        p, slope = rng.choice([0, 1, rng.random()], (2, 2))
        plan.devices["output"] = grid.unit.most * p * (1 + 1j * slope * grid.unit.most_slope)
        for batch in LoadFlows(grid, plan, "sweep").batches():
            assert ((low <= batch.voltage**2) & (batch.voltage**2 <= high)).all()


@pytest.mark.parametrize("formulation", ["loop", "arc"])
def test_a_low_solution_does_not_keep_an_overvoltage_open(formulation):
    """The farm's low solution keeps the limits, but the network runs at its high one, whatever the small unit does."""
    buses = [Bus(id="s", is_source=True), Bus(id="m", p_kw=20), Bus(id="farm", generation_kw=500)]
    branches = [
        Branch(id=far, from_bus=near, to_bus=far, r_ohm=0.02, x_ohm=0.04) for near, far in [("s", "m"), ("m", "farm")]
    ]
    units, limits = Generators(count=1, max_p_kw=10, buses=["m"]), Limits(vmin_pu=0, vmax_pu=1.05)
    case = Case(
        name="farm", synthetic=True, voltage_kv=0.4, buses=buses, branches=branches, generators=units, limits=limits
    )
    assert radialopt.evaluate(case, generators={"m": 0}).vmax_pu > 1.06
    assert radialopt.solve(case, options={"formulation": formulation, "start": "none"}).status == "infeasible"

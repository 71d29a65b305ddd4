"""The ranges and the rows of the arc model hold at any sizes of generators, and with any banks."""

import numpy as np
import pytest
from networks import random_case
from soundness.sizing import Sizes, unsized_plans
from soundness.truth import Truth

import radialopt
from radialopt import Capacitors, Generators
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import operating_point
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.rows import shortfall, stack
from radialopt.proofs.certified_lp import Solution
from radialopt.proofs.engines.cutting import branch_and_cut
from radialopt.proofs.leaves.proposals import discrete_part
from radialopt.validation.network import Network

SITES = ["0", "2", "4"]  # the first is a source
BANKS = Capacitors(count=2, sizes_kvar=[900, 150], costs=[700, 300], buses=["0", "3", "4"])
DEVICES = {
    "sized": {"generators": Generators(count=2, min_p_kw=50, max_p_kw=1500, buses=SITES, cost_per_kw=40)},
    "capped": {"generators": Generators(count=2, max_p_kw=1500, total_p_kw=900, power_factor=0.8, buses=SITES)},
    "huge": {"generators": Generators(count=1, max_p_kw=1e12, min_power_factor=0.6, buses=SITES[1:])},
    "one size": {"generators": Generators(count=2, p_kw=700, power_factor=0.7, cost_per_kw=40, buses=SITES[1:])},
    "free factor": {"generators": Generators(count=1, p_kw=900, min_power_factor=0.7, buses=SITES)},
    "banks": {"capacitors": BANKS},
    "both": {
        "generators": Generators(count=1, max_p_kw=1500, min_power_factor=0.8, buses=SITES[1:]),
        "capacitors": BANKS.replace(model="admittance"),
    },
}
NETWORKS = [
    ("transformers", "charging", "series_capacitors"),
    ("routing", "negative", "substations"),
    ("active_current",),
    ("active_current", "transformers", "bus_shunts"),
    ("branch_flow", "reconductoring"),
]


def random_feasible_plans(network, rng, most=12):
    plans, sizes = unsized_plans(network), Sizes(network, rng)
    for at in rng.permutation(len(plans))[:most]:
        point = np.clip(rng.uniform(-0.2, 1.2, (1, len(sizes.top))), 0, 1)  # at times at the end of a range
        [(plan, price)] = sizes.priced(plans[at], point)[0]
        if not price["violation"]:
            yield float(price["objective"]), plan


@pytest.mark.parametrize("devices", DEVICES)
def test_the_ac_solution_at_any_sizes_is_a_point_of_the_model(devices):
    rng, checked = np.random.default_rng(0), 0
    for seed, kinds in enumerate(NETWORKS):
        case = random_case(seed, *kinds, buses=5, loops=1)
        buses = [bus.replace(generation_kw=250.0 * (bus.id == "3")) for bus in case.buses]
        network = Network(case.replace(buses=buses, **DEVICES[devices]))
        if not (plans := list(random_feasible_plans(network, rng))):
            continue
        relaxation = ArcModel(ranges_of(network.grid, max(cost for cost, _ in plans)))
        matrix = relaxation.matrix
        anywhere = rng.uniform(matrix.low, matrix.high)
        rows = stack(matrix.inequalities, relaxation.first_planes([]), relaxation.separate(anywhere, 0.0))
        assert np.abs(matrix.inequalities.value).max() < 1e5
        for cost, plan in plans:
            x = operating_point(relaxation, plan)
            assert np.maximum(matrix.low - x, x - matrix.high).max() < 1e-7
            assert np.abs(shortfall(matrix.equations, x)).max() < 1e-6
            assert shortfall(rows, x).max() < 1e-6
            assert matrix.cost @ x + matrix.constant == pytest.approx(cost, rel=1e-6, abs=1e-9)
            assert relaxation.ranges.budget.floor <= cost
            decoded = relaxation.decode(x)
            assert discrete_part(decoded) == discrete_part(plan)
            assert network.decode(decoded).generator_kw == pytest.approx(network.decode(plan).generator_kw)
            assert network.decode(decoded).generator_kvar == pytest.approx(network.decode(plan).generator_kvar)
            # The plan's no-good cut removes no other, not even one with other sizes of banks.
            for _, other in plans:
                is_cut = shortfall(relaxation.exclusion(x), operating_point(relaxation, other))[0] > 0.5
                assert is_cut == (other is plan)
        checked += len(plans)
    assert checked >= 15


def small_routing_case(**devices):
    return random_case(6, "routing", buses=4, loops=1).replace(**devices)


def test_a_front_is_completed_though_sizes_are_rounded_after_each_proof():
    case = small_routing_case(generators=Generators(count=1, max_p_kw=1500))
    front = radialopt.pareto(case)
    assert front.complete
    assert len(front.front) > 1
    points = [(each.costs.capital + each.costs.losses, each.costs.interruption) for each in front.front]
    for plan in Truth(case).feasible:
        assert any(cost <= 1.0001 * plan.cost and lost <= 1.0001 * plan.interruption for cost, lost in points)


def test_without_the_lp_the_search_visits_each_layout_once(monkeypatch):
    case = small_routing_case(generators=Generators(count=1, max_p_kw=1500, buses=["2", "3"]))
    monkeypatch.setattr(branch_and_cut.Worker, "solve", lambda _: Solution(-np.inf))
    result = radialopt.solve(case, options={"formulation": "arc", "start": "none", "threads": 1})
    truth = Truth(case)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(truth.feasible[0].objective, rel=1e-4)
    assert result.details["nodes"] < 2 * len(unsized_plans(truth.network))

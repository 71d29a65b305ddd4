"""The regions' bounds add up to a valid one, which grows to the optimum as they are joined."""

import pytest
from networks import random_case

from radialopt import Branch, Bus, Case, solve
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.segment.model import SegmentModel
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.effort import with_effort
from radialopt.proofs.engines.cutting.branch_and_cut import branch_and_cut
from radialopt.proofs.engines.cutting.regions import RegionSearch
from radialopt.validation.network import Network


class _AtRoot(Exception):
    pass


@pytest.mark.parametrize(
    ("kinds", "cap"), [("sources charging", None), ("negative ratings", None), ("sources charging", 4)]
)
def test_joined_regions_reach_the_optimum_and_never_pass_it(kinds, cap):
    """A cap on switching couples all regions, and so holds only at a price until they are one."""
    case = random_case(2, *kinds.split(), buses=20, loops=5).with_limits(max_switching=cap)
    network, ranked = Network(case), solve(case, "enumerate", alternatives=30).alternatives
    best, bracket = ranked[0].objective, Bracket(network.grid, 1e-5)
    bracket.offer(network.encode(ranked[-1].plan))
    bracket.offer = lambda _: None  # the cutoff stays well above the optimum, and so hides no false bound
    relaxation = SegmentModel(ranges_of(network.grid, bracket.ceiling))

    def stop(root):
        raise _AtRoot(root)

    with pytest.raises(_AtRoot) as stopped:
        list(branch_and_cut(relaxation, bracket, 1, stop))
    root = stopped.value.args[0]
    assert root.bound < 0.999 * best
    list(RegionSearch(relaxation, root, bracket, threads=2).run(2, len(case.buses)))
    assert 0.999 * best <= bracket.bound <= best


@with_effort(region_size=5, least_undecided=10)
def test_many_networks_side_by_side_are_proven_without_trying_their_combinations():
    cases = [random_case(seed, "plain", buses=14, loops=4) for seed in range(12)]
    buses, branches = [], []
    for at, case in enumerate(cases):
        buses += [Bus(**{**dict(bus), "id": f"{at}.{bus.id}"}) for bus in case.buses]
        for branch in case.branches:
            names = {field: f"{at}.{getattr(branch, field)}" for field in ("id", "from_bus", "to_bus")}
            branches.append(Branch(**{**dict(branch), **names}))
    together = Case(name="synthetic", voltage_kv=11, limits=cases[0].limits, buses=buses, branches=branches)
    result = solve(together, options={"formulation": "segment"}, time_limit=60)
    assert (result.status, result.details["nodes"]) == ("optimal", 1)
    assert result.objective == pytest.approx(sum(solve(case, "enumerate").objective for case in cases), rel=1e-4)

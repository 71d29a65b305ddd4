"""What the soundness campaign leaves out, since it runs each search on one thread and most networks are small."""

import pytest
from networks import random_case

import radialopt
from radialopt.proofs.effort import with_effort


@pytest.mark.parametrize(
    "kinds", ["plain", "negative", "charging transformers fixed", "unloaded vmin", "negative ratings"]
)
@with_effort(seconds_alone=0.0)
def test_two_threads_find_the_alternatives_on_long_segments_with_pendant_trees(kinds):
    for seed in range(3):
        case = random_case(seed, *kinds.split(), buses=24, loops=4)
        truth = radialopt.solve(case, "enumerate", alternatives=4)
        result = radialopt.solve(
            case, alternatives=4, options={"formulation": "segment", "threads": 2, "start": "none"}
        )
        assert result.status == truth.status
        costs = [[plan.objective for plan in answer.alternatives] for answer in (result, truth)]
        assert costs[0] == pytest.approx(costs[1], rel=2e-6)
        assert all(plan.details["rank_proven"] for plan in result.alternatives)

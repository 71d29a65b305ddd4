"""The arc model's reliability terms, with each plan's binaries fixed."""

import numpy as np
import pyomo.environ as pyo
import pytest
from faults import with_failures
from networks import random_case
from pyomo.contrib.appsi.solvers import Highs

from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.reliability import ReliabilityTerms
from radialopt.models.arcs import branch_of
from radialopt.models.ranges.whole import ranges_of
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.network import Network


@pytest.mark.parametrize("transfer", [False, True])
@pytest.mark.parametrize("kinds", ["sources fixed", "reconductoring"])
def test_the_terms_are_exact_or_with_transfers_enclose_the_truth(kinds, transfer):
    for seed in range(3):
        case = with_failures(random_case(seed, *kinds.split(), buses=7, loops=2), seed, bool(seed % 3), transfer)
        network = Network(case.replace(cost=None))
        relaxation = ArcModel(ranges_of(network.grid))
        model, terms, solver = relaxation.model, ReliabilityTerms(relaxation.frame), Highs()
        model.objective.deactivate()
        model.total = pyo.Objective(expr=terms.saifi + terms.saidi + terms.ens / 1000)
        choices, devices, prices = next(priced_plans(network))
        for choice in np.random.default_rng(0).permutation(choices[prices["violation"] == 0])[:3]:
            for index, use in enumerate(relaxation.frame.uses):
                model.used[index].setub(int(choice[branch_of(use.arc)] == use.option))
            values, ends = network.term_values(choice[None], devices[:1]), []
            for model.total.sense in (pyo.minimize, pyo.maximize):
                ends.append(solver.solve(model).best_feasible_objective)
            truth = (values["saifi"] + values["saidi"] + values["ens"] / 1000).item()
            assert ends[0] - 1e-6 <= truth <= ends[1] + 1e-6
            assert transfer or ends == pytest.approx([truth, truth], abs=1e-6)

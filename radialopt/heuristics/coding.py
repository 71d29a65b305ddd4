"""Kamyab's coding of a plan as genes in [0, 1], and his fitness function, for `ga`, `pso` and `sa`."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from radialopt.cases.case import Frozen, Positive
from radialopt.heuristics.scope import beyond_scope, fixed_sites
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.kruskal import kruskal
from radialopt.validation.network import OPEN, Network

Population = Annotated[int, Field(ge=2, le=100_000)]
Rounds = Annotated[int, Field(ge=0)]
_GENES_IN_A_BATCH = 200_000  # the time limit is checked between batches


class CodingOptions(Frozen):
    coding: Literal["kruskal", "bits"] = "kruskal"
    penalty: Positive = 1e6  # the paper's γ


def misfit(network: Network) -> str | None:
    return beyond_scope(network, "routes", "generator sites")


class Coding:
    """A gene for each branch, then one for each generator that is to be sited."""

    def __init__(self, evaluator: Evaluator, options: CodingOptions, details: dict[str, Any]) -> None:
        self._evaluator, self._options, self._details = evaluator, options, details
        self._grid = grid = evaluator.network.grid
        self._branches = len(grid.branch)
        self.genes = self._branches + grid.units * evaluator.network.has_siting
        self._least = np.inf
        details["fitness"] = None  # the least so far

    def fitness(self, population: NDArray) -> NDArray:
        """The cost, plus the penalty if any limit is broken. It is infinite where there is no radial load flow."""
        size = 1 + _GENES_IN_A_BATCH // self.genes
        if len(population) > size:
            return np.concatenate([self.fitness(population[at : at + size]) for at in range(0, len(population), size)])
        prices = self._evaluator.price(self._choices(population), self._sites(population))
        fitness = prices["objective"] + self._options.penalty * (prices["violation"] > 0)
        if (least := float(fitness.min())) < self._least:
            self._least = self._details["fitness"] = least
        return fitness

    def _choices(self, population: NDArray) -> NDArray:
        weights, branch = population[:, : self._branches], self._grid.branch
        if self._options.coding == "kruskal":
            return kruskal(self._grid, weights)
        return np.where((weights >= 0.5) & branch["may_close"] | ~branch["may_open"], 0, OPEN)

    def _sites(self, population: NDArray) -> NDArray:
        if self.genes == self._branches:
            return fixed_sites(self._grid, len(population))
        sites = self._grid.sites
        return sites.take((population[:, self._branches :] * len(sites)).astype(int), mode="clip")

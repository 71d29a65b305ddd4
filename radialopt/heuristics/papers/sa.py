"""Kamyab's simulated annealing. He gives its length; the neighbourhood and the cooling are the textbook ones."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from radialopt.cases.case import Positive
from radialopt.heuristics.papers.coding import Coding, CodingOptions, Rounds, misfit
from radialopt.validation.evaluator import Evaluator

__all__ = ["Options", "misfit", "search"]
SCHEDULE = "iterations"  # a smaller budget shortens it, so that the search still ends cold


class Options(CodingOptions):
    iterations: Rounds = 10_000
    changed_genes: Annotated[int, Field(ge=1, le=100_000)] = 2  # drawn afresh to make a neighbour
    first_temperature: Positive = 0.05  # as a share of the current plan's cost
    last_temperature: Positive = 0.0005


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> None:
    coding = Coding(evaluator, options, details)
    current = rng.random((1, coding.genes))
    fitness = float(coding.fitness(current)[0])
    cooling = options.last_temperature / options.first_temperature
    least_penalised = options.penalty * (0.5 if evaluator.network.grid.is_tallied else 1)  # terms may be negative
    for iteration in range(options.iterations):
        places, values = rng.random((2, options.changed_genes))
        neighbour = current.copy()
        neighbour[0, (places * coding.genes).astype(int)] = values
        trial = float(coding.fitness(neighbour)[0])

        cost = abs(fitness - options.penalty * (fitness >= least_penalised))
        temperature = cost * options.first_temperature * cooling ** (iteration / options.iterations)
        if trial <= fitness or (temperature > 0 and rng.random() < math.exp((fitness - trial) / temperature)):
            current, fitness = neighbour, trial

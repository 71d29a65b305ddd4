"""A user's genes as a sequence."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.sequences.windows import pruned
from radialopt.validation.network import OPEN
from radialopt.validation.sequences.timeline import Timeline


class StepGenes:
    """They follow those of the first step's plan, whose conductors and devices are those of all steps.

    Each later step has a gene under 0.5 if it keeps the branches of the step before, and then its branches' weights.
    Last, each existing conductor that may be replaced has a gene for the stage from which it is.
    """

    def __init__(self, timeline: Timeline, branch_genes: int) -> None:
        self._timeline, self._branches = timeline, branch_genes
        self._replaced = np.flatnonzero(timeline.purchases.is_kept & (timeline.grid.branch["options"] > 1))
        self._own = branch_genes and branch_genes + 1
        self.count = self._own * (len(timeline.steps) - 1) + len(self._replaced)

    def decode(self, genes: NDArray, of_plan: Callable[[NDArray], tuple[NDArray, NDArray]]) -> tuple[NDArray, NDArray]:
        timeline, first = self._timeline, genes.shape[1] - self.count
        (choices, devices), count = of_plan(plan := genes[:, :first].copy()), len(timeline.steps)
        by_step = np.repeat(choices[:, None], count, axis=1)
        for at in range(1, count if self._own else 0):
            own = genes[:, first + (at - 1) * self._own :][:, : self._own]
            plan[:, : self._branches] = np.where(own[:, :1] < 0.5, plan[:, : self._branches], own[:, 1:])
            by_step[:, at] = of_plan(plan)[0]
        stage = np.minimum(genes[:, None, genes.shape[1] - len(self._replaced) :] * count // 1, count - 1)
        options = by_step[:, :, self._replaced]
        by_step[:, :, self._replaced] = np.where((options != OPEN) & (np.arange(count)[:, None] < stage), 0, options)
        for at, step in enumerate(timeline.steps):
            for row in by_step[:, at] if step.grid.shedding else ():
                row[:] = pruned(step, row)
        return by_step.reshape(len(genes), count * choices.shape[1]), devices

"""What the engines of one sequence learn for each other."""

import math

import numpy as np

from radialopt.heuristics.sequences.pool import Pool
from radialopt.proofs.engine import Proof
from radialopt.proofs.infeasibility import why_infeasible
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.switching import fewest_operations


def timeline_of(proof: Proof) -> Timeline:
    assert isinstance(proof.network, Timeline)
    return proof.network


class Shared:
    def __init__(self, proof: Proof) -> None:
        self._timeline, self._bracket = timeline_of(proof), proof.bracket
        self.pool: Pool | None = None  # the heuristic's
        self.floors = np.full(len(self._timeline.steps), -math.inf)  # a bound on each step's own price
        self.between = self._timeline.operation_price * fewest_operations(self._timeline.steps[0].grid)

    def ceilings(self) -> list[float] | None:
        """What each step can cost in a sequence that is worth finding."""
        room = self._bracket.ceiling - self.floors.sum() - self.between
        return (self.floors + room + 1e-9 * np.abs(self.floors).sum()).tolist() if math.isfinite(room) else None

    def blame(self, at: int) -> None:
        """A step that has no feasible plan at all."""
        why = why_infeasible(self._timeline.steps[at].unaimed)
        self._bracket.details["infeasible_step"] = name = self._timeline.ids[at]
        self._bracket.note = f"In {self._timeline.kind} {name}, {why[0].lower()}{why[1:]}"

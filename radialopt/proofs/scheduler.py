"""Lets the searches of a proof take turns."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn

_BLIND_SHARE = 0.25  # of the time, for a search whose plans a user's rows keep refusing


@dataclass
class _Running:
    engine: Engine
    search: Search
    turn: Turn | None = GO_ON  # none once it has ended
    seconds: float = 0.0
    refused: int = 0

    def due_at(self, patience: float) -> float:
        """In seconds into the proof."""
        if self.turn is None:
            return math.inf
        share = self.turn.share * (_BLIND_SHARE if self.refused > patience * self.engine.patience else 1)
        return max(self.turn.not_before, self.seconds / share if share < 1 else 0.0)

    def step(self, proof: Proof) -> None:
        bracket = proof.bracket
        started, refused, bound = bracket.seconds, bracket.refused, bracket.bound
        try:
            self.turn = next(self.search, None)
        finally:
            if self.engine.formulations and (bracket.bound > bound or bracket.finished):
                bracket.details["certified_by" if proof.solver else "formulation"] = self.engine.formulations[0]
        self.seconds += bracket.seconds - started
        self.refused += bracket.refused - refused


def take_turns(proof: Proof, engines: Sequence[Engine]) -> None:
    """The first search that is due takes a step, or else the last, until the bracket closes or no bound can rise.

    Raises OutOfTime if time ends first.
    """
    bracket = proof.bracket
    with ExitStack() as searches:
        running = [_Running(each, searches.enter_context(closing(each.search(proof)))) for each in engines]
        while not bracket.finished and (
            bounding := [each for each in running if each.turn and each.engine.formulations]
        ):
            now = bracket.seconds
            next((each for each in running if each.due_at(bracket.effort.refusals) <= now), bounding[-1]).step(proof)
            if not bracket.finished and bracket.bound > -math.inf:  # so that even no time at all gives a bound
                bracket.check_time()

"""The plans that a relaxation proposes, whose generators have the sizes of a solver's point."""

import numpy as np

from radialopt.proofs.bracket import Bracket
from radialopt.validation.network import Candidate
from radialopt.validation.sizing import tuned


def well_sized(bracket: Bracket, plan: Candidate) -> Candidate:
    """A solver's sizes have many digits, and lie just beyond each limit that binds. They stay if tuning fails."""
    if not bracket.grid.unit.is_sized:
        return plan
    margins = bracket.margins_near(plan) if bracket.margins_near else None
    better = tuned(bracket.grid, plan, max(bracket.gap, 1e-6) / 100, margins)[0]
    return better if bracket.is_feasible(better) or not bracket.is_feasible(plan) else plan


def discrete_part(plan: Candidate) -> bytes:
    """Equal for plans that differ at most in the sizes of their generators: what one no-good cut removes."""
    banks = plan.devices[plan.devices["is_bank"] & (plan.devices["output"] != 0)]
    return plan.key() + banks["output"][np.argsort(banks["bus"])].tobytes()

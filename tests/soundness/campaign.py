"""All the checks on the case of one seed."""

import time
import traceback
import warnings
from collections import Counter
from contextlib import nullcontext
from typing import NamedTuple

from radialopt import InputError, Objective
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.validation.stopping import OutOfTime

from .accuracy import check_sweep
from .admission import check_ceiling, check_sizes
from .agreement import check_front, check_solve, check_switching_front
from .dice import Dice
from .drawing import draw_case
from .extras import extras_of, has_state
from .formulations import FORMULATIONS
from .limits import with_close_limits
from .objectives import with_objective, with_vars
from .steering import on_few_levels
from .suits import SUITS
from .truth import OnEdge, Truth, Unfinished, Unsound

SUBJECTS = ("sweep", "sizes", *FORMULATIONS)
_FRONT_SHARE = 0.3  # of the cases whose plans differ in interruption
_SWITCHING_FRONT_SHARE = 0.15  # of those with a present state and a choice of switches


class Verdict(NamedTuple):
    seed: int
    faults: list
    counts: Counter  # of what was checked
    seconds: Counter  # of CPU, by subject


def _posed(seed, extras, suits):
    forced = {trait: is_had for suit in suits for trait, is_had in SUITS[suit].items()}
    extras = extras_of(seed, extras, forced)
    case, dice = draw_case(seed, extras, forced), Dice(seed, forced)
    posed = with_close_limits(with_vars(case, dice) if "vars" in extras else case, seed, extras, forced)
    return with_objective(*posed, dice) if "objective" in extras and not case.fault else posed


def case_of(seed, extras=None, suits=()):
    return _posed(seed, extras, suits)[0]


def examine(seed, subjects=None, extras=None, suits=()):
    """Check the `subjects`; or else all, the slow ones on their share of the seeds. So too for the case's `extras`."""
    verdict = Verdict(seed, [], Counter(cases=1), Counter())
    truth = Truth(*_posed(seed, extras, suits))
    verdict.counts.update({"plans": len(truth.plans), "infeasible cases": not truth.feasible})
    verdict.counts.update({"sized cases": not truth.is_complete, "cases with banks": truth.network.grid.banks > 0})
    grid = truth.network.grid
    verdict.counts.update({"cases with periods": bool(truth.case.periods), "capped cases": grid.caps_switching})
    for subject in subjects or SUBJECTS:
        started, dice = time.process_time(), Dice(f"{seed} {subject}")
        levels = on_few_levels(dice) if truth.case.periods and dice.has("few levels", 0.6) else nullcontext()
        with levels:
            for name, check in _checks(truth, subject, dice, is_asked_for=bool(subjects)):
                verdict.counts[name] += 1
                if fault := fault_in(check, verdict.counts, lambda: truth.may_have_no_end):
                    verdict.faults.append(f"{name}: {fault}")
        verdict.seconds[subject] = time.process_time() - started
    return verdict


def _checks(truth, subject, dice, is_asked_for):
    if subject == "sweep":
        yield subject, lambda: check_sweep(truth, dice)
        return
    if subject == "sizes":
        if truth.feasible and not truth.is_complete:
            yield subject, lambda: check_sizes(truth, dice)
        return
    formulation = FORMULATIONS[subject]
    if not (is_asked_for or dice.has("turn", formulation.share)) or not _fits(truth, formulation):
        return
    if formulation.admits and truth.feasible:
        yield f"{subject} admits", lambda: formulation.admits(truth, formulation, dice)
    if truth.feasible and formulation.has_own_search:
        yield f"{subject} ceiling", lambda: check_ceiling(truth, formulation)
    yield f"{subject} solve", lambda: check_solve(truth, formulation, dice)
    grid, has_front = truth.network.grid, len({plan.interruption for plan in truth.feasible}) > 1
    if (
        grid.failures.cost_money
        and truth.case.objective == Objective()
        and dice.has("front", _FRONT_SHARE if has_front else 0.02)
    ):
        yield f"{subject} front", lambda: check_front(truth, formulation, dice)
    if has_state(truth.case) and dice.has("switching", _SWITCHING_FRONT_SHARE if truth.network.has_switching else 0.02):
        yield f"{subject} switching", lambda: check_switching_front(truth, formulation, dice)


def _fits(truth, formulation):
    try:
        Portfolio(truth.network, formulation.method, None, Options(**formulation.options))
    except InputError as error:
        if "does not fit" not in str(error):
            raise
        return False
    return not formulation.misfit(truth.network)


def fault_in(check, counts, may_have_no_end=lambda: False):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # a NaN on its way into a bound
            check()
    except Unsound as fault:
        return f"UNSOUND: {fault}"
    except (OnEdge, Unfinished) as fault:
        if isinstance(fault, Unfinished) and not may_have_no_end():
            return f"unfinished: {fault}"
        counts["solves left open at a limit of the proof over sizes"] += 1
    except OutOfTime:
        return "unfinished: the time limit passed"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"crash: {error!r} at {place.filename}:{place.lineno}"
    return None

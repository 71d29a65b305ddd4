"""Schedules and stages against a brute force over all their sequences."""

import itertools
import math
import time
from collections import Counter
from functools import partial

import numpy as np

from radialopt import InputError, evaluate, solve
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.effort import with_effort
from radialopt.proofs.portfolio import Options
from radialopt.proofs.sequences.listing import can_list, plans_under
from radialopt.proofs.sequences.portfolio import SequencePortfolio
from radialopt.validation.readiness import check_ready
from radialopt.validation.sequences.labels import Listed, cheapest
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.sequences.tolls import Tolls
from radialopt.validation.switching import switched

from .campaign import Verdict, fault_in
from .dice import Dice
from .sequence_drawing import draw_sequence
from .sequence_truth import Sequences, Steps, TooNear
from .truth import SECONDS, Unfinished, require

# Each subject's engine and formulation. "listing" is the tolls with the loop search in place of a table of all plans.
ALONE = {
    "tolls": ("tolls", "auto"),
    "listing": ("tolls", "loop"),
    "sequences": ("sequences", "auto"),
    "apart": ("apart", "auto"),
    "linked": ("linked", "auto"),
}
SUBJECTS = ("evaluate", "default", "fast", "labels", *ALONE)
_MOST_SEQUENCES, _MOST_PLANS = 150_000, 600
_ROUNDING, _GAP = 1e-6, 1e-6
_FEW = 8  # sequences under a ceiling, each of which a search must come upon


def truth_of(seed):
    """Of the first draw that is small enough, and has no plan on the edge of a limit. Few have no sequence at all."""
    for attempt in itertools.count():
        dice = Dice(f"{seed} sequence {attempt}")
        case = draw_sequence(dice, has_stages=seed % 2)
        if math.prod(len(branch.allowed_conductors) or 1 for branch in case.branches) > 16:
            continue
        try:
            check_ready(Timeline(case))
        except InputError:  # a price or a table that would not count
            continue
        try:
            steps = Steps(case)
            if steps.count <= _MOST_SEQUENCES:
                truth = Sequences(steps)
                if truth.keeps_rules.sum() > 1 or dice.has("little choice", 0.25):
                    return truth
        except TooNear:
            continue


def case_of(seed):
    return truth_of(seed).case


def examine(seed, subjects=None):
    truth = truth_of(seed)
    counts = Counter(
        {"cases": 1, "sequences of plans": len(truth.objective), "infeasible cases": truth.optimum == math.inf}
    )
    verdict = Verdict(seed, [], counts, Counter())
    for subject in subjects or SUBJECTS:
        started = time.process_time()
        for name, check in _checks(truth, subject, Dice(f"{seed} {subject}")):
            counts[name] += 1
            if fault := fault_in(check, counts):
                verdict.faults.append(f"{name}: {fault}")
        verdict.seconds[subject] = time.process_time() - started
    return verdict


def _checks(truth, subject, dice):
    is_feasible = truth.optimum < math.inf
    if subject == "evaluate":
        yield subject, partial(check_evaluate, truth, dice)
    elif subject == "default":
        if _fits(truth, "sequences") or not Timeline(truth.case).not_summed():
            yield subject, lambda: check_answer(truth, solve(truth.case, time_limit=SECONDS, options={"threads": 1}))
    elif subject == "fast":
        yield subject, lambda: check_answer(truth, solve(truth.case, "fast", budget=300), must_prove=False)
    elif subject == "labels":
        if is_feasible and _fits(truth, "tolls"):
            yield subject, partial(check_any_tolls, truth, dice)
    elif _fits(truth, subject):
        yield f"{subject} solve", partial(check_alone, truth, subject)
        if is_feasible and truth.optimum:
            yield f"{subject} ceiling", partial(check_ceiling, truth, subject)
        if is_feasible and truth.optimum and subject in ("sequences", "linked"):
            yield f"{subject} admits", partial(check_admits, truth, subject)


def _is_close(value, true):
    return abs(value - true) <= _ROUNDING * abs(true) + 1e-9


def _others(subject):
    return frozenset(engine for engine, _ in ALONE.values()) - {ALONE[subject][0]}


def _options(subject):
    return {"formulation": ALONE[subject][1], "start": "none", "threads": 1}


def _portfolio(timeline, subject):
    return SequencePortfolio(timeline, "exact", None, Options(**_options(subject)))


def _fits(truth, subject):
    timeline = Timeline(truth.case)
    try:
        _portfolio(timeline, subject).engines(timeline, _others(subject))
    except InputError:
        return False
    return subject != "listing" or all(map(can_list, timeline.steps))


def check_evaluate(truth, dice):
    """The best, some that keep the rules, and some of any kind."""
    kept, count = np.flatnonzero(truth.keeps_rules).tolist(), len(truth.objective)
    rows = [*np.argsort(truth.objective)[:1], *dice("kept").sample(kept, min(2, len(kept)))]
    for row in [*rows, *dice("any").sample(range(count), min(2, count))]:
        result = evaluate(truth.case, plans := truth.plans(row))
        require((result.status == "feasible") == truth.keeps_rules[row], f"{plans} is called {result.status}")
        if truth.keeps_rules[row]:
            require(
                _is_close(result.objective, truth.value[row]),
                f"{plans} costs {truth.value[row]!r}, not {result.objective!r}",
            )
            for name in result.terms.keys() & truth.terms.keys():
                true = truth.terms[name][row]
                require(_is_close(result.terms[name], true), f"{plans} has {name} {true!r}, not {result.terms[name]!r}")
            if truth.case.cost:
                parts = sum(result.capital_parts.values())
                require(_is_close(parts, result.costs.capital), f"the capital of {plans} adds up to {parts!r}")
                parts = sum(step.cost for step in result.steps)
                require(_is_close(parts, truth.terms["cost"][row]), f"the steps of {plans} add up to {parts!r}")


def check_answer(truth, result, must_prove=True):
    optimum, slack = truth.optimum, _ROUNDING * abs(truth.optimum) + 1e-9
    if optimum == math.inf:
        require(not result.steps or result.status in ("infeasible", "unknown"), "there is no sequence, but it has one")
    else:
        require(
            result.status != "infeasible" or result.method == "fast", f"called infeasible, but one costs {optimum!r}"
        )
        bound = -math.inf if result.lower_bound is None else result.lower_bound
        require(bound <= optimum + slack, f"the bound {bound!r} is above the optimum {optimum!r}")
    if result.status in ("optimal", "feasible"):
        require(result.objective >= optimum - slack, f"{result.objective!r} is under the optimum {optimum!r}")
        again = evaluate(truth.case, result)
        require(again.status == "feasible" and _is_close(again.objective, result.objective), "it is priced anew")
    if must_prove and result.status not in ("optimal", "infeasible"):
        raise Unfinished(f"{result.status} at {result.objective!r}, with the bound {result.lower_bound!r}")


def check_alone(truth, subject):
    """The steps apart leave a gap wherever switching or devices tie them together."""
    with with_effort(without=_others(subject)):
        result = solve(truth.case, gap=_GAP, time_limit=SECONDS, options=_options(subject))
    check_answer(truth, result, must_prove=subject != "apart")


class _Capped(Bracket):
    """It has a ceiling from the start, but no plan. It notes the most that it has ever claimed of the optimum."""

    def __init__(self, timeline, most):
        self._most, self.claimed = most, -math.inf
        super().__init__(timeline.grid, _GAP, SECONDS)

    @property
    def ceiling(self):
        return min(super().ceiling, self._most)

    def raise_bound(self, bound):
        super().raise_bound(bound)
        self.claimed = max(self.claimed, min(self.proven(), self.ceiling))


def _under(timeline, subject, ceiling, admits=None):
    with with_effort(without=_others(subject)):
        bracket = _Capped(timeline, ceiling)
        bracket.admits = admits or bracket.admits
        _portfolio(timeline, subject).prove(timeline, bracket)
    return bracket


def check_ceiling(truth, subject):
    """Under a ceiling a hair above the optimum, a bound that is a hair too high passes it before its plan is found."""
    bracket = _under(Timeline(truth.case), subject, truth.optimum * (1 + 10 * _ROUNDING))
    bound = bracket.claimed
    require(bound <= truth.optimum * (1 + _ROUNDING), f"the bound {bound!r} is above the optimum {truth.optimum!r}")


def check_admits(truth, subject):
    """Where every sequence is refused, the search must come upon each one under its ceiling."""
    timeline, seen = Timeline(truth.case), set()
    rows = [row for row in np.argsort(truth.objective)[: _FEW + 1] if truth.keeps_rules[row]]
    ceiling = truth.objective[rows[-1]] * (1 + 10 * _ROUNDING)
    if (truth.objective < ceiling).sum() > 3 * _FEW:  # ties
        return
    _under(timeline, subject, ceiling, lambda plan: seen.add(plan.choice.tobytes()))
    for row in rows:
        is_seen = timeline.encode(plans := truth.plans(row)).choice.tobytes() in seen
        require(is_seen, f"under {ceiling!r}, {plans} at {truth.objective[row]!r} is passed over")


def check_any_tolls(truth, dice):
    """At random tolls: the bound (Q4), the lists by (Q2) and (Q5), and the labels (Q6), narrow or wide."""
    timeline, rng = Timeline(truth.case), np.random.default_rng(dice("tolls").randrange(2**32))
    size, lists = (truth.optimum or 1.0) / len(timeline.steps), []
    toll = size * 10 ** rng.uniform(-3, -0.5) * rng.normal(size=(len(timeline.steps), len(timeline.branch_ids)))
    tolls = Tolls(timeline, toll, size * rng.uniform(0, 0.05) * (timeline.most_operations < math.inf))
    best = timeline.encode(truth.plans(truth.objective.argmin()))
    weights = truth.case.objective.weights or {"cost" if truth.case.cost else "loss": 1}
    (by_step,) = truth.steps.runs.values()
    bound = tolls.constant
    for at, (step, runs) in enumerate(zip(timeline.steps, by_step, strict=True)):
        choices = np.array([run.options for run in runs], np.int16)
        costs = sum(weights.get(name, 0) * np.array([getattr(run, name) for run in runs]) for name in ("cost", "loss"))
        lists.append(Listed(choices, costs))
        bound += (tolled := costs + switched(step.grid, choices) @ toll[at]).min()
        if can_list(step):
            ceiling = rng.choice(tolled) + 10 * _ROUNDING * size
            listed = plans_under(step, toll[at], ceiling, lambda: None, None, _MOST_PLANS).plans.choices.tolist()
            is_allowed = switched(step.grid, choices).sum(axis=1) <= (
                timeline.most_per_switch and timeline.most_operations
            )
            is_due = is_allowed & (tolled < ceiling - _ROUNDING * size)
            require(
                all(each in listed for each in choices[is_due].tolist()), f"step {at} lacks a plan under {ceiling!r}"
            )
    most = truth.optimum + _ROUNDING * size
    differs = switched(timeline.grid, timeline.by_step(best.choice))
    regrets = np.take_along_axis(tolls.regrets, differs[..., None].astype(int), axis=2).sum(axis=(1, 2))
    require(bound + regrets.max() <= most, f"the bound {bound!r} and the regrets {regrets} pass {truth.optimum!r}")
    for width in (2, 100_000):
        found = cheapest(timeline, lists, tolls, most + 10 * _ROUNDING * size, width, lambda: None)
        require(found.bound <= most, f"{width} labels give the bound {found.bound!r}, above {truth.optimum!r}")
    require(_is_close(found.bound, truth.optimum), f"all labels give {found.bound!r}, not {truth.optimum!r}")

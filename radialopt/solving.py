"""`solve`, `pareto` and `build_model`: check the arguments, and hand over to a method."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from radialopt.cases.case import Objective
from radialopt.cases.errors import InputError
from radialopt.cases.overrides import Overrides
from radialopt.formats.functions import load_function
from radialopt.formats.loading import CaseLike, load_case
from radialopt.heuristics.custom import run_custom
from radialopt.heuristics.registry import HEURISTICS, run_heuristic
from radialopt.validation.jit import clock
from radialopt.validation.network import Network
from radialopt.validation.notes import choice_notes, set_against_present
from radialopt.validation.options import DEFAULT_GAP, check_numbers, parse_options
from radialopt.validation.readiness import check_ready
from radialopt.validation.result import Against, Front, Progress, Result, Survey
from radialopt.validation.sequences.timeline import Timeline, network_of
from radialopt.validation.survey import survey

if TYPE_CHECKING:
    from radialopt.proofs.user_model.model import Model

Method = str | Callable[..., Any]
EXACT_METHODS = ("exact", "milp", "miqcp", "enumerate")
METHODS = (*EXACT_METHODS, *HEURISTICS)
# Alternatives often lie closer together than the default gap, which would leave their order open.
ALTERNATIVES_GAP = 1e-6
SIZED_ALTERNATIVES_GAP = 1e-5  # sizes that press on a limit are proven no closer than the sweep knows that limit


@overload
def solve(case: CaseLike, method: Method = ..., *, each: Literal[True], **settings: Any) -> Survey: ...
@overload
def solve(case: CaseLike, method: Method = ..., *, each: Literal[False] = ..., **settings: Any) -> Result: ...
def solve(  # type: ignore[misc]
    case: CaseLike,
    method: Method = "exact",
    *,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    budget: int | None = None,
    alternatives: int | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    each: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    **overrides: Unpack[Overrides],
) -> Result | Survey:
    """Find the best plan. `optimal` means that its AC cost is within `gap` of a valid lower bound.

    At the time limit or at Ctrl-C this returns the best plan so far, with its true gap. `method` can also be a user's
    own heuristic: a function of a `Problem`, or `my_file.py:name`. With `each`, one generator is placed at each bus in
    turn, within one time limit for all.
    """
    if isinstance(method, str) and ".py:" in method:
        method = load_function(method)
    if not callable(method):
        _check_method(method, METHODS)
    check_numbers(time_limit, gap, seed, budget=budget, alternatives=alternatives)
    case = load_case(case, **overrides)
    if each:
        _refuse("--each", "a single search", alternatives=alternatives)
        same = dict[str, Any](
            gap=gap, seed=seed, budget=budget, solver=solver, options=options, on_progress=on_progress
        )
        return survey(case, lambda alone, limit: solve(alone, method, time_limit=limit, **same), time_limit)
    if callable(method) or method in HEURISTICS:
        _refuse("a heuristic", "the exact methods", alternatives=alternatives, solver=solver)
        check_ready(network := network_of(case))
        run: Callable[..., Result] = run_custom if callable(method) else run_heuristic
        result = run(
            network, method, seed=seed, budget=budget, time_limit=time_limit, options=options, on_progress=on_progress
        )
        return set_against_present(network, result)

    _refuse(method, "the heuristics", budget=budget)
    from radialopt.proofs.bracket import Bracket
    from radialopt.proofs.portfolio import Options
    from radialopt.proofs.runs import proven_result
    from radialopt.proofs.sequences.portfolio import portfolio_for

    started = clock()
    network, keep, settings = network_of(case), alternatives or 1, parse_options(Options, method, options)
    check_ready(network)
    if isinstance(network, Timeline):
        _refuse(network.words, "one plan for all time", alternatives=alternatives)
    portfolio = portfolio_for(network, method, solver, settings)
    if keep > 1 and gap == DEFAULT_GAP:
        gap = SIZED_ALTERNATIVES_GAP if network.grid.unit.is_sized else ALTERNATIVES_GAP
    bracket = Bracket(network.grid, gap, time_limit, keep, on_progress, started)
    result = proven_result(network, portfolio, bracket, seed)
    used = {"time_limit": time_limit, "gap": gap, "alternatives": alternatives, "solver": solver, **dict(settings)}
    update: dict[str, Any] = {"options": used}
    if alternatives == 1 and result.plan:
        update["alternatives"] = (result._abridged(),)
    result = set_against_present(network, result.model_copy(update=update))
    return result.model_copy(update={"notes": (*result.notes, *_repeat_notes(result))})


def _repeat_notes(result: Result) -> Iterator[str]:
    """Idle units are not passed over in the ranking, since ever smaller ones at those sites would take their place."""
    built = [
        (plan.closed, plan.conductors, set(plan.capacitors), {bus for bus, kw in plan.generator_kw.items() if kw})
        for each in result.alternatives
        if (plan := each.plan) and plan.generator_kw
    ]
    if any(first == second for first, second in pairwise(built)):
        yield (
            "Some alternatives are one plan, with a generator of 0 kW on different buses. To tell them apart, ask for "
            "fewer generators or give them a least size, as in --unit-kw 50-2000."
        )


def pareto(
    case: CaseLike,
    method: str = "exact",
    *,
    against: Against = "reliability",
    points: int | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    on_point: Callable[[Result], None] | None = None,
    **overrides: Unpack[Overrides],
) -> Front:
    """Find the plans that trade capital + losses against interruption: all of them, or an even sample of `points`.

    Against `switching`, find the best plan for each number of switching operations, and against any other term, for
    each value of that.
    """
    against = str(against).strip().lower()
    _check_method(method, (*EXACT_METHODS, "dp") if against == "reliability" else EXACT_METHODS)
    check_numbers(time_limit, gap, seed, points=points)
    case = load_case(case, **overrides)
    if against == "reliability" and case.objective != Objective():
        raise InputError("the front against reliability takes no other objective or cap; try --against ens")
    if method == "dp":
        from radialopt.heuristics.papers.dp import weight_sweep

        check_ready(network := Network(case), against)
        front = weight_sweep(network, points=points, time_limit=time_limit, options=options, on_point=on_point)
        return front.model_copy(update={"notes": (*case.notes, *choice_notes(network))})

    from radialopt.proofs.bracket import Bracket
    from radialopt.proofs.portfolio import Options, Portfolio
    from radialopt.proofs.runs import proven_front

    started = clock()
    network, settings = Network(case), parse_options(Options, method, options)
    check_ready(network, against)
    portfolio, overall = (
        Portfolio(network, method, None, settings),
        Bracket(network.grid, gap, time_limit, started=started),
    )
    front = proven_front(network, against, portfolio, overall, points, seed, on_point)
    return front.model_copy(
        update={"options": {"points": points, "time_limit": time_limit, "gap": gap, **dict(settings)}}
    )


def build_model(
    case: CaseLike,
    method: str = "milp",
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    **overrides: Unpack[Overrides],
) -> Model:
    """The Pyomo model of a case, for adding constraints, writing to a file, or solving.

    It is the arc model, unless the option `formulation` is `segment`.
    """
    from radialopt.proofs.portfolio import Options
    from radialopt.proofs.user_model.model import Model

    _check_method(method, ("exact", "milp", "miqcp"))
    method = "milp" if method == "exact" else method
    check_ready(network := network_of(load_case(case, **overrides)))
    return Model(network, method, solver, parse_options(Options, method, options))


def _check_method(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        close = get_close_matches(str(method).lower(), methods, 1)
        hint = f" Did you mean {close[0]}?" if close and method not in METHODS else ""
        raise InputError(f"the method cannot be {method!r} here; choose from {', '.join(methods)}.{hint}")


def _refuse(method: str, owners: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{method} takes no {name}; that is for {owners}")

"""`radialopt pareto`."""

from functools import partial
from typing import Annotated

import typer

from radialopt.cli import common, outputs, overrides
from radialopt.cli.common import finish, parse_gap, parse_options


@overrides.with_case_flags
def pareto_command(
    case: common.CaseArgument,
    method: Annotated[
        str, typer.Option("--method", metavar="NAME", help="exact, milp, miqcp, enumerate; or the heuristic dp.")
    ] = "exact",
    against: Annotated[
        str,
        typer.Option("--against", metavar="TERM", help="reliability (its cost), switching, or a term such as saidi."),
    ] = "reliability",
    points: Annotated[
        int | None, typer.Option("--points", min=1, metavar="N", help="An even sample, instead of the whole front.")
    ] = None,
    time_limit: common.TimeLimitOption = None,
    gap: common.GapOption = common.DEFAULT_GAP,
    seed: common.SeedOption = 0,
    option: common.MethodOptions = None,
    changes: overrides.Changes = overrides.NONE,
    out: outputs.OutFile = None,
    plot: outputs.PlotFile = None,
    report: outputs.ReportFile = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Find the front of the objective against reliability, switching or any term."""
    relative_gap, options = parse_gap(gap), parse_options(option)
    files = outputs.Outputs(as_json, out, plot, report, force)
    files.prepare(case)
    loaded = changes.load(case)
    files.check_after_reading()

    from radialopt.cli.display import live_progress, show_front
    from radialopt.solving import pareto

    with live_progress(loaded) as ticker:
        against = against.strip().lower()
        shown = {"reliability": ticker.on_point, "switching": ticker.on_switching_point}
        front = pareto(
            loaded,
            method,
            against=against,
            points=points,
            time_limit=time_limit,
            gap=relative_gap,
            seed=seed,
            options=options,
            on_point=shown.get(against, partial(ticker.on_term_point, against)),
        )
    front = changes.noted_in(front)
    files.deliver(loaded, front, lambda: show_front(loaded, front))
    finish(front.interrupted, answered=bool(front.front))

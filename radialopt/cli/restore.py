"""`radialopt restore`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs, overrides
from radialopt.cli.common import finish, parse_gap, parse_options


@overrides.with_limit_flags
def restore_command(
    case: common.CaseArgument,
    each: Annotated[bool, typer.Option("--each", help="Let every closed branch fail in turn.")] = False,
    method: Annotated[str, typer.Option("--method", metavar="NAME", help="exact, milp, miqcp or enumerate.")] = "exact",
    time_limit: common.TimeLimitOption = None,
    gap: common.GapOption = common.DEFAULT_GAP,
    seed: common.SeedOption = 0,
    option: common.MethodOptions = None,
    changes: overrides.Changes = overrides.NONE,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Save the answer as JSON; with --each, also as .csv.")
    ] = None,
    plot: outputs.PlotFile = None,
    picture: outputs.PictureChoice = outputs.Picture.all,
    report: outputs.ReportFile = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Serve the most load after a fault, with the fewest operations."""
    settings: dict[str, Any] = {"method": method, "time_limit": time_limit, "gap": parse_gap(gap), "seed": seed}
    settings["options"] = parse_options(option)
    is_table = out is not None and out.suffix.lower() == ".csv"
    if is_table and not each:
        raise InputError("a .csv table is of --each; save one restoration as .json")
    if each and picture != outputs.Picture.all:
        raise InputError("--each has one picture, so it takes no --picture")
    files = outputs.Outputs(as_json, out, plot, report, force, picture)
    files.prepare(case)
    loaded = changes.load(case)
    files.check_after_reading()

    from radialopt.cli.display import live_progress, show_outages, show_result
    from radialopt.reports.restorations import outages_csv
    from radialopt.restoration import restore
    from radialopt.validation.evaluation import case_as_answered

    with live_progress(loaded) as ticker:
        if each:
            study = changes.noted_in(restore(loaded, each=True, on_outage=ticker.on_outage, **settings))
        else:
            result = changes.noted_in(restore(loaded, on_progress=ticker.on_progress, **settings))
    if each:
        files.deliver(
            loaded, study, partial(show_outages, loaded, study), saved=outages_csv(study) if is_table else None
        )
        finish(study.interrupted, answered=study.status != "unknown")
    loaded = case_as_answered(loaded, result)
    files.deliver(loaded, result, partial(show_result, loaded, result, f"restored by {result.method}"))
    finish(result.interrupted, answered=result.plan is not None)

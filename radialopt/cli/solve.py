"""`radialopt solve`."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs, overrides
from radialopt.cli.common import emit_json, finish, parse_gap, parse_options, say

METHOD_HELP = (
    "With proof: exact, milp, miqcp, enumerate. "
    "Heuristics: fast, branch-exchange, tie-switch, path-search, ga, pso, sa, mde, dp."
)


@overrides.with_case_flags
def solve_command(
    case: common.CaseArgument,
    method: Annotated[str, typer.Option("--method", metavar="NAME", help=METHOD_HELP)] = "exact",
    time_limit: common.TimeLimitOption = None,
    gap: common.GapOption = common.DEFAULT_GAP,
    seed: common.SeedOption = 0,
    alternatives: Annotated[
        int | None, typer.Option("--alternatives", min=1, metavar="K", help="Find the K best plans.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option("--budget", min=1, metavar="N", help="Most load flows for a heuristic.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option("--solver", metavar="NAME", help="Another installed Pyomo solver.")
    ] = None,
    option: common.MethodOptions = None,
    each: Annotated[bool, typer.Option("--each", help="Place one generator at each bus in turn.")] = False,
    changes: overrides.Changes = overrides.NONE,
    out: outputs.OutFile = None,
    plot: outputs.PlotFile = None,
    picture: outputs.PictureChoice = outputs.Picture.all,
    report: outputs.ReportFile = None,
    write_model: Annotated[
        Path | None, typer.Option("--write-model", metavar="FILE", help="Write the model (.lp, .mps); do not solve.")
    ] = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Find the best plan, and prove it."""
    relative_gap, options = parse_gap(gap), parse_options(option)
    files = outputs.Outputs(as_json, out, plot, report, force, picture, write_model)
    if write_model and (out or plot or report or alternatives or budget):
        unused = "--out, --plot, --report, --alternatives or --budget"
        raise InputError(f"--write-model solves nothing, so it takes no {unused}")
    if each and (write_model or picture != outputs.Picture.all):
        raise InputError("--each solves for every bus and draws them all, so it takes no --write-model or --picture")
    changes = changes._replace(devices={"units": 1, **changes.devices}) if each else changes
    files.prepare(case, method.rpartition(":")[0])
    loaded = changes.load(case)
    files.check_after_reading()

    from radialopt.cli.display import live_progress, show_result, show_survey
    from radialopt.reports.case_words import case_title
    from radialopt.reports.surveys import survey_csv
    from radialopt.solving import build_model, solve
    from radialopt.validation.result import Survey

    if write_model:
        with TemporaryDirectory() as scratch:
            draft = Path(scratch, write_model.name)
            build_model(loaded, method, solver=solver, options=options).write(draft)
            if faults := files.write(write_model, lambda _: draft.read_bytes()):
                raise InputError(faults)
        if as_json:
            named = {"case": loaded.name, "synthetic": loaded.synthetic, "notes": loaded.notes}
            emit_json({**named, "method": method, "file": write_model})
        else:
            say(f"{case_title(loaded)}: wrote the {method} model to {write_model}")
            say("It is a relaxation: its optimum is a lower bound, and its plan still needs a load flow.")
            common.show_notes(loaded.notes)
        return
    settings: dict[str, Any] = {"time_limit": time_limit, "gap": relative_gap, "seed": seed, "budget": budget}
    settings |= {"alternatives": alternatives, "solver": solver, "options": options}
    with live_progress(loaded) as ticker:
        settings["on_progress"] = ticker.on_progress
        answer = changes.noted_in(
            solve(loaded, method, each=True, **settings) if each else solve(loaded, method, **settings)
        )
    if isinstance(answer, Survey):
        table = survey_csv(answer) if out and out.suffix.lower() == ".csv" else None
        files.deliver(loaded, answer, partial(show_survey, loaded, answer), saved=table)
    else:
        files.deliver(loaded, answer, partial(show_result, loaded, answer, f"solved by {answer.method}"))
    finish(answer.interrupted, answered=answer.status in ("optimal", "feasible"))

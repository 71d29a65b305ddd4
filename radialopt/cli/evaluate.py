"""`radialopt evaluate`."""

from typing import Annotated, Literal

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs, overrides
from radialopt.cli.devices import PlannedCapacitors, PlannedGenerators


@overrides.with_case_flags
def evaluate_command(
    case: common.CaseArgument,
    plan: common.PlanOption = None,
    opened: common.OpenOption = None,
    generators: PlannedGenerators = None,
    capacitors: PlannedCapacitors = None,
    load_flow: Annotated[
        Literal["sweep", "teng"], typer.Option("--load-flow", help="The sweep, or Teng's direct method.")
    ] = "sweep",
    changes: overrides.Changes = overrides.NONE,
    out: outputs.OutFile = None,
    plot: outputs.PlotFile = None,
    picture: outputs.PictureChoice = outputs.Picture.all,
    report: outputs.ReportFile = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Price one plan by AC load flow: by default, the present state."""
    if picture == outputs.Picture.bounds:
        raise InputError("evaluate proves no bounds; choose another --picture")
    files = outputs.Outputs(as_json, out, plot, report, force, picture)
    files.prepare(case, plan)
    loaded = changes.load_for_plans(case, plan)
    files.check_after_reading()

    from radialopt.cases.printed_ids import read_ids
    from radialopt.cli.display import show_result
    from radialopt.validation.evaluation import case_as_answered, evaluate

    ids = None if opened is None else read_ids(opened, {branch.id for branch in loaded.branches})
    result = evaluate(loaded, plan, open=ids, generators=generators, capacitors=capacitors, load_flow=load_flow)
    result, loaded = changes.noted_in(result), case_as_answered(loaded, result)
    subject = "the given plan" if plan or ids is not None or generators or capacitors else "the present state"
    files.deliver(loaded, result, lambda: show_result(loaded, result, subject))
    common.finish(interrupted=False, answered=bool(result.converged))

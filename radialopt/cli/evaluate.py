"""`radialopt evaluate`."""

from typing import Annotated, Literal

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs, overrides


def evaluate_command(
    case: common.CaseArgument,
    plan: common.PlanOption = None,
    opened: common.OpenOption = None,
    load_flow: Annotated[
        Literal["sweep", "teng"], typer.Option("--load-flow", help="The sweep, or Teng's direct method.")
    ] = "sweep",
    vmin: overrides.Vmin = None,
    vmax: overrides.Vmax = None,
    max_feeders: overrides.MaxFeeders = None,
    max_loading: overrides.MaxLoading = None,
    growth_rate: overrides.GrowthRate = None,
    year: overrides.Year = None,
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
    files.check(case, plan)
    changes = overrides.Overrides(vmin, vmax, max_feeders, max_loading, growth_rate, year)
    loaded = changes.load(case)

    from radialopt.cli.display import show_result
    from radialopt.studies.printed import read_ids
    from radialopt.validation.evaluation import evaluate

    ids = None if opened is None else read_ids(opened, {branch.id for branch in loaded.branches})
    result = changes.noted_in(evaluate(loaded, plan, open=ids, load_flow=load_flow))
    subject = "the present state" if plan is None and ids is None else "the given plan"
    files.deliver(loaded, result, lambda: show_result(loaded, result, subject))
    common.finish(interrupted=False, answered=bool(result.converged))

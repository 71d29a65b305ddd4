"""`radialopt check`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs, overrides
from radialopt.cli.common import finish, parse_gap, say
from radialopt.studies.markup import printable

if TYPE_CHECKING:
    from radialopt.cases.case import Case
    from radialopt.studies.checking import Check


def check_command(
    case: common.CaseArgument,
    plan: common.PlanOption = None,
    opened: common.OpenOption = None,
    claim: Annotated[
        str | None, typer.Option("--claim", metavar="VALUE", help="The plan's objective, with its digits as printed.")
    ] = None,
    claims: Annotated[
        Path | None, typer.Option("--claims", metavar="FILE", help="A table with columns label, open or plan, claim.")
    ] = None,
    time_limit: common.TimeLimitOption = None,
    gap: common.GapOption = common.DEFAULT_GAP,
    vmin: overrides.Vmin = None,
    vmax: overrides.Vmax = None,
    max_feeders: overrides.MaxFeeders = None,
    max_loading: overrides.MaxLoading = None,
    growth_rate: overrides.GrowthRate = None,
    year: overrides.Year = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Save the findings: a .csv table, or else JSON.")
    ] = None,
    plot: outputs.PlotFile = None,
    report: outputs.ReportFile = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Check a published plan and its claimed value."""
    if claims and (plan or plot or opened is not None or claim is not None):
        raise InputError(
            "--claims takes its plans and values from the table: leave out --plan, --open, --claim, --plot"
        )
    if not claims and (claim is None or (plan is None and opened is None)):
        raise InputError("check needs --claim VALUE with --open IDS or --plan FILE, or else --claims FILE")
    settings: dict[str, Any] = {"time_limit": time_limit, "gap": parse_gap(gap)}

    from radialopt.cli.display import live_progress
    from radialopt.studies.checking import check, check_claims
    from radialopt.studies.checking.claims import plan_files
    from radialopt.studies.checking.listing import claims_csv

    files = outputs.Outputs(as_json, out, plot, report, force)
    files.check(case, plan, claims, *(plan_files(claims) if claims else ()))
    changes = overrides.Overrides(vmin, vmax, max_feeders, max_loading, growth_rate, year)
    loaded = changes.load(case)
    with live_progress(loaded) as ticker:
        if claims:
            checks = check_claims(loaded, claims, on_progress=ticker.on_progress, **settings)
        else:
            checks = (check(loaded, plan, open=opened, claim=claim or "", on_progress=ticker.on_progress, **settings),)
    checks = tuple(map(changes.noted_in, checks))
    files.deliver(
        loaded,
        checks if claims else checks[0],
        lambda: _show(loaded, checks),
        record=_record_of_many(checks) if claims else None,
        saved=claims_csv(checks) if out and out.suffix.lower() == ".csv" else None,
    )
    finish(checks[0].interrupted, answered=True)


def _record_of_many(checks: Sequence["Check"]) -> dict[str, Any]:
    """What all the claims share is said once."""
    shared = {"format_version", "case", "synthetic", "unit", "interrupted", "seconds", "options", "versions", "proof"}
    return {**checks[0].model_dump(include=shared), "claims": [check.model_dump(exclude=shared) for check in checks]}


def _show(case: "Case", checks: Sequence["Check"]) -> None:
    from radialopt.cli.display import show_facts, show_heading, show_listings
    from radialopt.studies.checking.listing import claims_listing, proof_facts, verdict
    from radialopt.studies.summary import override_facts

    show_heading(case, f"{len(checks)} claims checked" if len(checks) > 1 else "a claim checked")
    show_facts(override_facts(checks[0]))
    for check in checks:
        say()
        if check.label:
            say(printable(check.label), "bold")
        for sentence in check.explanation:
            say(f"  {printable(sentence)}")
        say(verdict(check), "bold")
    if len(checks) > 1:
        show_listings([claims_listing(checks)])
    if proof := checks[0].proof:
        say("\nThe proof", "bold")
        show_facts(proof_facts(case, proof))

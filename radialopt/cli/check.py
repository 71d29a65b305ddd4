"""`radialopt check`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs, overrides
from radialopt.cli.common import finish, parse_gap, say
from radialopt.cli.devices import PlannedCapacitors, PlannedGenerators
from radialopt.reports.markup import printable

if TYPE_CHECKING:
    from radialopt.cases.case import Case
    from radialopt.studies.checking import Check


@overrides.with_case_flags
def check_command(
    case: Annotated[
        str | None,
        typer.Argument(metavar="CASE", help="A bundled name, a folder or a file. A table of claims may name its own."),
    ] = None,
    plan: common.PlanOption = None,
    opened: common.OpenOption = None,
    generators: PlannedGenerators = None,
    capacitors: PlannedCapacitors = None,
    claim: Annotated[
        list[str] | None,
        typer.Option("--claim", metavar="VALUE", help="The objective, or TERM=VALUE, with its digits as printed."),
    ] = None,
    claims: Annotated[
        Path | None, typer.Option("--claims", metavar="FILE", help="A table of plans, each with its claim.")
    ] = None,
    time_limit: common.TimeLimitOption = None,
    gap: common.GapOption = common.DEFAULT_GAP,
    changes: overrides.Changes = overrides.NONE,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Save the findings: a .csv table, or else JSON.")
    ] = None,
    plot: outputs.PlotFile = None,
    report: outputs.ReportFile = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Check a published plan and its claimed value."""
    has_plan = any(part is not None for part in (plan, opened, generators, capacitors))
    if claims and (has_plan or plot or claim is not None):
        unused = "--plan, --open, --generators, --capacitors, --claim, --plot"
        raise InputError(f"--claims takes its plans and values from the table: leave out {unused}")
    if case is None and (report or not claims):
        raise InputError(f"{'--report' if claims else 'check'} needs a CASE, as in: radialopt check baran33 ...")
    if not claims and (claim is None or not has_plan):
        parts = "--open IDS, --generators, --capacitors or --plan FILE"
        raise InputError(f"check needs --claim VALUE with {parts}, or else --claims FILE")
    settings: dict[str, Any] = {"time_limit": time_limit, "gap": parse_gap(gap)}

    from radialopt.cli.display import live_progress
    from radialopt.studies.checking import check, check_claims
    from radialopt.studies.checking.claims import bundled_networks, plan_files
    from radialopt.studies.checking.listing import claims_csv
    from radialopt.validation.evaluation import case_as_answered

    files = outputs.Outputs(as_json, out, plot, report, force)
    files.prepare(case, plan, claims, *(plan_files(claims) if claims else ()))
    names = bundled_networks(claims) if claims and case is None else [str(case)]
    loaded = [changes.load_for_plans(name, plan) for name in names]
    files.check_after_reading()
    with live_progress(loaded[0]) as ticker:
        settings["on_progress"] = ticker.on_progress
        if claims:
            checks = check_claims([*loaded], claims, **settings)
        else:
            settings |= {"open": opened, "generators": generators, "capacitors": capacitors}
            checks = (check(loaded[0], plan, claim=claim or "", **settings),)
    checks = tuple(map(changes.noted_in, checks))
    loaded[0] = case_as_answered(loaded[0], checks[0])
    files.deliver(
        loaded[0],
        checks if claims else checks[0],
        lambda: _show(loaded, checks),
        record=_record_of_many(checks) if claims else None,
        saved=claims_csv(checks) if out and out.suffix.lower() == ".csv" else None,
    )
    finish(checks[0].interrupted, answered=True)


def _record_of_many(checks: Sequence["Check"]) -> dict[str, Any]:
    """What all the claims share is said once."""
    shared = {
        "format_version",
        "case",
        "synthetic",
        "unit",
        "sense",
        "expression",
        "interrupted",
        "seconds",
        "options",
        "versions",
        "proof",
    }
    shared |= {"notes", "switchable", "max_switching", "fault", "lock", "out_of_service", "overrides", "added_devices"}
    shared = {key for key in shared if all(getattr(check, key) == getattr(checks[0], key) for check in checks)}
    return {**checks[0].model_dump(include=shared), "claims": [check.model_dump(exclude=shared) for check in checks]}


def _show(cases: Sequence["Case"], checks: Sequence["Check"]) -> None:
    from radialopt.cli.display import show_facts, show_heading, show_listings
    from radialopt.reports.result_facts import override_facts
    from radialopt.studies.checking.listing import claims_listing, proof_facts, proofs_of, verdict

    by_case = [(case, [check for check in checks if check.case == case.name]) for case in cases]
    for case, own in by_case:
        if case is not cases[0]:
            say()
        show_heading(case, f"{len(own)} claims checked" if len(own) != 1 else "a claim checked")
        show_facts(override_facts(checks[0]))
        for check in own:
            say()
            if check.label:
                say(printable(check.label), "bold")
            for sentence in check.explanation:
                say(f"  {printable(sentence)}")
            say(verdict(check), "bold")
    if len(checks) > 1:
        show_listings([claims_listing(checks)])
    for case, own in by_case:
        for proof in proofs_of(own):
            say(f"\nThe proof on {case.name}" if len(cases) > 1 else "\nThe proof", "bold")
            show_facts(proof_facts(case, proof))
    common.show_notes(checks[0].notes)

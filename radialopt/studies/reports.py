"""Self-contained HTML reports of a result, a front, or checked claims."""

import os
from collections.abc import Iterator, Sequence
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.cases.files import write_text
from radialopt.cases.loading import CaseLike, load_case
from radialopt.studies import markup
from radialopt.studies.checking import Check
from radialopt.studies.checking.listing import claims_listing, proof_facts, verdict
from radialopt.studies.markup import Html, tag
from radialopt.studies.plots import plot_bounds, plot_front, plot_network, plot_voltages
from radialopt.studies.plots.canvas import check_result
from radialopt.studies.plots.curves import has_history
from radialopt.studies.summary import (
    SYNTHETIC,
    Listing,
    case_title,
    front_facts,
    front_listing,
    result_facts,
    result_listings,
)
from radialopt.validation.result import Front, Result, Run

MOST_BUSES_IN_SVG = 600
MOST_ROWS = 2000
MOST_UNFOLDED_ROWS = 30


def write_report(case: CaseLike, answer: Result | Front | Sequence[Check], file: str | os.PathLike[str]) -> None:
    """Write what `solve`, `evaluate`, `pareto`, `check` or `check_claims` returned as one HTML file."""
    case = load_case(case)
    for result in _results_in(answer):
        check_result(result, case)
    run: Run
    if isinstance(answer, Front):
        run, subject, body = answer, "cost against reliability", _front(case, answer)
    elif isinstance(answer, Result) and not isinstance(answer, Check):
        subject = "a plan evaluated" if answer.method == "evaluate" else f"solved by {answer.method}"
        run, body = answer, _result(case, answer)
    else:
        checks = [answer] if isinstance(answer, Check) else answer
        run, subject, body = (
            checks[0],
            "claims checked" if len(checks) > 1 else "a claim checked",
            _checks(case, checks),
        )
    warning = [tag("p", SYNTHETIC, css="warning")] * case.synthetic
    write_text(file, markup.page(f"{case_title(case)}: {subject}", *warning, *body, *_provenance(case, run)))


def _results_in(answer: Result | Front | Sequence[Check]) -> Sequence[Result]:
    if isinstance(answer, Front):
        return answer.front
    if isinstance(answer, Result):
        return [answer]
    if isinstance(answer, Sequence) and answer and all(isinstance(each, Check) for each in answer):
        return answer
    raise InputError("a report is of what solve, evaluate, pareto, check or check_claims returns")


def _result(case: Case, result: Result) -> Iterator[Html]:
    yield markup.table((), result_facts(case, result))
    yield tag("h2", "Network")
    yield _network(case, result, "The plan, with each bus coloured by its voltage." if result.plan else "The case.")
    for listing in result_listings(case, result):
        yield _section(listing)
    if result.voltages_pu:
        yield tag("h2", "Voltages and currents")
        yield _picture(plot_voltages(case, result), "Voltage at each bus, by AC load flow.")
        yield from _load_flow_tables(case, result)
    yield from _progress(result)


def _front(case: Case, front: Front) -> Iterator[Html]:
    yield markup.table((), front_facts(front))
    if front.front:
        yield _picture(plot_front(front), "Each point is a plan. A filled point is proven.")
        yield _section(front_listing(front))
    ends = {len(front.front): "the most reliable of these", 1: "the cheapest of these"} if front.front else {}
    for number, merit in sorted(ends.items()):
        point = front.front[number - 1]
        yield tag("h2", f"Point {number}: {merit}")
        yield _network(case, point, f"The plan of point {number}.")
        yield from (markup.table(header, rows, title) for title, header, rows in result_listings(case, point))


def _checks(case: Case, checks: Sequence[Check]) -> Iterator[Html]:
    if len(checks) > 1:
        yield _section(claims_listing(checks))
    for check in checks:
        if len(checks) > 1:
            yield tag("h3", check.label)
        yield tag("p", verdict(check), css="bad" if check.findings else "good")
        yield tag("ul", *(tag("li", sentence) for sentence in check.explanation))
    first, proof = checks[0], checks[0].proof
    if len(checks) == 1:
        yield tag("h2", "The claimed plan")
        yield _network(case, first, "The plan of the claim, with its true figures.")
        if first.voltages_pu:
            yield _picture(plot_voltages(case, first), "Voltage at each bus under the claimed plan.")
        yield from map(_section, result_listings(case, first))
    if proof:
        yield tag("h2", "The proof")
        yield markup.table((), proof_facts(case, proof))
        if proof.plan:
            yield _network(case, proof, "The optimum." if proof.status == "optimal" else "The best plan found.")
        yield from _progress(proof)


def _picture(ax: Axes, caption: str, image_format: str = "svg") -> Html:
    return markup.figure(cast(Figure, ax.figure), caption, image_format)


def _network(case: Case, result: Result, caption: str) -> Html:
    image_format = "svg" if len(case.buses) <= MOST_BUSES_IN_SVG else "png"
    return _picture(plot_network(case, result), caption, image_format)


def _progress(result: Result) -> Iterator[Html]:
    if has_history(result):
        bounded = result.lower_bound is not None
        yield tag("h2", "Bounds over time" if bounded else "Progress")
        caption = "The optimum lies between the two lines." if bounded else "The best plan so far."
        yield _picture(plot_bounds(result), caption)


def _load_flow_tables(case: Case, result: Result) -> Iterator[Html]:
    conductors = result.plan.conductors if result.plan else {}
    buses: list[tuple[str, ...]] = [(bus, f"{voltage:.4f}") for bus, voltage in result.voltages_pu.items()]
    branches: list[tuple[str, ...]] = [
        (b.id, b.from_bus, b.to_bus, f"{result.currents_a[b.id]:.1f}", *([conductors.get(b.id, "")] * bool(conductors)))
        for b in case.branches
        if b.id in result.currents_a
    ]
    yield _folded(Listing("Every bus", ("Bus", "Voltage (pu)"), buses))
    header = ("Branch", "From", "To", "Current (A)", *(["Conductor"] * bool(conductors)))
    yield _folded(Listing("Every closed branch", header, branches))


def _section(listing: Listing) -> Html:
    fits = len(listing.rows) <= MOST_UNFOLDED_ROWS
    content = markup.table(listing.header, listing.rows) if fits else _folded(listing._replace(title="Table"))
    return markup.join([tag("h2", listing.title), content])


def _folded(listing: Listing) -> Html:
    count = len(listing.rows)
    extent = f"{count:,} rows" if count <= MOST_ROWS else f"the first {MOST_ROWS:,} of {count:,} rows"
    table = markup.table(listing.header, listing.rows[:MOST_ROWS])
    return tag("details", tag("summary", f"{listing.title} ({extent})"), table)


def _provenance(case: Case, run: Run) -> Iterator[Html]:
    facts = [
        ("Case", f"{case.name}: {len(case.buses):,} buses, {len(case.branches):,} branches, {case.voltage_kv:g} kV"),
        ("Source", case.source),
        ("Voltage limits", f"{case.limits.vmin_pu:g} to {case.limits.vmax_pu:g} pu, where a bus has none of its own"),
        ("Method", run.method),
        ("Seed", "" if run.seed is None else run.seed),
        ("Options", ", ".join(f"{name} = {value}" for name, value in run.options.items() if value is not None)),
        ("Versions", ", ".join(f"{name} {version}" for name, version in run.versions.items())),
    ]
    yield tag("h2", "How this was computed")
    yield markup.table((), [fact for fact in facts if fact[1] != ""])

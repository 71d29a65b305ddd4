"""The sections of a self-contained HTML page about a result or a front."""

from collections.abc import Iterable, Iterator
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radialopt.cases.case import Case, Objective
from radialopt.reports import markup
from radialopt.reports.case_words import SYNTHETIC, case_title, what_was_read
from radialopt.reports.fronts import front_facts, front_listing
from radialopt.reports.load_points import load_points_listings
from radialopt.reports.markup import Html, tag
from radialopt.reports.period_rows import MOST_PERIODS, periods_listing
from radialopt.reports.plots import plot_bounds, plot_front, plot_network, plot_periods, plot_voltages
from radialopt.reports.plots.curves import has_history
from radialopt.reports.plots.figures import figure_of
from radialopt.reports.plots.steps import plot_schedule, plot_stages
from radialopt.reports.restorations import failed_branch, outages_facts, outages_listing
from radialopt.reports.result_facts import result_facts
from radialopt.reports.result_listings import LOADING_HEADER, loading_cells, result_listings, terms_listing
from radialopt.reports.rows import Listing
from radialopt.reports.surveys import survey_facts, survey_listing
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Front, Outages, Result, Run, Survey
from radialopt.validation.switching import counted_operations

MOST_BUSES_IN_SVG = 600
MOST_ROWS = 2000
MOST_OF_THE_SAVING = 0.8
MOST_UNFOLDED_ROWS = 30


def whole_page(case: Case, run: Run, subject: str, body: Iterable[Html]) -> str:
    """`body` under the case's title, followed by how `run` was computed."""
    warning = [tag("p", SYNTHETIC, css="warning")] * case.synthetic
    read = [tag("p", f"Read {what_was_read(case)}.", css="note"), *markup.notes(run.notes)]
    return markup.page(f"{case_title(case)}: {subject}", *warning, *read, *body, *_provenance(case, run))


def result_sections(case: Case, result: Result) -> Iterator[Html]:
    yield markup.table((), result_facts(case, result))
    yield tag("h2", "Network")
    if result.steps and case.stages:
        for stage, ax in plot_stages(case, result).items():
            yield _network_figure(case, cast(Figure, ax.figure), f"The network in stage {stage}.")
    elif result.steps:
        yield network_picture(case, result, "The plan at the peak.")
        yield picture(plot_schedule(case, result), "The branches that are switched, in each period.")
    else:
        caption = "The plan, with each bus coloured by its voltage." if result.plan else "The case."
        yield network_picture(case, result, caption)
    for listing in (*result_listings(case, result), *load_points_listings(case, result)):
        yield listing_section(listing)
    if result.terms and case.objective == Objective():  # else they stand above
        yield _folded(terms_listing(case, result))
    yield from periods_section(case, result)
    if result.voltages_pu:
        yield tag("h2", "Voltages and currents")
        if lowest := result.extremes.get("vmin_pu"):
            yield tag("p", f"These are of period {lowest.period}, which has the plan's lowest voltage.", css="note")
        elif result.steps:
            yield tag("p", "These are of the stage with the lowest voltage.", css="note")
        yield picture(plot_voltages(case, result), "Voltage at each bus, by AC load flow.")
        yield from _load_flow_tables(case, result)
    yield from progress_section(result)


def front_sections(case: Case, front: Front) -> Iterator[Html]:
    yield markup.table((), front_facts(case, front))
    if front.front:
        yield picture(plot_front(front), "Each point is a plan. A filled point is proven.")
        yield listing_section(front_listing(case, front))
    for title, caption, point in _telling_points(front) if front.front else ():
        yield tag("h2", title)
        yield network_picture(case, point, caption)
        yield from (markup.table(header, rows, title) for title, header, rows in result_listings(case, point))


def _telling_points(front: Front) -> Iterator[tuple[str, str, Result]]:
    """The ends. Against switching, the first that brings most of the saving takes the place of the present state."""
    points = front.front
    if front.against == "reliability":
        for number, merit in sorted({len(points): "the most reliable of these", 1: "the cheapest of these"}.items()):
            yield f"Point {number}: {merit}", f"The plan of point {number}.", points[number - 1]
        return
    if front.against != "switching":
        least = min(range(len(points)), key=lambda at: points[at].terms[front.against])
        best = min(range(len(points)), key=lambda at: front.sign * (points[at].objective or 0.0))
        for at, merit in sorted({least: f"the least {front.against}", best: "the best objective"}.items()):
            yield f"Point {at + 1}: {merit} of these", f"The plan of point {at + 1}.", points[at]
        return
    knee = next((point for point in points if (point.saving_share or 0) >= MOST_OF_THE_SAVING), points[0])
    for point in [points[-1]] if knee is points[-1] else [knee, points[-1]]:
        operations = counted_operations(point.switching_operations or 0)
        share = f": {100 * point.saving_share:.1f} % of the saving" if point.saving_share else ""
        yield f"With {operations}{share}", f"The plan with {operations}.", point


def survey_sections(case: Case, survey: Survey) -> Iterator[Html]:
    yield markup.table((), survey_facts(case, survey))
    yield _network_figure(case, figure_of(case, survey), "Each bus has the only generator in turn.")
    yield listing_section(survey_listing(case, survey))


def outages_sections(case: Case, study: Outages) -> Iterator[Html]:
    yield markup.table((), outages_facts(case, study))
    yield _network_figure(case, figure_of(case, study), "The load that stays unserved if each branch fails.")
    title, header, rows = outages_listing(study)
    yield markup.join([tag("h2", title), markup.table(header, rows)])
    if worst := next((each for each in study.outages if each.sequence), None):
        struck = case_as_answered(case, worst)
        yield tag("h2", f"The worst outage that switching can ease: {failed_branch(worst)}")
        yield network_picture(struck, worst, "Its restoration.")
        yield from (markup.table(header, rows, title) for title, header, rows in result_listings(struck, worst))


def periods_section(case: Case, result: Result) -> Iterator[Html]:
    if result.periods:
        yield tag("h2", "Over time")
        yield picture(plot_periods(case, result), "The loss, and the band from the lowest voltage to the highest.")
    if len(result.periods) > MOST_PERIODS:
        yield _folded(periods_listing(result)._replace(title="Every period"))


def picture(ax: Axes, caption: str) -> Html:
    return markup.figure(cast(Figure, ax.figure), caption)


def network_picture(case: Case, result: Result, caption: str) -> Html:
    return _network_figure(case, cast(Figure, plot_network(case, result).figure), caption)


def _network_figure(case: Case, figure: Figure, caption: str) -> Html:
    return markup.figure(figure, caption, "svg" if len(case.buses) <= MOST_BUSES_IN_SVG else "png")


def progress_section(result: Result) -> Iterator[Html]:
    if has_history(result):
        bounded = result.bound is not None
        yield tag("h2", "Bounds over time" if bounded else "Progress")
        caption = "The optimum lies between the two lines." if bounded else "The best plan so far."
        yield picture(plot_bounds(result), caption)


def _load_flow_tables(case: Case, result: Result) -> Iterator[Html]:
    conductors = result.plan.conductors if result.plan else {}
    buses: list[tuple[str, ...]] = [(bus, f"{voltage:.4f}") for bus, voltage in result.voltages_pu.items()]
    present = {branch.id: branch.conductor for branch in case.branches if branch.existing}
    marked = {at: name + " (replaced)" * (present.get(at, name) != name) for at, name in conductors.items()}
    branches: list[tuple[str, ...]] = [
        (b.id, b.from_bus, b.to_bus, f"{result.currents_a[b.id]:.1f}")
        + (marked.get(b.id, ""),) * bool(conductors)
        + loading_cells(result, b.id) * bool(result.loadings)
        for b in case.branches
        if b.id in result.currents_a
    ]
    yield _folded(Listing("Every bus", ("Bus", "Voltage (pu)"), buses))
    header = (
        "Branch",
        "From",
        "To",
        "Current (A)",
        *["Conductor"] * bool(conductors),
        *LOADING_HEADER * bool(result.loadings),
    )
    yield _folded(Listing("Every closed branch", header, branches))


def listing_section(listing: Listing) -> Html:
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

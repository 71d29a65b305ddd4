"""What a person reads of a survey, as rows of text, and its table for a spreadsheet."""

from radialopt.cases.case import Case
from radialopt.reports.cells import id_list, number
from radialopt.reports.devices import devices_on_offer, exactly
from radialopt.reports.markup import csv_text
from radialopt.reports.objective_words import bound_label, finer_for, objective_label
from radialopt.reports.result_facts import objective_facts, run_facts
from radialopt.reports.rows import Facts, Listing
from radialopt.validation.result import Site, Survey

_STANDINGS = {
    "optimal": "proven",
    "feasible": "not proven",
    "infeasible": "no size will do",
    "unknown": "no plan found",
}


def is_hosting(survey: Survey) -> bool:
    return (survey.sense, survey.expression.lower()) == ("maximize", "generation")


def survey_subject(survey: Survey) -> str:
    return "each bus's hosting capacity" if is_hosting(survey) else "a generator at each bus in turn"


def survey_facts(case: Case, survey: Survey) -> Facts:
    proven = sum(site.status in ("optimal", "infeasible") for site in survey.sites)
    offered_kw = max(site.offered_kw for site in survey.sites)
    if case.generators and offered_kw > case.generators.range_kw[1]:
        case = case.with_devices(unit_kw=(0, offered_kw))
    facts = [
        (
            "Status",
            f"{survey.status}: {proven:,} of {len(survey.sites):,} buses proven" + ", interrupted" * survey.interrupted,
        ),
        *(("To place", words) for words in devices_on_offer(case)),
        *objective_facts(case, survey),
    ]
    return [*facts, *run_facts(survey)]


def survey_listing(case: Case, survey: Survey) -> Listing:
    """Sizes have every digit, since one that presses on a limit would break it when rounded up."""
    sites, may_switch = survey.sites, case.has_loops() and any(branch.switchable for branch in case.branches)

    def figures(name: str) -> list[str]:
        return [number(value := getattr(site, name), finer_for(survey, value)) for site in sites]

    columns = {
        "Bus": [site.bus for site in sites],
        "Size (kW)": ["" if site.generator_kw is None else exactly(site.generator_kw) for site in sites],
        "kvar": [exactly(site.generator_kvar) if site.generator_kvar else "" for site in sites],
        objective_label(survey): [] if is_hosting(survey) else figures("objective"),
        bound_label(survey): figures("bound"),
        "Standing": [_STANDINGS[site.status] for site in sites],
        "Held by": [site.limit for site in sites],
        "Open branches": [id_list(site.open, 20) * bool(site.plan and may_switch) for site in sites],
    }
    return Listing.of_columns("One generator at a time", columns)


def survey_csv(survey: Survey) -> str:
    fields = [name for name in Site.model_fields if name != "plan"]
    return csv_text(fields, ([getattr(site, name) for name in fields] for site in survey.sites))

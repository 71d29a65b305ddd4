"""Each load's own reliability, as rows of text."""

from radialopt.cases.case import Case
from radialopt.reports.cells import number
from radialopt.reports.rows import Listing
from radialopt.validation.result import Result


def load_points_listings(case: Case, result: Result) -> list[Listing]:
    """None for a case that has failures only as a price of its conductors."""
    rows: list[tuple[str, ...]] = [
        (
            bus,
            f"{point.customers:,.10g}",
            number(point.mean_kw),
            number(point.interruptions),
            number(point.hours / point.interruptions if point.interruptions else None),
            number(point.hours),
            number(point.ens_kwh),
        )
        for bus, point in result.load_points.items()
    ]
    header = "Bus", "Customers", "Mean kW", "Interruptions", "Hours each", "Hours", "kWh not supplied"
    return [Listing("Reliability of each load, in a year", header, rows)] if rows and case.states_reliability() else []

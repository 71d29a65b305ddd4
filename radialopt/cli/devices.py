"""The flags that add generators, capacitor banks and a price of losses to a case for one run."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from radialopt.cases.errors import Fault, InputError, flag_of
from radialopt.cli.flags import Flag

if TYPE_CHECKING:
    from radialopt.cases.case import Case

# By the arguments of `Case.with_devices`.
DEVICE_FLAGS = {
    "units": Flag(int, "N", "Site and size this many generators."),
    "unit_kw": Flag(str, "KW", "Of each: 500, or a range such as 0-2000."),
    "total_kw": Flag(float, "KW", "A cap on the generators' sum."),
    "power_factor": Flag(str, "PF", "Fixed, as 0.9, or free, as 0.7-1."),
    "unit_vars": Flag(Literal["supply", "absorb", "both"], "WAY", "Below unity: supply, absorb or both."),
    "unit_cost": Flag(float, "PRICE", "For each kW of generator."),
    "unit_buses": Flag(str, "IDS", "Where generators may stand."),
    "banks": Flag(int, "N", "Place at most this many capacitor banks."),
    "bank_kvar": Flag(str, "SIZES", "On offer: 300,600 or 150,300,...,2100."),
    "bank_costs": Flag(str, "COSTS", "Of one bank: one for all sizes, or one for each."),
    "kvar_costs": Flag(str, "PRICES", "The same, but for each kvar."),
    "bank_model": Flag(Literal["constant_power", "admittance"], "NAME", "constant_power or admittance."),
    "bank_buses": Flag(str, "IDS", "Where banks may stand."),
    "loss_price": Flag(float, "PRICE", "For each kW lost; the objective becomes a cost."),
}
_EXAMPLES = {"unit_kw": "500 or 0-2000", "power_factor": "0.9 or 0.7-1", "bank_kvar": "300,600 or 150,300,...,2100"}
_MOST_SIZES = 1000

PlannedGenerators = Annotated[
    str | None,
    typer.Option("--generators", metavar="BUS:KW", help="Of the plan: 14:754,24:1099; 14:754:365; 14:754:0.9pf."),
]
PlannedCapacitors = Annotated[
    str | None, typer.Option("--capacitors", metavar="BUS:KVAR", help="Of the plan: 12:450,30:900.")
]


def equipped(case: "Case", flags: Mapping[str, Any], has_plan: bool = False) -> "Case":
    """The case with those devices. A plan tells how many there are, so with one the flags need not."""
    from radialopt.cases.adding import BANK_SETTINGS, UNIT_SETTINGS
    from radialopt.cases.printed_ids import read_ids

    if not flags:
        return case
    for count, names, own in (("units", UNIT_SETTINGS, case.generators), ("banks", BANK_SETTINGS, case.capacitors)):
        if (given := [name for name in names if name in flags]) and not (own or has_plan or count in flags):
            raise InputError(
                f"{flag_of(given[0])} changes nothing, since {case.name} has no such device; add --{count}"
            )
    settings, buses = dict(flags), {bus.id for bus in case.buses}
    with _named_as_flags():
        for name in flags.keys() & {"unit_buses", "bank_buses"}:
            settings[name] = read_ids(flags[name], buses)
        for name in flags.keys() & {"unit_kw", "power_factor"}:
            ends = _numbers(name, re.split(r"(?<=[\d.\s])(?:-|–|:|to)|\.\.", flags[name]))
            settings[name] = ends[0] if len(ends) == 1 else ends
        if "bank_kvar" in flags:
            settings["bank_kvar"] = _sizes(flags["bank_kvar"])
        for name in flags.keys() & {"bank_costs", "kvar_costs"}:
            costs = _numbers(name, _items(flags[name]))
            settings[name] = costs[0] if len(costs) == 1 else costs
        return case.with_devices(**settings)


@contextmanager
def _named_as_flags() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults = (Fault(f"{flag_of(str(f.field))}: {f.cause}") if f.field in DEVICE_FLAGS else f for f in error.faults)
        raise InputError(faults) from None


def _numbers(name: str, texts: list[str]) -> list[float]:
    for text in texts:
        if not re.fullmatch(r"\s*-?(\d+\.?\d*|\.\d+)([eE]\+?\d+)?\s*", text):
            example = _EXAMPLES.get(name, "0.5 or 0.5,0.35")
            raise InputError(Fault(f"{text.strip()!r} is not a number; write it as in {example}", field=name))
    return list(map(float, texts))


def _items(text: str) -> list[str]:
    return re.split(r"\s*[,;]\s*|\s+", text.strip())


def _sizes(text: str) -> list[float]:
    """A list, in which dots before the last size go on at the step of the two before them."""
    items = _items(text)
    if len(items) < 4 or items[-2] not in ("...", "…", ".."):
        return _numbers("bank_kvar", items)
    *sizes, last = _numbers("bank_kvar", [*items[:-2], items[-1]])
    step = sizes[-1] - sizes[-2]
    steps = (last - sizes[-1]) / step if step > 0 else 0
    if not 0.5 < steps < _MOST_SIZES or abs(steps - round(steps)) > 1e-6:
        cause = f"steps of {step:g} from {sizes[-1]:g} must rise to {last:g}, in fewer than {_MOST_SIZES:,}"
        raise InputError(Fault(cause, field="bank_kvar"))
    return sizes + [round(sizes[-1] + step * at, 9) for at in range(1, round(steps) + 1)]

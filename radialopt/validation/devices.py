"""Generators and capacitor banks in per unit: what a case offers, and what a plan places."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from radialopt.cases.case import Case
from radialopt.cases.errors import some
from radialopt.cases.plan import Plan
from radialopt.validation.jit import lean_kernel, records

# A plan has one record for each generator, and then one for each bank. `output` is the power supplied, at 1 pu for a
# bank that is an admittance. A bank that is not installed has none, and its `bus` is any.
DEVICE = records(output="c16", bus="i4", is_bank="?")
BANK = records(output="f8", capital="f8")
Device = np.record
Devices = NDArray[np.void]  # of one plan, or a row for each
BankSizes = NDArray[np.void]

ROUNDING = 1e-12  # a size may pass its range by this share, which converting it to kW and back can add
_PRINTED = 1e-3  # a plan's kvar within this share of its kW from an allowed power factor counts as rounded from that


class Unit(NamedTuple):
    """What each generator may supply: P from `least` to `most`, and Q / P from `least_slope` to `most_slope`."""

    least: float = 0.0
    most: float = 0.0
    least_slope: float = 0.0
    most_slope: float = 0.0
    total: float = math.inf  # of all the generators' P
    price: float = 0.0  # capital for each pu of P

    @property
    def is_sized(self) -> bool:
        """Whether there is a continuous choice."""
        return self.least < self.most or (self.least_slope < self.most_slope and self.most > 0)

    @property
    def is_plain(self) -> bool:
        """Of one size, at unity power factor, and free of charge."""
        return self.least == self.most and not (self.least_slope or self.most_slope or self.price)

    @property
    def absorbs(self) -> bool:
        """Whether it may draw reactive power."""
        return self.least_slope < 0

    @property
    def mildest_slope(self) -> float:
        """That of its highest power factor."""
        return min(max(0.0, self.least_slope), self.most_slope)


def unit_of(case: Case, base_kva: float) -> Unit:
    generators = case.generators
    if generators is None or not generators.count:
        return Unit()
    least, most = (kw / base_kva for kw in generators.range_kw)
    total = math.inf if generators.total_p_kw is None else generators.total_p_kw / base_kva
    price = generators.cost_per_kw * base_kva * case.cost.capital_rate if case.cost else 0.0
    # The others take their least of the total, so one unit can have no more than the rest.
    most = max(least, min(most, total - (generators.count - 1) * least))
    return Unit(least, most, *generators.slopes, total, price)


def banks_of(case: Case, base_kva: float) -> NDArray:
    """The sizes on offer, smallest first."""
    offers = sorted(case.capacitors.offers) if case.capacitors else []
    rate = case.cost.capital_rate if case.cost else 0.0
    return np.array([(kvar / base_kva, cost * rate) for kvar, cost in offers], BANK)


def devices_at(buses: ArrayLike, outputs: ArrayLike, units: int | None = None) -> NDArray:
    """DEVICE records of the shape of `buses`. Along the last axis, those after the first `units` are banks."""
    devices = np.zeros(np.shape(buses), DEVICE)
    devices["bus"], devices["output"] = buses, outputs
    if units is not None:
        devices["is_bank"][..., units:] = True
    return devices


@lean_kernel
def price_devices(unit: Unit, banks: BankSizes, devices: Devices) -> tuple[float, float]:
    """Their capital, and by how much they break the case's rules. A size not on offer costs as the nearest one."""
    capital = violation = total = 0.0
    for at in range(len(devices)):
        device = devices[at]
        p, q = device.output.real, device.output.imag
        if not device.is_bank:
            capital, total = capital + unit.price * p, total + p
            outside = max(max(unit.least - p, p - unit.most), max(unit.least_slope * p - q, q - unit.most_slope * p))
            violation += outside if outside > ROUNDING * abs(device.output) else 0.0
        elif q:
            nearest = 0
            for size in range(len(banks)):
                nearest = size if abs(banks[size].output - q) < abs(banks[nearest].output - q) else nearest
            capital += banks[nearest].capital
            violation += abs(banks[nearest].output - q) > ROUNDING * q
        else:
            continue
        for earlier in range(at):
            other = devices[earlier]
            is_placed = other.output != 0 or not other.is_bank
            violation += other.bus == device.bus and other.is_bank == device.is_bank and is_placed
    return capital, violation + (total / max(unit.total, 1e-9) - 1 if total > unit.total * (1 + ROUNDING) else 0.0)


def encode_devices(case: Case, plan: Plan, bus_index: Mapping[str, int], base_kva: float) -> tuple[NDArray, list[str]]:
    """A plan's devices, or else the causes why the case cannot have them. Sizes are judged when it is priced."""
    allowed, count = case.generator_sites(), case.generators.count if case.generators else 0
    sites = list(plan.generators or plan.generator_kw or (allowed if count == len(allowed) else ()))
    sizes = dict(plan.generator_kw)
    least, most = case.generators.range_kw if case.generators else (0.0, 0.0)
    if least == 0 < most:  # a unit that the plan leaves out has the size zero
        named = {*plan.generators, *plan.generator_kw}
        sites += [site for site in allowed if site not in sites][: max(0, count - len(sites))]
        sizes |= {site: 0.0 for site in sites if site not in named}
    elif least == most:
        sizes = dict.fromkeys(sites, most) | sizes
    banks = {bus: kvar for bus, kvar in plan.capacitors.items() if kvar}
    if causes := [*_generator_causes(case, plan, sites, sizes), *_bank_causes(case, banks)]:
        return np.zeros(0, DEVICE), causes
    outputs = [complex(sizes[site], _kvar(case, sizes[site], plan.generator_kvar.get(site))) for site in sites]
    spare = case.bank_count() - len(banks)
    buses = [bus_index[bus] for bus in (*sites, *banks, *case.capacitor_sites()[:1] * spare)]
    outputs += [1j * kvar for kvar in (*banks.values(), *[0.0] * spare)]
    return devices_at(buses, np.array(outputs, complex) / base_kva, count), []


def _generator_causes(case: Case, plan: Plan, sites: list[str], sizes: Mapping[str, float]) -> Iterator[str]:
    count = case.generators.count if case.generators else 0
    if barred := sorted(set(sites) - set(case.generator_sites())):
        yield f"bus {some(barred)} cannot have a generator"
    elif len(set(sites)) != len(sites) or len(sites) != count:
        yield f"the case needs {count} generators on different buses; the plan has {some(sites) or 'none'}"
    elif strays := sorted({*plan.generator_kw, *plan.generator_kvar} - set(sites)):
        yield f"the plan gives a size for bus {some(strays)}, where it has no generator"
    elif unsized := [site for site in sites if site not in sizes]:
        yield f"no size is given for the generator at bus {some(unsized)}; give it in generator_kw"


def _bank_causes(case: Case, banks: Mapping[str, float]) -> Iterator[str]:
    if barred := sorted(set(banks) - set(case.capacitor_sites())):
        yield f"bus {some(barred)} cannot have a capacitor bank"
    elif len(banks) > case.bank_count():
        yield f"the case allows at most {case.bank_count()} capacitor banks; the plan has {len(banks)}"


def _kvar(case: Case, kw: float, given: float | None) -> float:
    """Where the plan gives none, the least that the power factor allows."""
    assert case.generators is not None
    least, most = (kw * slope for slope in case.generators.slopes)
    allowed = min(max(given or 0.0, least), most)
    return allowed if given is None or abs(allowed - given) <= _PRINTED * kw else given


def decode_devices(devices: NDArray, unit: Unit, bus_ids: list[str], base_kva: float) -> dict[str, Any]:
    """The fields of a plan. Plain units need no sizes, as the case gives them."""

    def by_bus(records: NDArray, part: NDArray) -> dict[str, float]:
        # Fourteen digits take off the rounding of the per-unit base.
        return {bus_ids[bus]: float(f"{pu * base_kva:.14g}") for bus, pu in zip(records["bus"], part, strict=True)}

    devices = devices[np.argsort(devices["bus"], kind="stable")]
    units, banks = devices[~devices["is_bank"]], devices[devices["is_bank"] & (devices["output"] != 0)]
    is_given = unit.is_plain and unit.total == math.inf  # a cap on the sum can narrow a range to one size
    sized = units[:0] if is_given and np.allclose(units["output"], unit.most, ROUNDING, 0) else units
    return {
        "generators": tuple(bus_ids[bus] for bus in units["bus"]),
        "generator_kw": by_bus(sized, sized["output"].real),
        "generator_kvar": by_bus(sized, sized["output"].imag),
        "capacitors": by_bus(banks, banks["output"].imag),
    }

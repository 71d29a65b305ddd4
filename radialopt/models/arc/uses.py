"""The ways to use a branch: a direction, a conductor, and the numbers of generators and banks behind it."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from radialopt.models.arcs import branch_of
from radialopt.models.ranges.basics import MARGIN, Interval, Range
from radialopt.models.ranges.supply import supply_of, unit_vars
from radialopt.models.ranges.whole import Ranges

_ROUNDING = 1e-12  # as a share of the terms of a range


class Use(NamedTuple):
    """Ranges hold while the use is chosen. `active` and `reactive` are delivered to the head."""

    arc: int
    option: int
    units: int
    banks: int
    z: complex
    gain2: float
    capital: float
    exposure: float
    current2: float  # at most
    active: Interval
    reactive: Interval
    sending2: Interval  # the voltage of the tail
    arriving2: Interval  # the voltage of the head
    generated: Interval  # these two are the sizes of the generators behind it, before a level's factor
    unit_reactive: Interval
    bank_reactive: Interval  # what the banks behind it supply

    @property
    def key(self) -> tuple[int, int, int, int]:
        """The same in every model of a case."""
        return self.arc, self.option, self.units, self.banks

    @property
    def rank(self) -> tuple[float, float]:
        """Orders a bus's feeds from the most reliable and the thickest, so that a split separates like from unlike."""
        return self.exposure, self.z.real

    @property
    def sent_active(self) -> Interval:
        return self.active[0], self.active[1] + self.z.real * self.current2

    @property
    def sent_reactive(self) -> Interval:
        lost = self.z.imag * self.current2
        return self.reactive[0] + min(lost, 0.0), self.reactive[1] + max(lost, 0.0)


def common_uses(all_ranges: Sequence[Ranges], check_time: Callable[[], None]) -> list[list[Use]]:
    """The same uses under each of these ranges: those that none rules out, with the sizes that all allow."""
    if len(all_ranges) == 1:
        return [_list_uses(all_ranges[0], check_time)]
    by_key = [{use.key: use for use in _list_uses(ranges, check_time)} for ranges in all_ranges]
    common: list[list[Use]] = [[] for _ in by_key]
    for key in by_key[0]:
        if all(key in uses for uses in by_key):
            sizing = min((uses[key] for uses in by_key), key=lambda use: use.generated[1])
            for kept, uses in zip(common, by_key, strict=True):
                kept.append(uses[key]._replace(generated=sizing.generated, unit_reactive=sizing.unit_reactive))
    return common


def _list_uses(ranges: Ranges, check_time: Callable[[], None]) -> list[Use]:
    """Every use that the ranges do not rule out."""

    @cache
    def supply(units: int, banks: int) -> list[Interval]:
        counts = (Range(np.array(count), np.array(count)) for count in (units, banks))
        return list(map(_floats, supply_of(ranges.grid, *counts, ranges.voltage2)))  # type: ignore[call-arg]

    uses: list[Use] = []
    for arc in np.flatnonzero(ranges.arcs.possible).tolist():
        check_time()
        uses.extend(_uses_of(ranges, arc, supply))
    return uses


def _floats(ends: Range) -> Interval:
    return float(ends.low), float(ends.high)


def _uses_of(ranges: Ranges, arc: int, supply: Callable[[int, int], list[Interval]]) -> Iterator[Use]:
    """(R13) The arc's ranges, narrowed by what one conductor and one number of each device allow."""
    grid, arcs, powers = ranges.grid, ranges.arcs, ranges.powers
    branch, tail, scale = grid.branch[branch_of(arc)], arcs.tail[arc], float(arcs.scale[arc])
    least, most = ranges.level.least_generation, ranges.level.most_generation
    gain2 = float(arcs.gain[arc]) ** 2
    sending2 = float(ranges.voltage2.low[tail]), float(ranges.voltage2.high[tail])
    arriving2 = float(ranges.arriving2.low[arc]), float(ranges.arriving2.high[arc])
    # A range is empty only if its ends cross by more than rounding can explain, whatever the size of the flows.
    terms = (*(end[arc] for end in (*powers.active, *powers.reactive)), most * grid.units * grid.unit.least, 1.0)
    rounding = _ROUNDING * max(map(abs, terms))
    counts = [range(each.low[arc], each.high[arc] + 1) for each in (ranges.units, ranges.banks)]
    for option in range(branch["options"]):
        z, rating, capital, _, exposure = grid.option[branch["first_option"] + option].item()
        z *= scale**2
        current2 = min(float(ranges.current2[arc]), (rating / scale * (1 + MARGIN)) ** 2)
        current2 = min(current2, float(ranges.budget.total_loss) / z.real) if z.real else current2
        apparent = math.sqrt(current2 * arriving2[1])
        for units, banks in itertools.product(*counts):
            generated, of_units, of_banks = supply(units, banks)
            if most and grid.unit.least < grid.unit.most:  # what the loads and losses behind do not take must flow back
                generated = generated[0], min(generated[1], (float(powers.active.high[arc]) + apparent) / most)
                of_units = _floats(unit_vars(grid.unit, *generated))
            supplied = [pick(least * end, most * end) for pick, end in zip((min, max), of_units, strict=True)]
            active = (
                float(max(powers.active.low[arc] - most * generated[1], powers.net_active.low[arc], -apparent)),
                float(min(powers.active.high[arc] - least * generated[0], apparent)),
            )
            reactive = (
                float(max(powers.reactive.low[arc] - supplied[1] - of_banks[1], -apparent)),
                float(min(powers.reactive.high[arc] - supplied[0] - of_banks[0], apparent)),
            )
            if all(low <= high + rounding for low, high in (active, reactive, arriving2)):
                intervals = active, reactive, sending2, arriving2, generated, of_units, of_banks
                yield Use(arc, option, units, banks, z, gain2, capital, exposure, current2, *intervals)

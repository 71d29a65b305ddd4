"""A network and the decisions open on it. Other modules take the case's parts from here too."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from pydantic import PrivateAttr, model_validator

from radialopt.cases.adding import Added, Sections, by_setting, plain_settings, sections_under, without_rivals
from radialopt.cases.checks import flaws_of
from radialopt.cases.errors import InputError, some
from radialopt.cases.holding import Holds, held_fields, outage_islands
from radialopt.cases.ignoring import Ignored
from radialopt.cases.parts import (
    FORMAT_VERSION,
    RECORD_VERSION,
    SECTION_OF,
    SECTIONS,
    TABLES,
    UNRATED_A,
    Branch,
    Bus,
    Capacitors,
    Conductor,
    Cost,
    Draft,
    Frozen,
    Generators,
    Growth,
    Id,
    Limits,
    NotNegative,
    Number,
    Objective,
    Part,
    Period,
    PeriodLoads,
    Positive,
    Reliability,
    Settings,
    Share,
    Stage,
    StageLoad,
    Substation,
)
from radialopt.cases.profiles import period_notes
from radialopt.cases.switching import Switchable

__all__ = [  # noqa: RUF022
    "Elements",
    "Case", "Reading", "Bus", "Branch", "Conductor", "Substation", "Limits", "Cost", "Generators", "Growth", "Settings",
    "Capacitors", "Period", "PeriodLoads", "Frozen", "Part", "Id", "Number", "Positive", "NotNegative", "Share",
    "FORMAT_VERSION", "RECORD_VERSION", "TABLES", "SECTIONS", "SECTION_OF", "UNRATED_A", "Objective", "Reliability",
    "Stage", "StageLoad",
]  # fmt: skip


class LineType(NamedTuple):
    """What a net's line is made of."""

    cable: Conductor  # one circuit
    circuits: float
    share: float  # of the cable's rating, which the line may use
    switch_a: float = math.inf  # the rating of its switches


class Elements(NamedTuple):
    """Of the net that a case was read from, by ids such as `line3`, `switch14` and `bus7`."""

    names: Mapping[str, str] = {}
    switches: Mapping[str, tuple[str, ...]] = {}  # what to operate, to change a branch's present state
    lines: Mapping[str, LineType] = {}  # those that can be replaced


@dataclass(frozen=True)
class Reading:
    """How a case was read. It tells of the files and not of the network, so it makes no two cases unequal."""

    notes: tuple[str, ...] = field(default=(), compare=False)
    frozen: tuple[str, ...] = field(default=(), compare=False)  # notes on choices that `--switchable all` would free
    switchable: Switchable = field(default=None, compare=False)
    ignored: tuple[str, ...] = field(default=(), compare=False)  # by its own settings
    added: Added | None = field(default=None, compare=False)
    holds: Holds = field(default=Holds(), compare=False)
    overrides: Mapping[str, Any] = field(default_factory=dict, compare=False)  # beside the three above
    own_shunts: Mapping[str, float] = field(default_factory=dict, compare=False)  # kvar of a branch, held by its bus
    elements: Elements = field(default=Elements(), compare=False)
    # For a net: the case with some of the elements that work in parallel as branches of their own.
    set_apart: Callable[[Any, list[str]], Any] | None = field(default=None, compare=False)


class Case(Draft):
    """A checked, immutable case. Building one from faulty parts raises InputError, with all the faults."""

    _reading: Reading = PrivateAttr(default=Reading())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if flaws := flaws_of(self):
            raise InputError(flaw.fault() for flaw in flaws)
        return self

    @property
    def notes(self) -> tuple[str, ...]:
        """What its reader did not read, assumed or held fixed. Every answer on this case repeats them."""
        held = (*self._holds.notes, *outage_islands(self, self._holds))
        names = self._ignored.also(self._reading.ignored).names
        asked = [f"Ignored, as asked: {some(names, 200)}."] if names else []
        return (*asked, *self._reading.notes, *self._reading.frozen, *held, *self._added.notes, *period_notes(self))

    @property
    def _added(self) -> Added:
        return self._reading.added or Added({}, Sections(self.generators, self.capacitors, self.cost))

    @property
    def _holds(self) -> Holds:
        """The case's own outages too."""
        own = Holds((), tuple(each.id for each in self.branches if each.out_of_service))
        return self._reading.holds.kept_by(self).joined(own)

    @property
    def _overrides(self) -> dict[str, Any]:
        """The keywords of `load_case` that make this case of the one on file, as JSON holds them."""
        holds = {name: list(ids) for name, ids in self._reading.holds.kept_by(self)._asdict().items() if ids}
        switchable = {"switchable": self._reading.switchable} if self._reading.switchable else {}
        return {**self._reading.overrides, **switchable, **holds}

    @property
    def _ignored(self) -> Ignored:
        return Ignored(tuple(self._reading.overrides.get("ignore", ())))

    def _recording(self, overrides: Mapping[str, Any]) -> Self:
        copy = self.model_copy()
        copy._reading = replace(self._reading, overrides={**self._reading.overrides, **overrides})
        return copy

    def _noting(self, notes: Iterable[str]) -> Self:
        copy = self.model_copy()
        copy._reading = replace(self._reading, notes=(*self._reading.notes, *notes))
        return copy

    def _with_holds(self, holds: Holds) -> Self:
        changed = self.replace(**held_fields(self, holds, self._holds, self._reading.own_shunts))
        changed._reading = replace(self._reading, holds=self._reading.holds.kept_by(self).joined(holds))
        return changed

    def replace(self, **changes: object) -> Self:
        changed = super().replace(**changes)
        changed._reading = self._reading
        if changes.keys() & Sections._fields:
            changed._reading = replace(changed._reading, added=None)
        if "limits" in changes:  # those that `with_limits` set, and that no longer hold
            gone = {name for name, value in changed.limits if value != getattr(self.limits, name)}
            kept = {name: value for name, value in self._reading.overrides.items() if name not in gone}
            changed._reading = replace(changed._reading, overrides=kept)
        if "objective" in changes:
            kept = {
                name: value for name, value in changed._reading.overrides.items() if name not in Objective.model_fields
            }
            changed._reading = replace(changed._reading, overrides=kept)
        if "fault" in changes:
            kept = {name: value for name, value in changed._reading.overrides.items() if name != "fault"}
            changed._reading = replace(changed._reading, overrides=kept)
        if "growth" in changes:
            return changed._recording({"growth_rate": changed.growth.rate, "year": changed.growth.year})
        return changed

    def with_devices(
        self,
        *,
        units: int | None = None,
        unit_kw: float | tuple[float, float] | None = None,
        total_kw: float | None = None,
        power_factor: float | tuple[float, float] | None = None,
        unit_vars: str | None = None,
        unit_cost: float | None = None,
        unit_buses: Iterable[str | int] | None = None,
        banks: int | None = None,
        bank_kvar: float | Iterable[float] | None = None,
        bank_costs: float | Iterable[float] | None = None,
        kvar_costs: float | Iterable[float] | None = None,
        bank_model: str | None = None,
        bank_buses: Iterable[str | int] | None = None,
        loss_price: float | None = None,
    ) -> Self:
        """A copy with generators or capacitor banks to place. What is not given stays as the case has it.

        A pair is a range, as in `unit_kw=(0, 2000)` or `power_factor=(0.7, 1)`. Answers on the copy record these
        arguments, so that their plans can be read back with the bare case.
        """
        given = plain_settings({name: value for name, value in locals().items() if name != "self"})
        settings, own = without_rivals(self._added.settings, given) | given, self._added.own
        sections, notes = sections_under(self, own, settings)
        try:
            changed = self.replace(**sections._asdict())
        except InputError as error:
            raise by_setting(error, settings) from None
        changed._reading = replace(self._reading, added=Added(settings, own, notes))
        return changed

    def _with_devices_of(self, saved: Mapping[str, Any]) -> Self:
        """With the devices that an answer records. Those that were given for this case come first."""
        missing = without_rivals(saved, self._added.settings)
        return self.with_devices(**missing) if missing else self

    def with_limits(
        self,
        vmin_pu: float | None = None,
        vmax_pu: float | None = None,
        max_feeders: int | None = None,
        max_loading: float | None = None,
        max_switching: int | None = None,
        max_per_switch: int | None = None,
    ) -> Self:
        """A copy under other limits. A voltage limit replaces those of single buses too.

        `max_loading` multiplies the ampacity of every branch and conductor; infinity lifts them all.
        `max_switching` is the most branches that may differ from their present state. Over time it caps the sum of all
        operations, and `max_per_switch` those of each branch.
        """
        given: dict[str, Any] = {"vmin_pu": vmin_pu, "vmax_pu": vmax_pu, "max_feeders": max_feeders}
        given |= {"max_switching": max_switching, "max_per_switch": max_per_switch}
        if isinstance(max_switching, bool):
            raise InputError("max_switching is a number of branches, not true or false")
        if isinstance(max_per_switch, bool):
            raise InputError("max_per_switch is a number of operations, not true or false")
        limits = {name: value for name, value in given.items() if value is not None}
        changes: dict[str, object] = {"limits": self.limits.replace(**limits)}
        if cleared := dict.fromkeys(limits.keys() & {"vmin_pu", "vmax_pu"}):
            changes["buses"] = [
                bus if bus.vmin_pu is None and bus.vmax_pu is None else bus.replace(**cleared) for bus in self.buses
            ]
        if max_loading is not None:
            if not max_loading > 0:
                raise InputError(f"max_loading must be above 0, not {max_loading:g}")
            lifted = max_loading == math.inf
            changes["branches"] = [
                each.replace(ampacity_a=None if lifted else each.ampacity_a * max_loading) if each.ampacity_a else each
                for each in self.branches
            ]
            changes["conductors"] = [
                each.replace(ampacity_a=min(each.ampacity_a * max_loading, UNRATED_A)) for each in self.conductors
            ]
        changed = self.replace(**changes)
        recorded = {name: getattr(changed.limits, name) for name in limits}
        if max_loading is not None:
            share = float(max_loading) * float(self._reading.overrides.get("max_loading", 1))
            recorded["max_loading"] = share if share < math.inf else "inf"
        return changed._recording(recorded)

"""Time series of a net's elements, in tables by element and column, as periods and profiles."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.checks import MAX_PERIODS
from radialopt.cases.errors import Fault, InputError, some

# The columns that may change from step to step.
FOLLOWED = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "ward": ("ps_mw", "qs_mvar"),
    **dict.fromkeys(("ext_grid", "gen"), ("vm_pu",)),
}
_FORM = 'profiles maps an element and a column to a DataFrame, as in {("load", "p_mw"): table}'
_ROUNDING = 1e-12  # the share of a series' greatest value within which it counts as following a profile

Key = tuple[str, str]


class Series(NamedTuple):
    ids: list[str]
    hours: list[float]
    values: dict[Key, dict[Any, NDArray[np.float64]]]  # then by the element's index
    notes: list[str]

    def of(self, table: str, column: str, index: Any) -> NDArray[np.float64] | None:
        return self.values.get((table, column), {}).get(index)


def read_series(profiles: object, hours: object, tables: Mapping[str, Mapping[Any, Any]]) -> Series:
    """Check the user's tables against each other and against the net's `tables` of elements."""
    if not isinstance(profiles, Mapping):
        raise InputError(f"{_FORM}, not a {type(profiles).__name__}")
    frames = dict(_frames(profiles))
    if not frames:
        raise InputError("profiles has no table with any column")
    first, steps = next((key, frame.index) for key, frame in frames.items())
    if not 0 < len(steps) <= MAX_PERIODS:
        raise InputError(Fault(f"has {len(steps):,} rows, but takes from 1 to {MAX_PERIODS:,}", _label(first)))
    ids, faults = list(map(str, steps)), []
    if len(set(ids)) < len(ids):
        repeated = some(map(str, steps[steps.duplicated()]))
        faults.append(Fault(f"its index repeats {repeated}; reset_index(drop=True) numbers the steps", _label(first)))
    values, notes = {}, []
    for key, frame in frames.items():
        table, column = key
        elements = {str(index): element for index, element in tables.get(table, {}).items()}
        names = [str(name) for name in frame.columns]
        if not frame.index.equals(steps):
            causes = [f"its index differs from that of {_label(first)}; all tables need the same steps, in one order"]
        elif unknown := [name for name in names if name not in elements]:
            causes = [f"the net has no {table} {some(unknown)}; the columns are the indexes of net.{table}"]
        elif len(set(names)) < len(names):
            causes = [f"two columns are for the same {table}"]
        else:
            # A slack generator's power follows from the load flow.
            used = [name for name in names if elements[name].in_service and key != ("gen", "p_mw")]
            if unused := sorted(set(names) - set(used), key=names.index):
                why = "it is out of service" + ", or a source" * (table == "gen")
                notes.append(f"The series of {column} for {table} {some(unused)} was not read: {why}.")
            if used and column not in FOLLOWED.get(table, ()):
                known = (
                    "p_mw, q_mvar and scaling of load, sgen and storage; ps_mw and qs_mvar of ward; vm_pu of a source"
                )
                causes = [f"only these can change from period to period: {known}"]
            else:
                at = {name: position for position, name in enumerate(names)}
                read = {name: _numbers(frame.iloc[:, at[name]]) for name in used}
                causes = [f"{table} {name} {cause}" for name in used if (cause := _gap(read[name], ids))]
                values[key] = {elements[name].index: read[name] for name in used}
        faults += [Fault(cause, _label(key)) for cause in causes]
    if faults:
        raise InputError(faults)
    return Series(ids, _hours(hours, steps), values, notes)


def _label(key: Key) -> str:
    return f"profiles[{key!r}]"


def _frames(profiles: Mapping[Any, Any]) -> Iterator[tuple[Key, Any]]:
    """Without those that have no column, which SimBench gives for a kind of element that the net lacks."""
    for key, frame in profiles.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(part, str) for part in key)):
            hint = "; simbench.get_absolute_values makes these from net.profiles" if key == "load" else ""
            raise InputError(f"{_FORM}, but has the key {repr(key)[:60]}{hint}")
        if not (hasattr(frame, "columns") and hasattr(frame, "iloc")):
            raise InputError(f"{_FORM}, but has a {type(frame).__name__} under {key!r}")
        if len(frame.columns):
            yield key, frame


def _numbers(column: Any) -> NDArray[np.float64]:
    """NaN for a cell that is no real number."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    return np.array([cell if isinstance(cell, Real) else np.nan for cell in column], float)


def _gap(values: NDArray[np.float64], ids: list[str]) -> str | None:
    faulty = np.flatnonzero(~(np.abs(values) <= 1e9))
    return f"has no finite number at step {some((ids[at] for at in faulty), 3)}" if len(faulty) else None


def _hours(hours: Any, steps: Any) -> list[float]:
    if hours is None:
        lengths = list((steps[1:] - steps[:-1]).total_seconds() / 3600) if steps.dtype.kind in "mM" else []
        if not (len(set(lengths)) == 1 and lengths[0] > 0):
            raise InputError(
                "give hours, the length of a step, as in hours=0.25; the index has no even times to tell it"
            )
        hours = lengths[0]
    if hasattr(hours, "iloc") and not hours.index.equals(steps):
        raise InputError("hours has another index than the tables of profiles")
    with suppress(ValueError, TypeError):
        if (given := np.asarray(hours)).dtype.kind in "fiu" and given.shape in ((), (len(steps),)):
            return np.broadcast_to(given.astype(float), len(steps)).tolist()
    raise InputError(f"hours is one number, or one for each of the {len(steps):,} steps, not {repr(hours)[:60]}")


class BusPowers:
    """What each bus draws and generates in each period, in kW and kvar, and each source's voltage."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self.drawn: dict[str, NDArray[np.complex128]] = {}
        self.generated: dict[str, NDArray[np.complex128]] = {}
        self.voltages: dict[str, tuple[str, NDArray[np.float64]]] = {}  # with the name of its profile
        self._first: dict[tuple[str, bool], str] = {}  # the element after which a bus's profile is named

    def add(self, bus: str, table: str, index: Any, kva: Any) -> None:
        """`kva` is one value for all periods, or one for each."""
        if np.any(kva):
            sums = self.generated if table == "sgen" else self.drawn
            sums[bus] = sums.get(bus, np.zeros(len(self.series.ids), complex)) + kva
            self._first.setdefault((bus, table == "sgen"), f"{table}{index}")

    def tables(self, buses: Collection[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
        """The records of `periods` and `period_loads`. Those of the buses get their peaks and their profiles.

        Buses whose series are alike but for their size share a profile.
        """
        profiles: dict[bytes, tuple[str, list[float]]] = {}
        own = []

        def profile(factors: NDArray[np.float64], name: str) -> str:
            name = "constant" if (factors == 1).all() else name
            return profiles.setdefault((factors.round(12) + 0.0).tobytes(), (name, factors.tolist()))[0]

        for bus in buses:
            name = bus["id"]
            if name in self.voltages:
                bus["voltage_profile"] = self.voltages[name][0]
            drawn = self.drawn.get(name, np.zeros(len(self.series.ids), complex))
            if (generated := self.generated.get(name)) is not None:
                peak, factors, rest = _split(generated, int(generated.real.argmax()))
                if peak.real > 0:
                    bus |= {"generation_kw": peak.real, "generation_kvar": peak.imag}
                    bus["generation_profile"] = profile(factors, self._first[name, True])
                drawn = drawn - (rest if peak.real > 0 else generated)
            peak, factors, rest = _split(drawn, int(np.abs(drawn.real).argmax()))
            bus |= {"p_kw": peak.real, "q_kvar": peak.imag}
            if rest.any():
                own.append({"bus": name, "p_kw": drawn.real.tolist(), "q_kvar": drawn.imag.tolist()})
            elif peak:
                bus["profile"] = profile(factors, self._first.get((name, False), f"bus{name}"))
        columns = dict(profiles.values()) | {name: values.tolist() for name, values in self.voltages.values()}
        rows = zip(self.series.ids, self.series.hours, *columns.values(), strict=True)
        periods = [{"id": id, "hours": h, "factors": dict(zip(columns, row, strict=True))} for id, h, *row in rows]
        return {"periods": periods, "period_loads": own}


def _split(kva: NDArray[np.complex128], at: int) -> tuple[complex, NDArray[np.float64], NDArray[np.complex128]]:
    """A series as its value at one step times factors, and the reactive power that this leaves over."""
    peak = complex(kva[at])
    factors = kva.real / peak.real if peak.real else np.ones(len(kva))
    rest = 1j * (kva.imag - peak.imag * factors)
    return peak, factors, rest * (np.abs(rest).max() > _ROUNDING * np.abs(kva).max())

"""The arc model: a binary, flows, a squared current and a voltage copy for each way to use each branch."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc_blocks import add_generators, add_interruption, add_paths, add_power_factors, add_substations
from radialopt.models.blocks import (
    Constraints,
    Feed,
    add_binaries,
    add_objective,
    add_parents,
    add_radiality,
    add_variables,
    or_zero,
)
from radialopt.models.bounds import MARGIN, Bounds
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.models.rows import Rows, rows_of, rows_of_width, stack
from radialopt.models.uses import Use, list_uses
from radialopt.validation.network import OPEN, Candidate

# Arcs × buses, up to which each bus gets a commodity of its own.
MAX_PATH_VARIABLES = 12_000


class _Columns(NamedTuple):
    used: NDArray
    p: NDArray
    q: NDArray
    current: NDArray
    sending: NDArray


class ArcModel(Relaxation):
    """Variables of uses are indexed by position in `uses`, the others by the index of a bus, branch or arc."""

    name = "arc"

    def __init__(self, bounds: Bounds, check_time: Callable[[], None] = lambda: None) -> None:
        self.uses = list_uses(bounds, check_time)
        self.uses_of: dict[int, list[int]] = defaultdict(list)
        for index, use in enumerate(self.uses):
            self.uses_of[use.arc].append(index)
        self.uses_of = dict(self.uses_of)
        self.fed = np.flatnonzero(~bounds.arcs.is_source).tolist()
        super().__init__(bounds, check_time)

    def build(self) -> None:
        model, grid, arcs = self.model, self.grid, self.arcs
        self._add_decisions()
        self.feeds = {arc: Feed(int(arcs.tail[arc]), int(arcs.head[arc]), model.fed[arc]) for arc in self.uses_of}
        self._add_flows()
        self._add_voltages()
        add_generators(self)
        supplied = self._add_balance()
        add_power_factors(self)
        has_planning_costs = grid.option["capital"].any() or grid.option["exposure"].any()
        routes = not arcs.forced[list(self.feeds)].all()
        if routes and has_planning_costs and len(self.feeds) * len(self.fed) <= MAX_PATH_VARIABLES:
            add_parents(model, self.feeds, self.fed)
            add_paths(self)
        else:
            add_radiality(model, self.feeds, self.fed)
        feeders = [model.closed[branch] for branch in np.flatnonzero(grid.branch["is_feeder"]).tolist()]
        if len(feeders) > grid.max_feeders:
            Constraints(model, "feeder_cap").add(sum(feeders) <= grid.max_feeders)
        capital = sum(use.capital * model.used[index] for index, use in enumerate(self.uses))
        loss = sum(use.z.real * model.current[index] for index, use in enumerate(self.uses)) + self._iron_loss
        add_objective(
            model, grid.goal, capital + add_substations(self, supplied), grid.loss_price * loss, add_interruption(self)
        )

    def _add_decisions(self) -> None:
        model, branches = self.model, self.grid.branch
        add_binaries(model, "used", range(len(self.uses)))
        add_binaries(model, "open", range(len(branches)))
        add_variables(model, "fed", dict.fromkeys(self.uses_of, (0, 1)))
        add_variables(model, "closed", dict.fromkeys(range(len(branches)), (0, 1)))
        rows = Constraints(model, "states")
        for arc, uses in self.uses_of.items():
            rows.add(model.fed[arc] == sum(model.used[index] for index in uses))
        for branch in range(len(branches)):
            directions = [model.fed[arc] for arc in (2 * branch, 2 * branch + 1) if arc in self.uses_of]
            rows.add(model.closed[branch] == sum(directions))
            rows.add(model.closed[branch] + model.open[branch] == 1)
            if not branches["may_open"][branch]:
                rows.add(model.open[branch] == 0)

    def received(self, index: int) -> tuple[Any, Any]:
        """The active and reactive power that a use delivers to its head."""
        model, z = self.model, self.uses[index].z
        return model.p[index] - z.real * model.current[index], model.q[index] - z.imag * model.current[index]

    def arriving(self, index: int) -> Any:
        """The head's squared voltage while a use is chosen, and else zero."""
        model, use = self.model, self.uses[index]
        drop = 2 * (use.z.real * model.p[index] + use.z.imag * model.q[index]) - abs(use.z) ** 2 * model.current[index]
        return use.gain2 * model.sending[index] - drop

    def _add_flows(self) -> None:
        model, uses = self.model, self.uses
        add_variables(model, "current", {index: (0.0, use.current) for index, use in enumerate(uses)})
        add_variables(model, "p", {index: or_zero(*use.sent_active) for index, use in enumerate(uses)})
        add_variables(model, "q", {index: or_zero(*use.sent_reactive) for index, use in enumerate(uses)})
        add_variables(model, "sending", {index: (0.0, use.sending[1]) for index, use in enumerate(uses)})
        rows = Constraints(model, "use_ranges")
        one_way = self.bounds.flows_one_way
        for index, use in enumerate(uses):
            used, (active, reactive) = model.used[index], self.received(index)
            rows.add(model.current[index] <= use.current * used)
            for value, (low, high) in (
                (active, use.active), (reactive, use.reactive), (model.sending[index], use.sending),
                (self.arriving(index), use.arriving),
            ):  # fmt: skip
                rows.within(low * used, value, high * used)
            if not one_way:  # a chord above the cone, against losses invented to absorb reverse flow
                squares = sum(
                    (low + high) * power - low * high * used
                    for power, (low, high) in ((active, use.active), (reactive, use.reactive))
                )
                rows.add(use.arriving[0] * model.current[index] <= squares + MARGIN * used)

    def _add_voltages(self) -> None:
        model, voltage, arcs = self.model, self.bounds.voltage, self.arcs
        add_variables(model, "voltage", dict(enumerate(zip(voltage.low, voltage.high, strict=True))))
        rows = Constraints(model, "voltage_copies")
        # The squared voltage at an arc's tail while its branch is closed, either way.
        self._while_closed: dict[int, Any] = {}
        for arc in range(len(arcs.tail)):
            bus = int(arcs.tail[arc])
            copies = sum(model.sending[index] for index in self.uses_of.get(arc, []))
            copies += sum(self.arriving(index) for index in self.uses_of.get(arc ^ 1, []))
            self._while_closed[arc] = copies
            opened = model.open[arc // 2]
            rows.within(
                float(voltage.low[bus]) * opened, model.voltage[bus] - copies, float(voltage.high[bus]) * opened
            )
        for bus in self.fed:
            rows.add(model.voltage[bus] == sum(self.arriving(index) for index in self.uses_into(bus)))

    def uses_into(self, bus: int) -> list[int]:
        return [index for arc in self.arcs.into[bus] for index in self.uses_of.get(arc, [])]

    def uses_out_of(self, bus: int) -> list[int]:
        return [index for arc in self.arcs.out_of[bus] for index in self.uses_of.get(arc, [])]

    def _add_balance(self) -> dict[int, tuple[Any, Any]]:
        """Kirchhoff's current law in powers. Returns what each source supplies."""
        model, grid, arcs = self.model, self.grid, self.arcs
        shunts: dict[int, list[tuple[complex, Any]]] = defaultdict(list)
        for arc, closed_voltage in self._while_closed.items():
            bus, branch = int(arcs.tail[arc]), grid.branch[arc // 2]
            if arcs.tail_shunt[arc]:
                shunts[bus].append((complex(arcs.tail_shunt[arc]), closed_voltage))
            if branch["live_bus"] == bus:
                shunts[bus].append((complex(branch["open_shunt"]), model.voltage[bus] - closed_voltage))
        self._iron_loss = sum(shunt.real * voltage for at_bus in shunts.values() for shunt, voltage in at_bus)
        rows, supplied = Constraints(model, "balance"), {}
        for bus, (load, own_shunt) in enumerate(
            zip(grid.bus["load"].tolist(), grid.bus["shunt"].tolist(), strict=True)
        ):
            drawn = [*shunts[bus], (own_shunt, model.voltage[bus])]
            leaving = self.uses_out_of(bus)
            active = load.real + sum(y.real * v for y, v in drawn) + sum(model.p[index] for index in leaving)
            reactive = load.imag - sum(y.imag * v for y, v in drawn) + sum(model.q[index] for index in leaving)
            if bus in model.unit:
                active -= grid.unit_power * model.unit[bus]
            if arcs.is_source[bus]:
                supplied[bus] = active, reactive
                continue
            entering = [self.received(index) for index in self.uses_into(bus)]
            rows.add(sum(power[0] for power in entering) == active)
            rows.add(sum(power[1] for power in entering) == reactive)
        return supplied

    def add_cones(self) -> None:
        """Keep the perspective cones themselves, for a solver that takes them."""
        model, rows = self.model, Constraints(self.model, "cones")
        for index, use in enumerate(self.uses):
            rows.add(
                model.p[index] ** 2 + model.q[index] ** 2 <= use.gain2 * model.current[index] * model.sending[index]
            )

    def choices(self) -> Iterator[Choice]:
        model, uses = self.model, self.uses

        def parts(indices: list[int], key: Callable[[Use], Any]) -> list[list[Any]]:
            grouped = defaultdict(list)
            for index in indices:
                grouped[key(uses[index])].append(model.used[index])
            return [grouped[value] for value in sorted(grouped)]

        for branch in range(len(self.grid.branch)):
            forward, backward = ([model.used[i] for i in self.uses_of.get(2 * branch + way, [])] for way in (0, 1))
            yield [forward, [model.open[branch]], backward]
            if forward and backward:
                yield [[model.open[branch]], forward + backward]
        for bus in self.fed:
            yield parts(self.uses_into(bus), lambda use: use.units)
            if any(uses[index].option for index in self.uses_into(bus)):
                yield parts(self.uses_into(bus), lambda use: (use.rank, use.option))
        for bus in model.unit:
            yield [[model.unit[bus]], [model.no_unit[bus]]]
        for source in model.supplied_p:
            yield [[model.size[size]] for size in range(*self.grid.bus[["first_size", "end_size"]][source])]

    @cached_property
    def _columns(self) -> _Columns:
        return _Columns(*(self.columns(self.model.component(name).values()) for name in _Columns._fields))

    @cached_property
    def _gain2(self) -> NDArray:
        return np.array([use.gain2 for use in self.uses])

    @cached_property
    def _steepest(self) -> NDArray:
        """No plan has |S| / v above this, and steeper tangents would only spoil the scaling."""
        return np.array([1.001 * (use.current / use.gain2 / use.sending[0]) ** 0.5 for use in self.uses])

    def _tangents(self, at: NDArray, slope: NDArray) -> Rows:
        """current ≥ 2 slope · (p, q) − |slope|² × the voltage sent, for the uses `at`."""
        columns = self._columns
        return rows_of_width(
            np.column_stack([columns.current[at], columns.p[at], columns.q[at], columns.sending[at]]),
            np.column_stack([np.ones(len(at)), -2 * slope.real, -2 * slope.imag, np.abs(slope) ** 2 * self._gain2[at]]),
        )

    def first_planes(self, plans: Sequence[Candidate]) -> Rows:
        low, high = (np.array([complex(use.active[end], use.reactive[end]) for use in self.uses]) for end in (0, 1))
        every = np.arange(len(self.uses))
        return stack(*(self._tangents(every, low + share * (high - low)) for share in (0.0, 0.2)))

    def planes_at(self, x: NDArray, scale: float) -> Rows:
        """Tangents at `scale` times the flows of the uses that an integral `x` has chosen."""
        columns = self._columns
        at = np.flatnonzero(x[columns.used] > 0.5)
        power, sent = x[columns.p[at]] + 1j * x[columns.q[at]], x[columns.sending[at]] * self._gain2[at]
        return self._tangents(at, scale * power / sent)

    @cached_property
    def _worth(self) -> NDArray:
        """About what a unit of each use's squared current adds to the objective."""
        z = np.array([use.z for use in self.uses], complex)
        return (z.real + 0.1 * np.abs(z)) * self.grid.loss_price * self.grid.goal.cost_weight

    def separate(self, x: NDArray, tolerance: float) -> Rows:
        columns = self._columns
        power, sent = x[columns.p] + 1j * x[columns.q], x[columns.sending] * self._gain2
        slope = power / np.maximum(sent, 1e-6)
        slope *= np.minimum(1, self._steepest / np.maximum(np.abs(slope), 1e-12))
        missing = 2 * (slope * power.conjugate()).real - np.abs(slope) ** 2 * sent - x[columns.current]
        overloaded = x[columns.current] + missing > self.matrix.high[columns.current] * x[columns.used] * 1.00001
        # Where losses cost nothing, they still matter to the limits.
        matters = (
            (missing * self._worth > tolerance) | overloaded | (missing > 1e-3 * x[columns.current]) & self._bounded
        )
        at = np.flatnonzero(matters & (missing > 1e-7))
        return stack(self._tangents(at, slope[at]), self._substation_planes(x))

    @cached_property
    def _bounded(self) -> bool:
        return not self._worth.any()

    def _substation_planes(self, x: NDArray) -> Rows:
        model, planes = self.model, []
        for source in model.supplied_p:
            sizes = range(*self.grid.bus[["first_size", "end_size"]][source])
            columns = self.columns(
                [model.supplied_p[source], model.supplied_q[source], *(model.size[s] for s in sizes)]
            )
            power, capacity = x[columns[:2]], self.grid.size["capacity"][sizes] * (1 + MARGIN)
            if np.hypot(*power) > capacity @ x[columns[2:]] + 1e-6:
                planes.append((columns, np.append(-power / np.hypot(*power), capacity), 0.0))
        return rows_of(planes)

    @cached_property
    def _unit_columns(self) -> NDArray:
        return self.columns(self.model.unit.values())

    def decisions(self, x: NDArray) -> NDArray:
        columns = np.concatenate([self._columns.used, self._unit_columns])
        return columns[x[columns] > 0.5]

    def decode(self, x: NDArray) -> Candidate:
        choice = np.full(len(self.grid.branch), OPEN, np.int16)
        for index in np.flatnonzero(x[self._columns.used] > 0.5):
            choice[self.uses[index].arc // 2] = self.uses[index].option
        likeliest = np.argsort(-x[self._unit_columns], kind="stable")[: self.grid.units]
        return Candidate(choice, np.array(list(self.model.unit), np.int32)[likeliest])

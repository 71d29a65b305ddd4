"""The arc model: a binary, flows, a squared current and a voltage copy for each way to use each branch."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc import devices, limits, power_flow, substations, topology
from radialopt.models.arc.frame import frames_of
from radialopt.models.arc.interruption import add_interruption
from radialopt.models.arc.planes import CurveLines, LossPlanes, violated_capacities
from radialopt.models.arc.terms import Terms
from radialopt.models.arc.uses import Use
from radialopt.models.arcs import arc_of, branch_of
from radialopt.models.blocks import add_objective, add_switching_cap
from radialopt.models.ranges.whole import Ranges
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.models.rows import Rows, stack
from radialopt.validation.devices import Unit
from radialopt.validation.levels import Level, first_levels
from radialopt.validation.network import OPEN, Candidate


class ArcModel(Relaxation):
    name = "arc"

    def __init__(
        self, ranges: Ranges, check_time: Callable[[], None] = lambda: None, levels: Sequence[Level] | None = None
    ) -> None:
        """`ranges` are those of all periods. Each period with hours must be in just one of the priced `levels`."""
        self.levels = levels or ([ranges.level] if ranges.grid.is_steady else first_levels(ranges.grid))
        super().__init__(ranges, check_time)

    def build(self) -> None:
        frames = frames_of(self.model, self.ranges, self.levels)
        self.frame = frame = frames[0]  # any would do for the rows of the plan
        self._named_columns: dict[str, NDArray] = {}
        self._planes_of: dict[int, LossPlanes | CurveLines] = {}
        topology.add_states(frame)
        for each in frames:
            power_flow.add_flows(each)
            power_flow.add_voltages(each)
        devices.add_generators(frame)
        devices.add_banks(frame)
        supplied, all_shunts, losses = [], [], 0
        for each in frames:
            power_flow.add_gross_ranges(each)
            all_shunts.append(shunts := power_flow.branch_shunts(each))
            supplied.append(power_flow.add_balance(each, shunts))
            limits.add_supply_limits(each, supplied[-1])
            limits.add_end_currents(each)
            power_flow.add_power_factors(each)
            losses += each.level.loss_price * power_flow.active_loss(each, shunts)  # (A40)
        topology.add_tree(frame)
        topology.add_feeder_cap(frame)
        add_switching_cap(self.model, self.grid, self.closed)
        # (A12)
        capital = sum(use.capital * self.model.used[index] for index, use in enumerate(frame.uses))
        capital += substations.add_substations(frame, supplied) + devices.device_capital(frame)
        self.terms = terms = Terms(frame, self.ranges, all_shunts, capital, losses, add_interruption(frame))
        add_objective(self.model, self.grid.goal, capital, losses, terms.interruption, terms.add_goal())

    def cones(self) -> Iterator[Any]:
        """For a solver that takes them. They are no rows of `model`, which stays linear."""
        for each in self.frame.levels:
            yield from power_flow.cones(each)

    def choices(self) -> Iterator[Choice]:
        model, frame = self.model, self.frame
        for branch in range(len(self.grid.branch)):
            forward, backward = (
                [model.used[index] for index in frame.uses_of(arc_of(branch, is_backward))]
                for is_backward in (False, True)
            )
            yield [forward, [model.open[branch]], backward]
            if forward and backward:
                yield [[model.open[branch]], forward + backward]
        for bus in frame.fed_buses:
            yield self._feeds_of(bus, by=lambda use: use.units)
            if self.grid.banks:
                yield self._feeds_of(bus, by=lambda use: use.banks)
            if any(frame.uses[index].option for index in frame.uses_into(bus)):
                yield self._feeds_of(bus, by=lambda use: (use.rank, use.option))
        for bus in model.component("unserved") or ():
            yield [[model.unserved[bus]], [model.used[index] for index in frame.uses_into(bus)]]
        for bus in model.unit:
            yield [[model.unit[bus]], [model.no_unit[bus]]]
        for bus in model.component("no_bank") or ():
            yield [[model.no_bank[bus]], *([model.bank[bus, size]] for size in range(len(self.grid.bank)))]
        for source in frame.block.supplied_p:
            yield [[model.size[size]] for size in frame.sizes_of(source)]

    def _feeds_of(self, bus: int, by: Callable[[Use], Any]) -> Choice:
        parts = defaultdict(list)
        for index in self.frame.uses_into(bus):
            parts[by(self.frame.uses[index])].append(self.model.used[index])
        return [parts[key] for key in sorted(parts)]

    @property
    def _planes(self) -> list[LossPlanes | CurveLines]:
        """A user may ask for a further term at any time."""
        parts: list[tuple[type, Any]] = [(LossPlanes, each) for each in self.frame.levels]
        parts += [(CurveLines, each) for each in self.terms.curved]
        for kind, part in parts:
            if id(part) not in self._planes_of:
                self._planes_of[id(part)] = kind(part, self)
        return [self._planes_of[id(part)] for _, part in parts]

    def first_planes(self, plans: Sequence[Candidate]) -> Rows:
        return stack(*(planes.first() for planes in self._planes))

    def planes_at(self, x: NDArray, scale: float) -> Rows:
        """Tangents at `scale` times the flows of the uses that an integral `x` has chosen."""
        return stack(*(planes.near(x, scale) for planes in self._planes))

    def separate(self, x: NDArray, tolerance: float) -> Rows:
        return stack(
            *(planes.violated(x, tolerance / len(self.levels)) for planes in self._planes),
            *(violated_capacities(each, self, x) for each in self.frame.levels),
        )

    def _columns_of(self, *names: str) -> NDArray:
        """Of those of these components that the model has."""
        for name in names:
            if name not in self._named_columns:
                variables = self.model.component(name)
                self._named_columns[name] = self.columns(() if variables is None else variables.values())
        return np.concatenate([self._named_columns[name] for name in names])

    def closed(self, branch: int) -> Any:
        return self.model.closed[branch]

    def decisions(self, x: NDArray) -> NDArray:
        # Sizes are settled with a node's bound, which holds only for that node's substations and user's binaries.
        names = "used", "unserved", "unit", "bank", "no_bank"
        columns = self.binaries if self.grid.unit.is_sized else self._columns_of(*names)
        return columns[x[columns] > 0.5]

    def decode(self, x: NDArray) -> Candidate:
        grid = self.grid
        choice = np.full(len(grid.branch), OPEN, np.int16)
        for index in np.flatnonzero(x[self._columns_of("used")] > 0.5):
            use = self.frame.uses[index]
            choice[branch_of(use.arc)] = use.option
        likeliest = np.argsort(-x[self._columns_of("unit")], kind="stable")[: grid.units]
        plan = Candidate(choice, grid.placed(grid.sites[likeliest]))
        if grid.unit.is_sized:
            p, q = (
                x[columns[likeliest]] if len(columns := self._columns_of(name)) else np.zeros(grid.units)
                for name in ("unit_p", "unit_q")
            )
            plan.devices["output"][: grid.units] = allowed_outputs(grid.unit, p, q)
        if grid.banks:
            shares = x[self._columns_of("bank")].reshape(len(grid.bank_sites), -1)
            likeliest = np.argsort(-shares.max(axis=1), kind="stable")[: grid.banks]
            banks, shares = plan.devices[grid.units :], shares[likeliest]
            banks["bus"] = grid.bank_sites[likeliest]
            banks["output"] = 1j * grid.bank["output"][shares.argmax(axis=1)] * (shares.max(axis=1) > 0.5)
        return plan


def allowed_outputs(unit: Unit, p: NDArray, q: NDArray) -> NDArray:
    """A solver keeps the ranges of the sizes, and the cap on their sum, only within its tolerance."""
    p = np.clip(p, unit.least, unit.most)
    if (excess := p.sum() - unit.total) > 0 and (spare := (p - unit.least).sum()):
        p = p - (p - unit.least) * min(1.0, excess / spare)
    return p + 1j * np.clip(q, unit.least_slope * p, unit.most_slope * p)

"""The variables of one plan in a Pyomo model, by the names of the case."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import pyomo.environ as pyo

from radialopt.cases.errors import InputError
from radialopt.models.arc.frame import Frame
from radialopt.models.arc.model import ArcModel
from radialopt.models.arcs import arc_of, branch_of
from radialopt.models.linked import LinkedModel
from radialopt.models.relaxation import Relaxation
from radialopt.validation.levels import FEW_PERIODS
from radialopt.validation.network import Network

_MOST_VALUES = 20_000  # periods × uses; such a model takes about ten seconds to build


class NamedUse(NamedTuple):
    """One way to use a branch, by the names of the case."""

    branch: str
    tail: str  # the bus that feeds
    head: str
    conductor: str | None
    generators: int  # behind the branch


class Variables:
    def __init__(self, network: Network, relaxation: Relaxation) -> None:
        self._network, self._relaxation = network, relaxation
        self.pyomo: pyo.ConcreteModel = relaxation.model

    @property
    def base_kva(self) -> float:
        """The power that is 1 pu."""
        return self._network.base_kva

    @cached_property
    def uses(self) -> tuple[NamedUse, ...]:
        """What each index of the arc model's `used`, `p`, `q` and `current2` stands for."""
        frame, network, named = self._arc_frame("uses"), self._network, []
        for use in frame.uses:
            branch, ends = branch_of(use.arc), (frame.arcs.tail[use.arc], frame.arcs.head[use.arc])
            tail, head = (network.bus_ids[bus] for bus in ends)
            conductor = network.conductor_names[branch][use.option] if network.conductor_names[branch] else None
            named.append(NamedUse(network.branch_ids[branch], tail, head, conductor, use.units))
        return tuple(named)

    def closed(self, branch: str | int) -> Any:
        """The variable that is 1 where the branch is closed."""
        self._check_one_plan("closed")
        return self.pyomo.closed[self._find("branch", self._network.branch_index, branch)]

    def conductor(self, branch: str | int, name: str) -> Any:
        """An expression that is 1 where the branch is closed with this conductor."""
        frame, index = self._arc_frame("conductor"), self._find("branch", self._network.branch_index, branch)
        options = {choice: option for option, choice in enumerate(self._network.conductor_names[index])}
        wanted = self._find(f"conductor for branch {branch} named", options, name)
        uses = frame.uses_of(arc_of(index)) + frame.uses_of(arc_of(index, is_backward=True))
        return self.pyomo.never + sum(self.pyomo.used[at] for at in uses if frame.uses[at].option == wanted)

    def generator(self, bus: str | int) -> Any:
        """The variable that is 1 where the bus gets a generator."""
        return self._arc_frame("generator").model.unit[self._site("generator", "unit", bus)]

    def generator_kw(self, bus: str | int) -> Any:
        """An expression for the size of the bus's generator, which is 0 where it gets none."""
        active = self._arc_frame("generator_kw").sizes.active
        return self.base_kva * active[self._site("generator", "unit", bus)]

    def generator_kvar(self, bus: str | int) -> Any:
        """An expression for the reactive power of the bus's generator."""
        reactive = self._arc_frame("generator_kvar").sizes.unit_reactive
        return self.pyomo.never + self.base_kva * reactive[self._site("generator", "unit", bus)]

    def capacitor(self, bus: str | int) -> Any:
        """An expression that is 1 where the bus gets a capacitor bank."""
        model, site = self._arc_frame("capacitor").model, self._site("capacitor", "no_bank", bus)
        return 1 - model.no_bank[site]

    def capacitor_kvar(self, bus: str | int) -> Any:
        """An expression for the size of the bus's capacitor bank, which is 0 where it gets none."""
        model, site = self._arc_frame("capacitor_kvar").model, self._site("capacitor", "no_bank", bus)
        sizes = sorted(self._network.case.capacitors.sizes_kvar)  # type: ignore[union-attr]
        return sum(kvar * model.bank[site, size] for size, kvar in enumerate(sizes))

    def _site(self, device: str, component: str, bus: str | int) -> int:
        sites = self.pyomo.component(component) or ()
        return self._find(f"{device} site", {self._network.bus_ids[site]: site for site in sites}, bus)

    def voltage_squared(self, bus: str | int, period: str | int | None = None) -> Any:
        """The variable for the square of the bus's voltage, in pu. With several periods, name one."""
        self._arc_frame("voltage_squared")
        return self.period(period).voltage2[self._find("bus", self._network.bus_index, bus)]

    @cached_property
    def levels(self) -> tuple[tuple[str, ...], ...]:
        """The periods that each block of `pyomo.level` stands for. Empty where the model has no such blocks."""
        periods = self._network.case.periods
        frames = () if self._network.grid.is_steady else self._arc_frame("levels").levels
        return tuple(tuple(periods[at].id for at in frame.level.periods) for frame in frames)

    def period(self, period: str | int | None = None) -> pyo.Block:
        """The block with one period's `p`, `q`, `current2`, `voltage2` and so on. A lone period needs no name."""
        case, frames = self._network.case, self._arc_frame("period").levels
        if period is None:
            if len(case.periods) > 1:
                raise InputError(f"{case.name} has {len(case.periods):,} periods, so name one with period=")
            return frames[0].block
        at = self._find("period", {each.id: at for at, each in enumerate(case.periods)}, period)
        for frame in frames:
            if frame.level.periods.tolist() == [at]:
                return frame.block
        raise InputError(
            f"period {period} has no variables of its own: a model of {case.name} has room for "
            f"{most_periods(self._network)} periods, so its {len(case.periods):,} are grouped. Use fewer periods"
        )

    def _check_one_plan(self, wanted: str) -> None:
        if isinstance(self._relaxation, LinkedModel):
            has = f"the model of {self._relaxation.timeline.words} has"
            raise InputError(f"{has} no {wanted} as a whole; model.step(id) has the variables of each step")

    def _arc_frame(self, wanted: str) -> Frame:
        self._check_one_plan(wanted)
        if not isinstance(self._relaxation, ArcModel):
            raise InputError(f"the segment model has no {wanted}; build the arc model for that")
        return self._relaxation.frame

    def _find(self, kind: str, index: Mapping[str, int], name: str | int) -> int:
        if str(name) not in index:
            raise InputError(f"{self._network.case.name} has no {kind} {name}")
        return index[str(name)]


def most_periods(network: Network) -> int:
    """Up to which each is a level of its own."""
    grid = network.grid
    return max(FEW_PERIODS, _MOST_VALUES // (2 * len(grid.option) * (grid.units + 1) * (grid.banks + 1)))

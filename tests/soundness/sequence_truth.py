"""Every sequence of a small case, priced from the definitions. It shares nothing with the product but the case."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from radialopt import Cost, Period, Plan

OPEN = -1
EDGE = 1e-5  # a plan that is this near a limit may fall on either side of it


class TooNear(Exception):
    """The case has a plan on the edge of a limit."""


class Devices(NamedTuple):
    unit: str | None
    bank: str | None


class Run(NamedTuple):
    """A plan that keeps the limits of one step."""

    options: tuple  # by branch: its conductor's place, or OPEN
    closed: tuple  # by branch; one between buses that are left out is as it is today
    supplied: tuple  # by source, the greatest kVA
    cost: float  # its running costs, at their present value
    loss: float
    deviation: float  # the greatest


def grown_tree(case, closed):
    """Each served bus after its parent, with that parent and the branch between them. None if there is a loop."""
    tree, left = {bus.id: None for bus in case.buses if bus.is_source}, set(closed)
    while edge := [at for at in left if {case.branches[at].from_bus, case.branches[at].to_bus} & set(tree)]:
        near, far = case.branches[edge[0]].from_bus, case.branches[edge[0]].to_bus
        if near in tree and far in tree:
            return None
        tree.update({far: (near, edge[0])} if near in tree else {near: (far, edge[0])})
        left.remove(edge[0])
    return None if left else tree


def half_shunt(case, branch):
    """In kVA at 1 pu."""
    return complex(branch.g_us, branch.b_us) * case.voltage_kv**2 / 2000


def load_flow(case, tree, ohms, loads):
    """By bus, the voltage in pu and the current into it, in kVA at 1 pu; and the series current of its branch."""
    lines = {bus: case.branches[link[1]] for bus, link in tree.items() if link}
    shunts = {bus.id: complex(bus.shunt_kw, -bus.shunt_kvar) for bus in case.buses}
    for line in lines.values():
        shunts[line.from_bus] += half_shunt(case, line) / line.ratio**2
        shunts[line.to_bus] += half_shunt(case, line)
    # The ratio at the parent's end, and that at the bus's own.
    turns = {bus: (line.ratio, 1) if line.to_bus == bus else (1, line.ratio) for bus, line in lines.items()}
    voltage, series = dict.fromkeys(tree, complex(case.source_voltage_pu)), {}
    for _ in range(100):
        before = dict(voltage)
        current = {bus: (loads[bus] / voltage[bus]).conjugate() + shunts[bus] * voltage[bus] for bus in tree}
        for bus, (near, far) in reversed(turns.items()):
            series[bus] = far * current[bus]
            current[tree[bus][0]] += series[bus] / near
        for bus, (near, far) in turns.items():
            voltage[bus] = far * (voltage[tree[bus][0]] / near - ohms[bus] * series[bus] / (1000 * case.voltage_kv**2))
        if max(abs(voltage[bus] - before[bus]) for bus in tree) < 1e-13:
            return voltage, current, series
    return None


def rated_and_lost(case, bus, line, ohms, voltage, series):
    """The greatest amperes along the branch that feeds a bus, and the kW that it loses."""
    half, ends = half_shunt(case, line), (voltage[line.from_bus] / line.ratio, voltage[line.to_bus])
    onward = series if line.to_bus == bus else -series
    greatest = max(abs(onward + half * ends[0]), abs(onward), abs(onward - half * ends[1]))
    lost = ohms.real * abs(series) ** 2 / (1000 * case.voltage_kv**2) + half.real * sum(abs(end) ** 2 for end in ends)
    return greatest / (math.sqrt(3) * case.voltage_kv), lost


def is_within(value, limit):
    if limit and abs(value - limit) < EDGE * limit:
        raise TooNear
    return value <= limit


class Steps:
    """The feasible plans of each step, for each placing of the devices."""

    def __init__(self, case):
        self.case, self.cost = case, case.cost or Cost()
        self.periods = case.periods or (Period(id="always", hours=1),)
        self.hours, self.yearly = sum(period.hours for period in self.periods), 1 / (1 + self.cost.discount_rate)
        self.ids = [each.id for each in case.stages or case.periods]
        self.ends = list(itertools.accumulate(stage.years for stage in case.stages))
        self.starts = [0, *self.ends[:-1]] if case.stages else [0] * len(self.ids)
        wires = {wire.name: wire for wire in case.conductors}
        self.wires = [[wires[name] for name in branch.allowed_conductors] or [None] for branch in case.branches]
        is_unstated_tree = all(branch.closed is None for branch in case.branches) and not case.has_loops()
        self.today = [is_unstated_tree or bool(branch.closed) for branch in case.branches]
        self.sources = [bus for bus in case.buses if bus.is_source]
        units = case.generators.buses if case.generators else [None]
        banks = [None, *case.capacitors.buses] if case.capacitors else [None]
        self.trees = [
            (closed, tree)
            for count in range(len(case.buses))
            for closed in itertools.combinations(range(len(case.branches)), count)
            if (tree := grown_tree(case, closed))
        ]
        self.runs = {
            devices: [list(self._runs(at, devices)) for at in range(len(self.ids))]
            for devices in itertools.starmap(Devices, itertools.product(units, banks))
        }

    def _peak(self, loads):
        """The period of the highest load that has hours. Ties go to the least generation."""
        has_generation = bool(self.case.generators or any(bus.generation_kw for bus in self.case.buses))

        def height(period):
            kw = sum(loads[bus.id].real * period.factors.get(bus.profile, 1) for bus in self.case.buses)
            return kw, -period.factors.get("generation", 1) * has_generation

        return max((period for period in self.periods if period.hours), key=height)

    def _own_loads(self, at):
        case = self.case
        growth = (1 + case.growth.rate) ** (self.ends[at] if case.stages else case.growth.year)
        given = {row.bus: complex(row.p_kw, row.q_kvar) for row in case.stage_loads if row.stage == self.ids[at]}
        return {bus.id: given.get(bus.id, complex(bus.p_kw, bus.q_kvar) * growth) for bus in case.buses}

    def _runs(self, at, devices):
        case, loads = self.case, self._own_loads(at)
        needed = {bus.id for bus in case.buses if not bus.optional or loads[bus.id] or bus.generation_kw}
        for used, tree in self.trees:
            closed = tuple(
                index in used or (self.today[index] and not {each.from_bus, each.to_bus} & set(tree))
                for index, each in enumerate(case.branches)
            )
            is_allowed = all(
                each.switchable or each.closed == own for each, own in zip(case.branches, closed, strict=True)
            )
            if is_allowed and (needed | set(filter(None, devices))) <= set(tree):
                ways = [range(len(wires)) if index in used else [OPEN] for index, wires in enumerate(self.wires)]
                for options in itertools.product(*ways):
                    if figures := self._figures(at, tree, options, loads, devices):
                        yield Run(options, closed, *figures)

    def _figures(self, at, tree, options, own_loads, devices):
        case, cost, fed = self.case, self.cost, {bus: link[1] for bus, link in tree.items() if link}
        lines = {bus: (case.branches[index], self.wires[index][options[index]]) for bus, index in fed.items()}
        ohms = {
            bus: complex(wire.r_ohm_km, wire.x_ohm_km) * line.length_km if wire else complex(line.r_ohm, line.x_ohm)
            for bus, (line, wire) in lines.items()
        }
        supplied, yearly, mean_loss, deviation = np.zeros(len(self.sources)), 0.0, 0.0, 0.0
        peak = self._peak(own_loads)
        for period in self.periods if case.stages else [self.periods[at]]:
            drawn = {bus.id: own_loads[bus.id] * period.factors.get(bus.profile, 1) for bus in case.buses}
            sun, share = period.factors.get("generation", 1), period.hours / self.hours
            loads = {bus.id: drawn[bus.id] - sun * bus.generation_kw for bus in case.buses}
            if devices.unit:
                loads[devices.unit] -= sun * case.generators.p_kw
            if devices.bank:
                loads[devices.bank] -= 1j * case.capacitors.sizes_kvar[0]
            if not (solved := load_flow(case, tree, ohms, loads)):
                return None
            voltage, current = ({bus: abs(value) for bus, value in each.items()} for each in solved[:2])
            carried = {
                bus: rated_and_lost(case, bus, line, ohms[bus], solved[0], solved[2][bus])
                for bus, (line, _) in lines.items()
            }
            limits = [(case.limits.vmin_pu, min(voltage.values())), (max(voltage.values()), case.limits.vmax_pu)]
            limits += [
                (carried[bus][0], wire.ampacity_a if wire else line.ampacity_a or math.inf)
                for bus, (line, wire) in lines.items()
            ]
            if not all(itertools.starmap(is_within, limits)):
                return None
            supplied = np.maximum(supplied, [voltage[bus.id] * current[bus.id] for bus in self.sources])
            deviation = max(deviation, *(abs(each - 1) for each in voltage.values()))
            loss = sum(lost for _, lost in carried.values())
            mean_loss += share * loss
            yearly += loss * (8760 * share * cost.energy_price_per_kwh + (period is peak) * cost.demand_price_per_kw)
            behind = {bus: drawn[bus].real for bus in tree}
            for bus in reversed(fed):
                behind[tree[bus][0]] += behind[bus]
                line, wire = lines[bus]
                if wire:
                    unsupplied = wire.failures_per_km_year * wire.repair_h * behind[bus]
                    upkeep = wire.maintenance_per_km_year + cost.interruption_price_per_kwh * unsupplied
                    yearly += share * line.length_km * upkeep
        for source, kva in zip(self.sources, supplied, strict=True):
            if not any([is_within(kva, capacity) for capacity, _ in self.sizes(source)]):  # noqa: C419
                return None
        first, last = self.starts[at], self.ends[at] if case.stages else cost.horizon_years
        counted = sum(self.yearly**year * max(min(year, last) - max(year - 1, first), 0) for year in range(1, 100))
        of_time = (last - first) / self.ends[-1] if case.stages else 1
        return tuple(supplied), counted * yearly, of_time * self.hours * mean_loss, deviation

    def sizes(self, source):
        """Each capacity with its price; the first is to buy nothing."""
        offers = [each for each in self.case.substations if each.bus == source.id]
        own = source.capacity_kva or (0.0 if offers else math.inf)
        return [(own, 0.0), *((own + each.capacity_kva, each.cost) for each in offers)]

    @property
    def count(self):
        return sum(math.prod(map(len, by_step)) for by_step in self.runs.values())


class Sequences:
    """A row for each sequence of feasible plans. Its `objective` is infinite if it breaks a rule between the steps."""

    def __init__(self, steps):
        self.steps, self.case = steps, steps.case
        self.rows = [
            (devices, np.indices(list(map(len, runs))).reshape(len(runs), -1))
            for devices, runs in steps.runs.items()
            if all(runs)
        ]
        parts = [self._priced(*each) for each in self.rows]
        self.terms = {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())}
        self.keeps_rules, self.objective = self.terms.pop("keeps_rules", np.zeros(0, bool)), np.zeros(0)
        if parts:
            weights = self.case.objective.weights or {"cost" if self.case.cost else "loss": 1}
            self.value = sum(weight * self.terms[name] for name, weight in weights.items())
            for name, cap in self.case.objective.caps.items():
                if name != "operations" and (abs(self.terms[name] - cap) < 0.1 * EDGE * cap).any():
                    raise TooNear
                self.keeps_rules &= self.terms[name] <= cap
            self.objective = np.where(self.keeps_rules, self.value, math.inf)
        self.optimum = float(self.objective.min(initial=math.inf))

    def _priced(self, devices, picks):
        """Walk through the steps, with what each sequence owns and how its switches stand."""
        steps, case, cost, count = self.steps, self.case, self.steps.cost, picks.shape[1]
        tables = [Run(*map(np.array, zip(*runs, strict=True))) for runs in steps.runs[devices]]
        walk = [Run(*(column[own] for column in table)) for table, own in zip(tables, picks, strict=True)]
        discounts, invested, keeps = (
            [steps.yearly**start for start in steps.starts],
            np.zeros(count),
            np.ones(count, bool),
        )
        operations, sources = np.zeros(count, int), {bus.id for bus in steps.sources}
        for index, (branch, wires) in enumerate(zip(case.branches, steps.wires, strict=True)):
            prices = np.array([_price(branch, wire) for wire in wires])
            owned, has_bay = np.full(count, OPEN), np.zeros(count, bool)
            was_closed, own = steps.today[index], np.zeros(count, int)
            for run, discount in zip(walk, discounts, strict=True):
                option, is_used = run.options[:, index], run.options[:, index] != OPEN
                is_bought = is_used & (owned == OPEN) & ~((option == 0) & branch.existing & bool(case.stages))
                keeps &= ~is_used | (owned == OPEN) | (owned == option)
                owned = np.where(is_bought, option, owned)
                invested += discount * is_bought * prices[option]
                if {branch.from_bus, branch.to_bus} & sources:
                    invested += discount * cost.feeder_cost * (is_used & ~has_bay)
                    has_bay |= is_used
                own, was_closed = own + (run.closed[:, index] != was_closed), run.closed[:, index]
            operations += own
            keeps &= case.limits.max_per_switch is None or own <= case.limits.max_per_switch
        keeps &= case.limits.max_switching is None or operations <= case.limits.max_switching
        for place, source in enumerate(steps.sources):
            (own_kva, _), *offers = steps.sizes(source)
            least = np.where(np.all([run.supplied[:, place] <= own_kva for run in walk], axis=0), 0.0, math.inf)
            for (kva, price), bought in itertools.product(offers, range(len(walk))):
                carried = [run.supplied[:, place] <= (kva if at >= bought else own_kva) for at, run in enumerate(walk)]
                least = np.where(np.all(carried, axis=0), np.minimum(least, discounts[bought] * price), least)
            invested += least
        invested += case.generators.p_kw * case.generators.cost_per_kw if devices.unit else 0.0
        invested += case.capacitors.offers[0][1] if devices.bank else 0.0
        return {
            "cost": cost.capital_rate * invested + sum(run.cost for run in walk),
            "loss": sum(run.loss for run in walk),
            "greatest_deviation": np.max([run.deviation for run in walk], axis=0),
            "operations": operations,
            "keeps_rules": keeps,
        }

    def plans(self, row):
        for devices, picks in self.rows:
            if row < picks.shape[1]:
                runs = self.steps.runs[devices]
                return [self._plan(own[pick], devices) for own, pick in zip(runs, picks[:, row], strict=True)]
            row -= picks.shape[1]
        raise IndexError(row)

    def _plan(self, run, devices):
        lines = list(zip(self.case.branches, self.steps.wires, run.options, run.closed, strict=True))
        return Plan(
            closed=[branch.id for branch, _, _, is_closed in lines if is_closed],
            conductors={branch.id: wires[at].name for branch, wires, at, _ in lines if at != OPEN and wires[at]},
            generators=[devices.unit] if devices.unit else [],
            capacitors={devices.bank: self.case.capacitors.sizes_kvar[0]} if devices.bank else {},
        )


def _price(branch, wire):
    if wire is None or (branch.existing and wire.name == branch.conductor):
        return 0.0
    is_replaced = branch.existing and wire.replacement_cost_per_km is not None
    return branch.length_km * (wire.replacement_cost_per_km if is_replaced else wire.cost_per_km)

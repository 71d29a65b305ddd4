"""A second load flow and a second pricing, written from the format's pages. They share no code with the package.

The unknowns are the complex voltages and series currents, so a branch may have no impedance. Newton's method follows
the solution from no load up to the full load. Units are kV, kVA and ohms; a current is in kVA / kV. Whatever varies
over time has the periods as its last axis.
"""

import math
from typing import NamedTuple

import numpy as np
from faults import simulated

from .extras import operations
from .shedding import dead_in, living_part, tripped


class Figures(NamedTuple):
    voltages_pu: dict  # these three hold a value for each period
    currents_a: dict
    losses_kw: np.ndarray
    loss_kw: float  # the mean
    capital: tuple  # the least and the most, where a source's power lies at the edge of a size
    losses: float
    interruption: float
    exposure: float  # the interruption cost if all of each branch's apparent power counted
    excesses: list  # the share by which each limit is passed; negative where it holds
    is_allowed: bool  # whether the case allows these devices and switches
    terms: dict

    @property
    def excess(self):
        return max(self.excesses) if self.is_allowed else 1.0

    @property
    def objective(self):
        return self.capital[1] + self.losses + self.interruption


class Circuit:
    def __init__(self, case, plan):
        self.whole, self.stubs = (case, plan), set()
        if case.fault or dead_in(case, plan):
            case, plan, self.stubs = living_part(case, plan)
        self.case, self.plan = case, plan
        self.at = at = {bus.id: index for index, bus in enumerate(case.buses)}
        self.closed = [branch for branch in case.branches if branch.id in plan.closed]
        self.kv = kv = np.array([bus.voltage_kv or case.voltage_kv for bus in case.buses])
        self.is_source = np.array([bus.is_source for bus in case.buses])
        self.hours = np.array([period.hours for period in case.periods] or [1.0])
        self.share = self.hours / self.hours.sum()
        drawn, generated = _tabled_powers(case)
        self.load, self.demand = drawn - generated, np.maximum(drawn.real, 0)
        running = (
            _profile(case, case.generators.profile) if case.generators and case.generators.count else 0 * self.hours
        )
        self.peak = _peak(self.hours, *_tabled_powers(self.whole[0]), running)
        self.units = {
            site: complex(
                plan.generator_kw.get(site, case.generators.p_kw or case.generators.min_p_kw),
                plan.generator_kvar.get(site, 0.0),
            )
            for site in plan.generators
        }
        for site, output in self.units.items():
            self.load[at[site]] -= output * running
        # In pu of each bus's level and of 1 kVA. A bus's row sums the currents that leave it.
        count = len(kv) + len(self.closed)
        self.matrix, self.branch_shunt = np.zeros((count, count), complex), np.zeros(len(kv), complex)
        self.z, self.half = {}, {}
        for branch in case.branches:
            near, far, wire = at[branch.from_bus], at[branch.to_bus], self.conductor(branch)
            ohms = complex(wire.r_ohm_km, wire.x_ohm_km) * branch.length_km if wire else 0j
            z = (ohms if branch.r_ohm is None else complex(branch.r_ohm, branch.x_ohm)) / (1000 * kv[far] ** 2)
            half = complex(branch.g_us, branch.b_us) / 2e6 * 1000 * kv[far] ** 2
            self.z[branch.id], self.half[branch.id] = z, half
            if branch.id in plan.closed:
                row = len(kv) + self.closed.index(branch)
                self.matrix[row, [near, far, row]] = 1 / branch.ratio, -1, -z
                self.matrix[[near, far], row] = 1 / branch.ratio, -1
                self.branch_shunt[[near, far]] += half / branch.ratio**2, half
            elif branch.live_end and half:
                seen = half + 1 / (z + 1 / half)
                self.branch_shunt[near if branch.live_end == "from" else far] += seen / (
                    branch.ratio**2 if branch.live_end == "from" else 1
                )
        own = np.array([complex(bus.shunt_kw, -bus.shunt_kvar) for bus in case.buses])
        for site, kvar in plan.capacitors.items():
            if case.capacitors.model == "admittance":
                own[at[site]] += 1j * kvar
            else:
                self.load[at[site]] -= 1j * kvar
        self.matrix[range(len(kv)), range(len(kv))] = own + self.branch_shunt

    def conductor(self, branch):
        name = self.plan.conductors.get(branch.id) or next(iter(self.case.conductor_choices(branch)), None)
        return next((wire for wire in self.case.conductors if wire.name == name), None)

    def solve(self):
        """Voltages and then currents, or None where the solution of some period ends before its full load."""
        matrix = self.matrix.copy()
        side, load = np.zeros((2, len(matrix), len(self.hours)), complex)
        load[: len(self.kv)] = self.load * ~self.is_source[:, None]
        for source in np.flatnonzero(self.is_source):
            matrix[source], matrix[source, source] = 0, 1
            bus = self.case.buses[source]
            side[source] = _profile(
                self.case, bus.voltage_profile, bus.source_voltage_pu or self.case.source_voltage_pu
            )
        state, reached, stride = np.linalg.solve(matrix, side), 0.0, 1.0
        while reached < 1 and stride > 1e-4 * (1 - reached) + 1e-9:
            share = min(reached + stride, 1.0)
            found = self._newton(matrix, side, share * load, state)
            state, reached, stride = (state, reached, stride / 4) if found is None else (found, share, 2 * stride)
        return state if reached == 1 else None

    def _newton(self, matrix, side, load, state):
        """Gives up unless the steps are short and shrink, so that it cannot jump to another solution."""
        buses, count, longest = len(self.kv), len(state), 0.2
        linear = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        re, im = np.arange(count), count + np.arange(count)
        for _ in range(40):
            voltage = np.where(load != 0, state, 1)
            error, slope = matrix @ state + np.conj(load / voltage) - side, -np.conj(load / voltage**2).T
            jacobian = np.tile(linear, (len(slope), 1, 1))
            for row, column, part in (
                (re, re, slope.real),
                (re, im, slope.imag),
                (im, re, slope.imag),
                (im, im, -slope.real),
            ):
                jacobian[:, row, column] += part
            step = np.linalg.solve(jacobian, -np.vstack([error.real, error.imag]).T[..., None])[..., 0].T
            state = state + step[:count] + 1j * step[count:]
            length = np.abs((step[:buses] + 1j * step[count : count + buses]) / state[:buses]).max()
            if length < 1e-12 and longest < 1e-6:
                return state
            if not length <= max(longest, 1e-8):  # a shorter step may only mend the last one's rounding
                return None
            longest = 0.6 * length
        return None

    def _directions(self):
        """For each closed branch: whether `from_bus` feeds it, and the demand behind it."""
        reached, feeds = [bus.id for bus in self.case.buses if bus.is_source], []
        for bus in reached:
            for branch in self.closed:
                for near, far in ((branch.from_bus, branch.to_bus), (branch.to_bus, branch.from_bus)):
                    if near == bus and far not in reached:
                        reached.append(far)
                        feeds.append((branch, near, far))
        behind, directions = self.demand.copy(), {}
        for branch, near, far in reversed(feeds):
            directions[branch.id] = near == branch.from_bus, behind[self.at[far]].copy()
            behind[self.at[near]] += behind[self.at[far]]
        return directions

    def figures(self):
        if (state := self.solve()) is None:
            return None
        case, cost, at = self.case, self.case.cost, self.at
        voltage, directions = state[: len(self.kv)], self._directions()
        load_factor = cost.load_factor if cost and not case.periods else 1.0
        loss = self.branch_shunt.real @ np.abs(voltage) ** 2
        excess, currents_a, invested, upkeep, interruption, exposure, feeders = [], {}, 0.0, 0.0, 0.0, 0.0, 0
        for bus, level in zip(case.buses, np.abs(voltage), strict=True):
            low, high = case.limits.vmin_pu if bus.vmin_pu is None else bus.vmin_pu, bus.vmax_pu or case.limits.vmax_pu
            excess += [low - level.min(), level.max() - high]
        for branch, current in zip(self.closed, state[len(self.kv) :], strict=True):
            near, far, wire = at[branch.from_bus], at[branch.to_bus], self.conductor(branch)
            loss += self.z[branch.id].real * abs(current) ** 2
            feeders += bool(self.is_source[near] or self.is_source[far])
            half = self.half[branch.id]
            along = [current + half * voltage[near] / branch.ratio, current, current - half * voltage[far]]
            along = along if case.limits.rated_current == "ends" else [current]
            currents_a[branch.id] = np.abs(along).max(axis=0) / (math.sqrt(3) * self.kv[far])
            for rating in filter(None, [branch.ampacity_a, wire and wire.ampacity_a]):
                excess.append(currents_a[branch.id].max() / rating - 1)
            if not (wire and cost):
                continue
            invested += branch.length_km * _price_per_km(cost, branch, wire)
            upkeep += branch.length_km * wire.maintenance_per_km_year * _years(cost)
            is_forward, behind = directions[branch.id]
            end, inward = (voltage[near] / branch.ratio, current) if is_forward else (voltage[far], -current)
            entering = end * np.conj(inward + self.half[branch.id] * end)
            kw = {"downstream_load": behind, "active_current": inward.real, "branch_flow": abs(entering.real)}
            per_kwh = cost.interruption_price_per_kwh + cost.damage_price_per_kwh
            per_kw = _years(cost) * load_factor * wire.failures_per_km_year * branch.length_km
            per_kw *= cost.repair_price_per_kw + wire.repair_h * per_kwh
            interruption += per_kw * self.share @ kw[cost.interrupted_power]
            exposure += per_kw * self.share @ np.maximum(abs(kw[cost.interrupted_power]), abs(current))
        if cost and has_own_failures(case):
            count, hours = self.interruptions().T @ (self.demand @ self.share) * load_factor * _years(cost)
            per_kwh = cost.interruption_price_per_kwh + cost.damage_price_per_kwh
            interruption = exposure = count * cost.repair_price_per_kw + hours * per_kwh
        excess.append(1.0 if feeders > (case.limits.max_feeders or feeders) else -1.0)
        power = voltage * np.conj(self.matrix[: len(voltage)] @ state) + self.load
        supplied = np.abs(power).max(axis=1)
        usual = max(np.abs(self.load).sum(axis=0).max(), supplied.max()) or 1000.0  # since a limit may be zero
        bought = np.zeros(2)
        for bus in (bus for bus in case.buses if bus.is_source):
            own = power[at[bus.id]]
            for values, low, high in (
                (own.real, bus.min_supply_kw, bus.max_supply_kw),
                (own.imag, bus.min_supply_kvar, bus.max_supply_kvar),
            ):
                excess += [] if low is None else [(low - values.min()) / usual]
                excess += [] if high is None else [(values.max() - high) / usual]
            sizes = [(size.capacity_kva, size.cost) for size in case.substations if size.bus == bus.id]
            if sizes or bus.capacity_kva is not None:
                sizes = [((bus.capacity_kva or 0.0) + kva, price) for kva, price in [(0.0, 0.0), *sizes]]
                kva, (largest, dearest) = supplied[at[bus.id]], max(sizes, key=lambda size: (size[0], -size[1]))
                speck = 1e-14 * np.abs(state[len(voltage) :]).max(initial=0)
                excess.append((kva - largest) / max(kva, largest, 1e7 * speck, 1e-300))
                for end, needed in enumerate([kva * (1 - 1e-7) - speck, kva * (1 + 1e-7) + speck * bool(kva)]):
                    bought[end] += min((price for most, price in sizes if most >= needed), default=dearest)
        capital, losses = (0.0, 0.0), self.cost_of_losses(loss)
        if cost:
            invested += self._device_costs()
            capital = tuple(cost.capital_rate * (invested + cost.feeder_cost * feeders + bought) + upkeep)
        voltages_pu = {bus: each for bus, each in zip(at, np.abs(voltage), strict=True) if bus not in self.stubs}
        costs, is_allowed = (capital, losses, interruption, exposure), self._has_sizes() and self._has_switches()
        terms = {"cost": capital[1] + losses + interruption, "loss": self.hours @ loss}
        terms |= {"bought": self.hours @ power[self.is_source].real.sum(axis=0), **self._terms(state, directions)}
        caps = self.whole[0].objective.caps
        excess += [(terms[name] - cap) / (abs(cap) or 1.0) for name, cap in caps.items() if name in terms]
        return Figures(voltages_pu, currents_a, loss, self.share @ loss, *costs, excess, is_allowed, terms)

    def _terms(self, state, directions):
        """As the table of terms words them."""
        voltage, indices = state[: len(self.kv)], [np.full(len(self.hours), np.inf)]
        off = np.abs(np.abs(voltage) - 1)[[bus.id not in self.stubs for bus in self.case.buses]]
        reactive = -self.branch_shunt.imag @ np.abs(voltage) ** 2
        for branch, current in zip(self.closed, state[len(self.kv) :], strict=True):
            z, ends = (
                self.z[branch.id],
                (voltage[self.at[branch.from_bus]] / branch.ratio, voltage[self.at[branch.to_bus]]),
            )
            reactive += z.imag * abs(current) ** 2
            if directions[branch.id][0]:
                v, s = abs(ends[0]), ends[1] * np.conj(current)
            else:  # in pu of the bus that is fed
                v, s, z = abs(ends[1]) * branch.ratio, -ends[0] * np.conj(current), z * branch.ratio**2
            p, q, r, x = s.real, s.imag, z.real, z.imag
            indices.append(v**4 - 4 * (p * x - q * r) ** 2 - 4 * (p * r + q * x) * v**2)
        terms = {
            "reactive_loss": self.hours @ reactive,
            "deviation": self.share @ off.sum(axis=0),
            "squared_deviation": self.share @ (off**2).sum(axis=0),
            "greatest_deviation": off.max(),
            "inverse_stability": 1 / np.min(indices),
            "generation": sum(self.units.values()).real,
            "operations": operations(*self.whole),
        }
        if {"saifi", "saidi", "ens"} & {*self.whole[0].objective.weights, *self.whole[0].objective.caps}:
            (count, hours), customers = self.interruptions().T, np.array([bus.customers for bus in self.case.buses])
            load_factor = self.case.cost.load_factor if self.case.cost and not self.case.periods else 1.0
            share = customers / (sum(bus.customers for bus in self.whole[0].buses) or 1)
            mean_kw = load_factor * self.demand @ self.share
            terms |= {"saifi": share @ count, "saidi": share @ hours, "ens": mean_kw @ hours}
        return terms

    def interruptions(self):
        """Each bus's count and hours."""
        wires = {branch.id: wire.name for branch in self.closed if (wire := self.conductor(branch))}
        return np.array(list(simulated(self.case, self.plan.closed, wires).values()))

    def cost_of_losses(self, kw):
        if (cost := self.case.cost) is None:
            return self.hours @ kw
        factor = 0.15 * cost.load_factor + 0.85 * cost.load_factor**2 if cost.loss_factor is None else cost.loss_factor
        mean = self.share @ kw if self.case.periods else factor * kw[0]
        yearly = cost.demand_price_per_kw * kw[self.peak] + 8760 * mean * cost.energy_price_per_kwh
        if cost.discounting == "present_value":
            return yearly * _years(cost)
        return yearly * cost.horizon_years / (1 + cost.discount_rate) ** cost.horizon_years

    def _has_switches(self):
        case, plan = self.whole
        fixed = (each for each in case.branches if not each.switchable and each.id not in tripped(case))
        are_kept = all((each.id in plan.closed) == bool(each.closed) for each in fixed)
        return are_kept and (case.limits.max_switching is None or operations(case, plan) <= case.limits.max_switching)

    def _nearest_bank(self, kvar):
        return min(range(len(sizes := self.case.capacitors.sizes_kvar)), key=lambda at: abs(sizes[at] - kvar))

    def _device_costs(self):
        units, banks = self.case.generators, self.case.capacitors
        costs = [units.cost_per_kw * output.real for output in self.units.values()]
        return sum(costs) + sum(
            banks.costs[self._nearest_bank(q)] for q in self.plan.capacitors.values() if banks.costs
        )

    def _has_sizes(self):
        """Whether the devices are those that the case allows, but for rounding."""
        units, banks, up = self.case.generators, self.case.capacitors, 1 + 2e-12
        holds = [
            math.isclose(q, banks.sizes_kvar[self._nearest_bank(q)], rel_tol=2e-12)
            for q in self.plan.capacitors.values()
        ]
        holds.append(len(self.plan.capacitors) <= (banks.count if banks else 0))
        for output in self.units.values():
            least, most = (units.min_p_kw, units.max_p_kw) if units.p_kw is None else (units.p_kw, units.p_kw)
            factor = output.real / abs(output) if output else units.power_factor
            holds += [
                least <= output.real + 2e-12 * abs(output),
                output.real <= most + 2e-12 * abs(output),
                {"supply": output.imag >= 0, "absorb": output.imag <= 0, "both": True}[units.vars],
            ]
            holds.append((units.min_power_factor or units.power_factor) - 1e-11 <= factor <= units.power_factor + 1e-11)
        if units and units.total_p_kw is not None:
            holds.append(sum(self.units.values()).real <= units.total_p_kw * up)
        return all(holds)


def has_own_failures(case):
    """Whether more than the conductors describe them."""
    return case.reliability.transfer != "none" or any(
        each.switching_h or each.breaker_at or each.disconnector_at or each.failures_per_year is not None
        for each in case.branches
    )


def _profile(case, name, usual=1.0):
    return np.array([period.factors.get(name, usual) for period in case.periods] or [usual])


def _tabled_powers(case):
    """What each bus draws, and what the generation that is already there supplies."""
    own, drawn, generated = {each.bus: each for each in case.period_loads}, [], []
    profiles = {
        name: _profile(case, name) for name in {n for b in case.buses for n in (b.profile, b.generation_profile)}
    }
    for bus in case.buses:
        p, q = bus.p_kw * profiles[bus.profile], bus.q_kvar * profiles[bus.profile]
        for values, given in ((p, own[bus.id].p_kw), (q, own[bus.id].q_kvar)) if bus.id in own else ():
            values[:] = [value if cell is None else cell for value, cell in zip(values, given, strict=True)]
        drawn.append(p + 1j * q)
        generated.append(complex(bus.generation_kw, bus.generation_kvar) * profiles[bus.generation_profile])
    return np.array(drawn) * (1 + case.growth.rate) ** case.growth.year, np.array(generated)


def _peak(hours, drawn, generated, running):
    """The period of the highest load, of those with hours. Ties go to the least generation, and then the most kvar."""
    left = [at for at, each in enumerate(hours) if each]
    for values in (drawn.real.sum(axis=0), -generated.real.sum(axis=0), -running, drawn.imag.sum(axis=0)):
        best = max(values[left])
        left = [at for at in left if values[at] >= best - 1e-12 * abs(best)]
    return left[0]


def _years(cost):
    if cost.discounting == "horizon_end":
        return cost.horizon_years
    years = range(1, math.ceil(cost.horizon_years) + 1)
    return sum(min(1, cost.horizon_years - year + 1) / (1 + cost.discount_rate) ** year for year in years)


def _price_per_km(cost, branch, wire):
    if branch.existing and wire.name == branch.conductor:
        return 0.0
    if branch.existing and wire.replacement_cost_per_km is not None:
        return wire.replacement_cost_per_km
    return wire.area_mm2 * cost.price_per_mm2_km if wire.cost_per_km is None else wire.cost_per_km

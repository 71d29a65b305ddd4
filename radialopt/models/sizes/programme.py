"""The linear programme that holds every feasible choice of sizes in a box, at no more than its cost."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import MARGIN
from radialopt.models.rows import Matrix, Rows, rows_of
from radialopt.models.sizes.intervals import CURRENT2, UNIT_P, UNIT_Q, VOLTAGE2, P, Q, phasor_discs
from radialopt.models.sizes.layout import Layout
from radialopt.models.sizes.tangents import loss_tangent
from radialopt.validation.devices import ROUNDING
from radialopt.validation.network import ACTIVE_CURRENT, Candidate
from radialopt.validation.stopping import stoppably
from radialopt.validation.sweep import new_tree

# Quantities beyond those of a box: the interrupted power, and the parts of the voltage and current phasors.
EXPOSED, VOLTAGE_RE, VOLTAGE_IM, CURRENT_RE, CURRENT_IM = range(6, 11)

Terms = Mapping[tuple[int, int], float]  # a coefficient for each (quantity, node)
Row = tuple[Terms, float]  # the terms add up to at least the number, or in an equation to it

_VIOLATED = 1e-8  # as a share of a quantity's range; it decides which planes are worth adding


class BoxProgramme:
    """Each column is the mean of a node's quantity over its level, divided by the greatest size that it has in the box.

    The sources have the given capacities, and their substations cost `substations` together.
    """

    def __init__(self, layout: Layout, box: NDArray, capacities: list[float], substations: float) -> None:
        self._layout, self._capacities, grid = layout, capacities, layout.grid
        self._ranges = np.concatenate([box, np.zeros((5, *box.shape[1:]))])
        self._equations: list[Row] = []
        self._inequalities: list[Row] = []
        self._add_flows()
        self._add_end_currents()
        self._add_units()
        cost = {(UNIT_P, at): grid.unit.price for at in layout.hosts.tolist()}
        prices = layout.at_level["loss_price"].tolist()
        for at, (z, loss_shunt) in enumerate(layout.nodes[["z", "loss_shunt"]].tolist()):
            cost |= {(CURRENT2, at): prices[at] * z.real, (VOLTAGE2, at): prices[at] * loss_shunt}
        goal, objective, constant = grid.goal, np.zeros(self._ranges.shape[:2]), 0.0
        for terms, fixed, weight, cap in (
            (cost, layout.capital + substations, goal.cost_weight, goal.max_cost),
            (self._add_interruption(), layout.interruption, goal.interruption_weight, goal.max_interruption),
        ):
            constant += weight * fixed
            for key, value in terms.items():
                objective[key] += weight * value
            if cap < math.inf:
                self._inequalities.append(
                    ({key: -value for key, value in terms.items()}, fixed - cap - MARGIN * abs(cap))
                )
        self._scale = np.abs(self._ranges).max(axis=2)
        is_used = self._scale > 0
        self._column = np.where(is_used, np.cumsum(is_used).reshape(is_used.shape) - 1, -1)
        low, high = (self._ranges[is_used] / self._scale[is_used, None]).T.copy()
        rows = self._rows(self._equations), self._rows(self._inequalities)
        self.matrix = Matrix((objective * self._scale)[is_used], constant, low, high, *rows)

    def values(self, x: NDArray) -> NDArray:
        """A solution by quantity and node."""
        return np.append(x, 0.0)[self._column] * self._scale

    def planes_at(self, values: NDArray, only_violated: bool = True) -> Rows:
        """(G4) Tangents of the currents, and of the sources' capacities."""
        power, is_root = values[P] + 1j * values[Q], self._layout.nodes["parent"] < 0
        slope = power / values[VOLTAGE2]
        is_wanted = (slope * power.conj()).real - values[CURRENT2] > _VIOLATED * self._scale[CURRENT2]
        rows: list[Row] = []
        for at in np.flatnonzero((is_wanted | (not only_violated)) & ~is_root).tolist():
            s = complex(slope[at])
            terms = {(CURRENT2, at): 1, (P, at): -2 * s.real, (Q, at): -2 * s.imag, (VOLTAGE2, at): abs(s) ** 2}
            rows.append((terms, 0))
        for at, capacity in zip(np.flatnonzero(is_root).tolist(), cycle(self._capacities)):
            if capacity < math.inf and abs(power[at]) > only_violated * capacity * (1 + MARGIN + _VIOLATED):
                along = complex(power[at] / abs(power[at]))
                rows.append(({(P, at): -along.real, (Q, at): -along.imag}, -capacity * (1 + MARGIN)))
        return self._rows(rows)

    def loss_planes_at(self, plan: Candidate) -> Rows:
        """(G8) For each level of several periods, a plane that touches its mean loss at this plan's sizes."""
        layout, grid, rows = self._layout, self._layout.grid, []
        for k, level in enumerate(layout.levels):
            if len(level.periods) > 1 and level.loss_price:
                first, slopes = k * layout.width, np.zeros(grid.units, complex)
                box = self._ranges[:EXPOSED, first : first + layout.width].copy()
                tree, work = new_tree(grid), 3 * len(level.periods) * layout.width  # its prices take two sweeps' time
                side = stoppably(work, tree.halt, loss_tangent, grid, plan, level.periods, box, tree, slopes)
                terms: dict[tuple[int, int], float] = {}
                for at, (z, loss_shunt) in enumerate(layout.tree[["z", "loss_shunt"]].tolist(), first):
                    terms |= {(CURRENT2, at): z.real, (VOLTAGE2, at): loss_shunt}
                for at, slope in zip(layout.hosts.tolist(), slopes.tolist(), strict=True):
                    terms |= {(UNIT_P, at): slope.real, (UNIT_Q, at): slope.imag}
                if math.isfinite(side + abs(slopes.sum())):
                    rows.append((terms, side))
        return self._rows(rows)

    def _rows(self, rows: Iterable[Row]) -> Rows:
        """Each row divided by its largest coefficient, as the solver's tolerances are absolute."""
        columns, scales, scaled = self._column.tolist(), self._scale.tolist(), []
        for terms, side in rows:
            kept = {
                columns[of][at]: value * scales[of][at] for (of, at), value in terms.items() if value * scales[of][at]
            }
            largest = max(map(abs, kept.values()), default=1.0)
            scaled.append((list(kept), [value / largest for value in kept.values()], side / largest))
        return rows_of(scaled)

    def _add_flows(self) -> None:
        """(G1) The branch flow equations, and (G5) the planes above each current."""
        nodes, ranges = self._layout.nodes, self._ranges.transpose(1, 0, 2).tolist()
        units = self._layout.at_level[["twin", "generation"]].tolist()
        active: dict[int, dict] = defaultdict(dict)
        reactive: dict[int, dict] = defaultdict(dict)
        for at, (load, shunt, z, gain, parent) in reversed(
            list(enumerate(nodes[["load", "shunt", "z", "gain", "parent"]].tolist()))
        ):
            p, q, voltage2, current2 = ((quantity, at) for quantity in (P, Q, VOLTAGE2, CURRENT2))
            twin, factor = units[at]
            self._equations.append(({p: 1, (UNIT_P, twin): factor, voltage2: -shunt.real, **active[at]}, load.real))
            self._equations.append(({q: 1, (UNIT_Q, twin): factor, voltage2: shunt.imag, **reactive[at]}, load.imag))
            if parent < 0:
                continue
            active[parent] |= {p: -1, current2: -z.real}
            reactive[parent] |= {q: -1, current2: -z.imag}
            drop = {p: 2 * z.real, q: 2 * z.imag, current2: abs(z) ** 2}
            self._equations.append(({voltage2: 1, (VOLTAGE2, parent): -(gain**2), **drop}, 0.0))
            (p_low, p_high), (q_low, q_high) = ranges[at][P], ranges[at][Q]
            for v_end, l_end in zip(ranges[at][VOLTAGE2], ranges[at][CURRENT2], strict=True):
                chords = {p: p_low + p_high, q: q_low + q_high, current2: -v_end, voltage2: -l_end}
                self._inequalities.append((chords, p_low * p_high + q_low * q_high - v_end * l_end))

    def _add_end_currents(self) -> None:
        """(G9) The squared current at each end of a pi section is linear in the node's quantities."""
        nodes, grid = self._layout.nodes, self._layout.grid
        fed = np.flatnonzero(nodes["parent"] >= 0)
        shunts, ratings = grid.branch["half_shunt"][nodes["branch"][fed]], grid.option["rating"][nodes["option"][fed]]
        counts = grid.rates_ends & (shunts != 0) & (ratings < np.inf)
        for at, y, rating in zip(fed[counts].tolist(), shunts[counts].tolist(), ratings[counts].tolist(), strict=True):
            z, gain, scale, parent = nodes[["z", "gain", "scale", "parent"]][at].item()
            own = abs(y / scale) ** 2
            near = {(CURRENT2, at): scale**2 + 2 * (y * z).real, (VOLTAGE2, parent): own * gain**2}
            far = {(CURRENT2, at): scale**2, (VOLTAGE2, at): own}
            for terms, sign in ((near, 1), (far, -1)):
                terms |= {(P, at): 2 * sign * y.real, (Q, at): -2 * sign * y.imag}
                self._inequalities.append(
                    ({key: -each for key, each in terms.items()}, -((rating * (1 + MARGIN)) ** 2))
                )

    def _add_units(self) -> None:
        unit, hosts = self._layout.grid.unit, self._layout.hosts.tolist()
        for at in hosts:
            self._inequalities.append(({(UNIT_Q, at): 1, (UNIT_P, at): -unit.least_slope}, 0.0))
            self._inequalities.append(({(UNIT_Q, at): -1, (UNIT_P, at): unit.most_slope}, 0.0))
        if unit.total < math.inf:
            self._inequalities.append(({(UNIT_P, at): -1 for at in hosts}, -unit.total * (1 + ROUNDING)))

    def _add_interruption(self) -> Terms:
        """Returns the part of its cost that the sizes change."""
        layout, ranges = self._layout, self._ranges
        exposed = np.flatnonzero(layout.exposure).tolist()
        if exposed and layout.grid.interrupted_power == ACTIVE_CURRENT:
            self._add_phasors()
            return {(CURRENT_RE, at): layout.exposure[at] * layout.nodes["scale"][at] for at in exposed}
        for at in exposed:  # (G6) The magnitude of the power that enters the branch.
            z, gain, scale, parent, branch = layout.nodes[["z", "gain", "scale", "parent", "branch"]][at].item()
            near = layout.grid.branch["half_shunt"][branch].real * (gain / scale) ** 2
            entering = {(P, at): 1.0, (CURRENT2, at): z.real, (VOLTAGE2, parent): near}
            ranges[EXPOSED, at, 1] = sum(value * np.abs(ranges[key]).max() for key, value in entering.items())
            for sign in (1, -1):
                self._inequalities.append(({(EXPOSED, at): 1, **{k: sign * v for k, v in entering.items()}}, 0.0))
        return {(EXPOSED, at): layout.exposure[at] for at in exposed}

    def _add_phasors(self) -> None:
        """(G7) Ohm's law, and S = V conj(I) made linear round the centres of their discs."""
        nodes, ranges = self._layout.nodes, self._ranges
        for at, (voltage, current) in enumerate(phasor_discs(nodes, ranges[:EXPOSED])):
            v_re, v_im, i_re, i_im = keys = [(quantity, at) for quantity in range(VOLTAGE_RE, CURRENT_IM + 1)]
            v, i = complex(voltage.centre), complex(current.centre)
            radii = voltage.radius, voltage.radius, current.radius, current.radius
            for key, centre, radius in zip(keys, (v.real, v.imag, i.real, i.imag), radii, strict=True):
                ranges[key] = centre - radius, centre + radius
            z, gain, parent = nodes[["z", "gain", "parent"]][at].item()
            if parent < 0:
                continue
            self._equations.append(({v_re: 1, (VOLTAGE_RE, parent): -gain, i_re: z.real, i_im: -z.imag}, 0.0))
            self._equations.append(({v_im: 1, (VOLTAGE_IM, parent): -gain, i_re: z.imag, i_im: z.real}, 0.0))
            power, error = v * i.conjugate(), voltage.radius * current.radius
            for terms, side in (
                ({i_re: v.real, i_im: v.imag, v_re: i.real, v_im: i.imag, (P, at): -1.0}, power.real),
                ({i_re: v.imag, i_im: -v.real, v_re: -i.imag, v_im: i.real, (Q, at): -1.0}, power.imag),
            ):
                for sign in (1, -1):
                    self._inequalities.append(
                        ({key: sign * value for key, value in terms.items()}, sign * side - error)
                    )

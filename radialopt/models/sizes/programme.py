"""The linear programme that holds every feasible choice of sizes in a box, at no more than its cost."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from radialopt.models.curves import INVERSE_SQUARE, OVER
from radialopt.models.ranges.basics import MARGIN
from radialopt.models.rows import Matrix, Rows, rows_of
from radialopt.models.sizes.goal import (
    CURRENT_IM,
    EXPOSED,
    PIECE,
    SUBSTATIONS,
    VOLTAGE_IM,
    VOLTAGE_RE,
    BoxGoal,
    Form,
)
from radialopt.models.sizes.intervals import CURRENT2, UNIT_P, UNIT_Q, VOLTAGE2, P, Q, phasor_discs
from radialopt.models.sizes.tangents import Mix, mean_tangent
from radialopt.models.terms import GREATEST, sides_of
from radialopt.validation.devices import ROUNDING
from radialopt.validation.network import ACTIVE_CURRENT, Candidate
from radialopt.validation.stopping import stoppably
from radialopt.validation.sweep import new_tree

Terms = Mapping[tuple[int, int], float]  # a coefficient for each (quantity, node)
Row = tuple[Terms, float]  # the terms add up to at least the number, or in an equation to it

_VIOLATED = 1e-8  # as a share of a quantity's range; it decides which planes are worth adding


class BoxProgramme:
    """Each column is the mean of a node's quantity over its level, divided by the greatest size that it has in the box.

    The sources have the given capacities.
    """

    def __init__(self, goal: BoxGoal, capacities: list[float]) -> None:
        self._goal, self._layout, self._capacities = goal, goal.forms.layout, capacities
        self._ranges = goal.ranges[:SUBSTATIONS].copy()
        self._equations: list[Row] = []
        self._inequalities: list[Row] = []
        self._add_flows()
        self._add_sources()
        self._add_end_currents()
        self._add_units()
        self._add_interruption()
        for form in goal.forms.caps:
            terms = {(of, at): -form[of, at] for of, at in np.argwhere(form[:SUBSTATIONS]).tolist()}
            self._inequalities.append((terms, self._constant(form)))
        self._scale = np.abs(self._ranges).max(axis=2)
        is_used = self._scale > 0
        self._column = np.where(is_used, np.cumsum(is_used).reshape(is_used.shape) - 1, -1)
        self._listed = self._column.tolist(), self._scale.tolist()
        low, high = (self._ranges[is_used] / self._scale[is_used, None]).T.copy()
        rows, objective = (self._rows(self._equations), self._rows(self._inequalities)), goal.forms.objective
        cost = (objective[:SUBSTATIONS] * self._scale)[is_used]
        self.matrix = Matrix(cost, self._constant(objective), low, high, *rows)

    def _constant(self, form: Form) -> float:
        return float((form[SUBSTATIONS:, 0, None] * self._goal.ranges[SUBSTATIONS:, 0]).min(axis=1).sum())

    def column_of(self, quantity: int, node: int) -> tuple[int, float]:
        """Its number and its unit."""
        return int(self._column[quantity, node]), float(self._scale[quantity, node])

    def values(self, x: NDArray) -> NDArray:
        """A solution by quantity and node."""
        return np.append(x, 0.0)[self._column] * self._scale

    def planes_at(self, values: NDArray, only_violated: bool = True) -> Rows:
        """(G4) Tangents of the currents and of the sources' capacities, and lines for the voltage terms."""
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
        for name in self._goal.pieces:
            for side in sides_of(self._layout.grid.goal, name):
                rows += self._lines(name, side, values, only_violated)
        return self._rows(rows)

    def _lines(self, name: str, side: int, values: NDArray, only_violated: bool) -> list[Row]:
        """(G12) A line that holds in each period holds at their mean."""
        pieces, nodes, quantity = self._goal.pieces[name], self._goal.forms.nodes_of[name], PIECE[name]
        z2 = np.abs(self._layout.nodes["z"][nodes]) ** 2 * (pieces.curve is INVERSE_SQUARE)
        argument = values[VOLTAGE2, nodes] - z2 * values[CURRENT2, nodes]
        constant, slope = pieces.lines(argument, side)
        if name in GREATEST and side == OVER:
            return [self._over_greatest(name, constant, slope, z2)] if self._goal.has_greatest(pieces) else []
        own = nodes * (name not in GREATEST)
        if only_violated:
            height = constant + slope * argument
            is_wanted = side * (height - values[quantity, own]) > _VIOLATED * np.abs(height)
            nodes, own, constant, slope, z2 = (each[is_wanted] for each in (nodes, own, constant, slope, z2))
        lines = zip(*(each.tolist() for each in (nodes, own, side * constant, side * slope, z2)), strict=True)
        return [({(quantity, of): side, (VOLTAGE2, at): -s, (CURRENT2, at): s * z}, c) for at, of, c, s, z in lines]

    def _over_greatest(self, name: str, constant: NDArray, slope: NDArray, z2: NDArray) -> Row:
        """(G13) No piece passes the greatest of their least values by more than a chord, or else than its range."""
        pieces, nodes = self._goal.pieces[name], self._goal.forms.nodes_of[name]
        floor, is_exact = pieces.least.max(initial=0.0), self._goal.forms.part[VOLTAGE2, nodes] == 1
        above = np.maximum(pieces.most - floor, 0.0)
        share = is_exact * above / np.maximum(pieces.most - pieces.least, 1e-300)
        terms = {(PIECE[name], 0): -1.0}
        for at, s, z in zip(nodes.tolist(), (share * slope).tolist(), z2.tolist(), strict=True):
            terms |= {(VOLTAGE2, at): s, (CURRENT2, at): -s * z}
        return terms, -float(floor + share @ (constant - pieces.least) + above[~is_exact].sum())

    def mean_planes_at(self, plan: Candidate) -> Rows:
        """(G8) For each level of several periods, planes that touch its mean terms at this plan's sizes."""
        grouped = ((k, level) for k, level in enumerate(self._layout.levels) if len(level.periods) > 1)
        mixes = ((k, mix) for k, level in grouped for mix in self._goal.forms.mixes(level))
        return self._rows(row for k, mix in mixes for row in self._mean_plane(plan, k, mix))

    def _mean_plane(self, plan: Candidate, k: int, mix: Mix) -> Iterator[Row]:
        layout, grid, periods = self._layout, self._layout.grid, self._layout.levels[k].periods
        first, slopes = k * layout.width, np.zeros(grid.units, complex)
        box = self._ranges[:EXPOSED, first : first + layout.width].copy()
        tree, work = new_tree(grid), 3 * len(periods) * layout.width  # its prices take two sweeps' time
        side = stoppably(work, tree.halt, mean_tangent, grid, plan, periods, box, tree, slopes, mix)
        terms: dict[tuple[int, int], float] = {}
        for at, (z, loss_shunt, charging) in enumerate(layout.tree[["z", "loss_shunt", "charging"]].tolist(), first):
            terms[CURRENT2, at] = mix.loss * z.real + mix.reactive_loss * z.imag
            terms[VOLTAGE2, at] = mix.loss * loss_shunt - mix.reactive_loss * charging
            terms[PIECE["deviation"], at], terms[PIECE["squared_deviation"], at] = mix.deviation, mix.squared_deviation
        for at, slope in zip(layout.hosts.tolist(), slopes.tolist(), strict=True):
            terms |= {(UNIT_P, at): slope.real, (UNIT_Q, at): slope.imag}
        if math.isfinite(side + abs(slopes.sum())):
            yield terms, side

    def _rows(self, rows: Iterable[Row]) -> Rows:
        """Each row divided by its largest coefficient, as the solver's tolerances are absolute."""
        (columns, scales), scaled = self._listed, []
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

    def _add_sources(self) -> None:
        """Their ranges hold each period's voltage, and the mean is known."""
        for k, level in enumerate(self._layout.levels):
            for source in np.flatnonzero(level.least_source2 < level.most_source2).tolist():
                self._equations.append(({(VOLTAGE2, k * self._layout.width + source): 1.0}, level.source2[source]))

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

    def _add_interruption(self) -> None:
        layout, ranges = self._layout, self._ranges
        exposed = np.flatnonzero(layout.exposure).tolist()
        if exposed and layout.grid.interrupted_power == ACTIVE_CURRENT:
            self._add_phasors()
            return
        for at in exposed:  # (G6) The magnitude of the power that enters the branch.
            z, gain, scale, parent, branch = layout.nodes[["z", "gain", "scale", "parent", "branch"]][at].item()
            near = layout.grid.branch["half_shunt"][branch].real * (gain / scale) ** 2
            entering = {(P, at): 1.0, (CURRENT2, at): z.real, (VOLTAGE2, parent): near}
            low, high = np.array(list(entering.values())) @ [ranges[key] for key in entering]
            ranges[EXPOSED, at, 1] = max(-low, high)
            for sign in (1, -1):
                self._inequalities.append(({(EXPOSED, at): 1, **{k: sign * v for k, v in entering.items()}}, 0.0))
            if self._goal.forms.objective[EXPOSED, at] < 0:
                slope = (abs(high) - abs(low)) / (high - low or 1.0)
                chord = {key: slope * value for key, value in entering.items()}
                self._inequalities.append(({(EXPOSED, at): -1, **chord}, slope * low - abs(low)))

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

"""The goal of one layout as linear forms, and what it leaves of a box."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from radialopt.models.curves import INVERSE_SQUARE, TOP, Pieces
from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR, Interval, Range
from radialopt.models.sizes.intervals import CURRENT2, UNIT_P, UNIT_Q, VOLTAGE2, Box, narrow_box
from radialopt.models.sizes.layout import Layout
from radialopt.models.sizes.tangents import Mix
from radialopt.models.terms import (
    CURVES,
    GREATEST,
    INTERRUPTION,
    OUTLAY,
    ROUNDING,
    Stated,
    caps_of,
    pieces_of,
    voltages_left,
    weights_of,
)
from radialopt.validation.grid import ACTIVE_CURRENT, LIMIT_TOLERANCE
from radialopt.validation.levels import Level

# Quantities beyond those of a box: the interrupted power, the parts of the voltage and current phasors, and the
# pieces of each voltage term. A term that is the greatest of its pieces stands at node 0, as do the last two: the
# capital of the substations, and the number 1.
EXPOSED, VOLTAGE_RE, VOLTAGE_IM, CURRENT_RE, CURRENT_IM = range(6, 11)
PIECE = {name: at for at, name in enumerate(CURVES, CURRENT_IM + 1)}
SUBSTATIONS, ONE = range(CURRENT_IM + 1 + len(PIECE), CURRENT_IM + 3 + len(PIECE))

Form = NDArray[np.float64]  # a coefficient for each quantity and node


class Forms:
    """(G11) No plan costs less than `objective` at its mean point, and no feasible one has any of `caps` above 0."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.weights, caps = layout, weights_of(layout.grid.goal), caps_of(layout.grid.goal)
        self._shape, stated = (ONE + 1, len(layout.nodes)), cache(self._stated)
        self.objective = sum((stated(name).least(weight) for name, weight in self.weights.items()), self._form({}))
        self.caps = [stated(name).least(1.0) for name in caps]
        for form, cap in zip(self.caps, caps.values(), strict=True):
            form[ONE, 0] -= cap + abs(cap) * (MARGIN if form[:SUBSTATIONS].any() else 1.001 * LIMIT_TOLERANCE)
        self.nodes_of = {name: self._nodes_of(name) for name in CURVES if name in self.weights or name in caps}
        # The least part that one period has in a quantity's mean.
        self.part = np.ones(self._shape)
        self.part[:SUBSTATIONS] = np.repeat([self._least_part(level) for level in layout.levels], layout.width)
        self.part[[UNIT_P, UNIT_Q, *(PIECE[name] for name in GREATEST)]] = 1.0

    def _least_part(self, level: Level) -> float:
        share = self.layout.grid.periods.period["share"][level.periods]
        return float(share.min() / (share.sum() or 1.0)) if level.varies else 1.0

    def _nodes_of(self, name: str) -> NDArray:
        layout = self.layout
        counts = (layout.at_level["share"] > 0) | (name in GREATEST)
        return np.flatnonzero(counts & ((layout.nodes["parent"] >= 0) | (CURVES[name] is not INVERSE_SQUARE)))

    def _form(self, by_quantity: dict[int, NDArray], constant: float = 0.0) -> Form:
        form = np.zeros(self._shape)
        for quantity, factors in by_quantity.items():
            form[quantity] = factors
        form[ONE, 0] = constant
        return form

    def _stated(self, name: str) -> Stated:
        layout, grid, nodes = self.layout, self.layout.grid, self.layout.nodes
        share, form, of_flows = layout.at_level["share"], self._form({}), [CURRENT2, VOLTAGE2, EXPOSED]
        energy, error = grid.base_kva * grid.hours * share, self._form({})
        if name == "cost":
            return Stated(*map(np.add, self._stated(OUTLAY), self._stated(INTERRUPTION)))
        if name in (OUTLAY, "loss"):
            price = energy if name == "loss" else layout.at_level["loss_price"]
            form[CURRENT2], form[VOLTAGE2] = price * nodes["z"].real, price * nodes["loss_shunt"]
            if name == OUTLAY:
                form[UNIT_P, layout.hosts], form[SUBSTATIONS, 0], form[ONE, 0] = grid.unit.price, 1.0, layout.capital
        elif name == INTERRUPTION:
            is_signed = grid.interrupted_power == ACTIVE_CURRENT
            exposure = {CURRENT_RE: layout.exposure * nodes["scale"]} if is_signed else {EXPOSED: layout.exposure}
            form = self._form(exposure, layout.interruption)
        elif name == "reactive_loss":
            form[CURRENT2], form[VOLTAGE2] = energy * nodes["z"].imag, -energy * nodes["charging"]
        elif name == "bought":
            drawn = {CURRENT2: energy * nodes["z"].real, VOLTAGE2: energy * nodes["shunt"].real}
            form = self._form(drawn, energy @ nodes["load"].real)
            form[UNIT_P, layout.hosts] = -(energy @ layout.at_level["generation"]) / layout.width
            error = ROUNDING * self._form({UNIT_P: -form[UNIT_P]}, energy @ np.abs(nodes["load"]))
        elif name == "generation":
            form[UNIT_P, layout.hosts] = grid.base_kva
        elif name in GREATEST:
            form[PIECE[name], 0] = 1.0
        elif name in CURVES:
            form[PIECE[name]] = share
        else:
            form[ONE, 0] = layout.terms[name]
        error[of_flows] = SWEEP_ERROR * np.abs(form[of_flows])
        return Stated(form, error)

    def mixes(self, level: Level) -> Iterator[Mix]:
        """(G8) The sums whose means over a level are worth a plane: that of the objective, and each one under a cap."""
        grid, mixes = self.layout.grid, dict[Mix, None]()
        energy = grid.base_kva * grid.hours * level.share
        for weights in (self.weights, *({name: 1.0} for name in caps_of(grid.goal))):
            weight = dict.fromkeys((OUTLAY, "cost", "loss", "bought", "reactive_loss", *CURVES), 0.0) | weights
            loss = (weight[OUTLAY] + weight["cost"]) * level.loss_price + (weight["loss"] + weight["bought"]) * energy
            convex = (max(weight[name], 0.0) * level.share for name in ("deviation", "squared_deviation"))
            mix = loss, weight["reactive_loss"] * energy, *convex
            if size := max(map(abs, mix)):
                mixes[Mix(*(float(each / size) for each in mix))] = None
        return iter(mixes)


class BoxGoal:
    """The ranges of all quantities, for the plans in a box that keep the caps and cost less than `target`.

    It narrows the box itself too. None of those plans costs less than `floor`, which is infinite if there are none.
    """

    def __init__(self, forms: Forms, box: Box, substations: Interval, target: float) -> None:
        self.forms, layout = forms, forms.layout
        self.ranges = ranges = np.zeros((ONE + 1, *box.shape[1:]))
        ranges[:EXPOSED], ranges[SUBSTATIONS, 0], ranges[ONE, 0] = box, substations, 1.0
        if len(exposed := np.flatnonzero(layout.exposure)):
            if layout.grid.interrupted_power == ACTIVE_CURRENT:
                ranges[CURRENT_RE, exposed] = np.outer(np.sqrt(box[CURRENT2, exposed, 1]), (-1, 1))
            else:
                ranges[EXPOSED, exposed, 1] = np.inf
        self.pieces = {name: self._pieces(name, at) for name, at in forms.nodes_of.items()}
        keeps_caps = all(self._keep_under(form, 0.0) <= 0 for form in forms.caps)
        most = target + MARGIN * abs(target)
        self.floor = self._keep_under(forms.objective, most) if keeps_caps else math.inf
        for name, pieces in self.pieces.items():
            at, tops = forms.nodes_of[name], ranges[PIECE[name], :, 1]
            pieces.keep_under(tops[0] if name in GREATEST else tops[at])
            low, high = ranges[VOLTAGE2, at].T
            ranges[VOLTAGE2, at] = np.clip(voltages_left(pieces), low, high).T
        box[:] = ranges[:EXPOSED]

    def _pieces(self, name: str, at: NDArray) -> Pieces:
        layout, ranges = self.forms.layout, self.ranges
        z2 = np.abs(layout.nodes["z"]) ** 2 * (layout.nodes["parent"] >= 0)
        across2 = z2 * np.where(z2 > 0, ranges[CURRENT2].T, 0.0)
        pieces = pieces_of(name, Range(*ranges[VOLTAGE2].T), Range(*across2), at)
        if name not in GREATEST:
            ranges[PIECE[name], at] = np.column_stack([pieces.least, pieces.most])
            return pieces
        # Where it is only kept low, the greatest of some pieces may stand for that of all.
        is_open = self.forms.weights.get(name, 0.0) < 0 and not self.has_greatest(pieces)
        ranges[PIECE[name], 0] = pieces.least.max(initial=0.0), math.inf if is_open else pieces.most.max(initial=0.0)
        return pieces

    @property
    def is_bounded(self) -> bool:
        """Whether every piece has a greatest value, as a programme needs."""
        return bool(np.isfinite(self.ranges[list(PIECE.values())]).all())

    def has_greatest(self, pieces: Pieces) -> bool:
        """Whether these are all of a term's pieces, and none is cut off."""
        return self.forms.layout.has_all_periods and not (pieces.curve is INVERSE_SQUARE and (pieces.most >= TOP).any())

    def _keep_under(self, form: Form, most: float) -> float:
        """(G3) Each quantity can add only what the others leave at their cheapest. Returns the least of the form."""
        used = np.nonzero(form)
        factor, (low, high) = form[used], self.ranges[used].T
        cheap = np.where(factor > 0, low, high)
        least = float(factor @ cheap)
        if -math.inf < least <= most < math.inf:
            room = most - least + ROUNDING * float(np.abs(factor) @ np.abs(cheap))
            with np.errstate(all="ignore"):
                end = cheap + room / (factor * self.forms.part[used])
            ends = np.where(factor > 0, low, np.fmax(low, end)), np.where(factor > 0, np.fmin(high, end), high)
            self.ranges[used] = np.column_stack(ends)
        return least


def narrowed(forms: Forms, box: Box, substations: Interval = (0.0, 0.0), target: float = math.inf) -> BoxGoal | None:
    """Narrow a box by the goal, by the load flow, and by the goal again. None if it has no plan under the target."""
    layout, unit = forms.layout, forms.layout.grid.unit
    if BoxGoal(forms, box, substations, target).floor >= target:
        return None
    for _ in range(2):
        slopes, work = (unit.least_slope, unit.most_slope), np.empty((len(layout.nodes), 5))
        if not narrow_box(layout.nodes, layout.at_level, box, work, slopes):
            return None
        if (goal := BoxGoal(forms, box, substations, target)).floor >= target:
            return None
        if layout.grid.goal.is_plain:  # its first pass has done nearly all
            break
    return goal

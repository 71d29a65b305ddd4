"""The cheapest sequence of listed plans, by dynamic programming under the bounds that tolls give.

A label is the start of a sequence: its last plan, its cost, and the operations that it has used up.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import Floats, Indices, lean_kernel, records
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.sequences.tolls import Tolls, most_operations
from radialopt.validation.switching import switched

LABEL = records(cost="f8", bound="f8", plan="i8", operations="i8", parent="i8")
# `extra` is what the plan costs with its tolls beyond the least of its list, and `rest` bounds the later steps.
TARGET = records(cost="f8", extra="f8", rest="f8")
_PAIRS_AT_A_TIME = 20_000_000
_NO_CAP = 2**40


class Listed(NamedTuple):
    """Feasible plans of one step, with their costs there."""

    choices: NDArray
    costs: Floats


class Found(NamedTuple):
    bound: float  # on every sequence of the listed plans
    choices: NDArray | None  # by step, of one that keeps the caps


class _Labels(NamedTuple):
    label: NDArray
    counts: NDArray  # the operations of each tracked switch


class _Rules(NamedTuple):
    price: float
    of_cap: float
    most_operations: int
    most_per_switch: int
    tracked: Indices
    surcharge: Floats  # on the bound, by tracked switch and count


def cheapest(
    timeline: Timeline, lists: Sequence[Listed], tolls: Tolls, ceiling: float, width: int,
    check_time: Callable[[], object], price: float | None = None,
) -> Found:  # fmt: skip
    """Among those under `ceiling`. Each step keeps about `width` labels; any that it drops count in the bound.

    The cap on each switch is tracked only for those that have broken it in an earlier pass. With another `price` on
    operations than the timeline's, the bound means nothing.
    """
    if not all(len(each.costs) for each in lists):
        return Found(ceiling, None)
    search = _Search(timeline, lists, tolls, timeline.operation_price if price is None else price)
    tracked, bound = np.zeros(0, np.int64), -math.inf
    while True:
        found = search.run(tracked, ceiling, width, check_time)
        bound = max(bound, found.bound)
        if found.choices is None:
            return Found(bound, None)
        if not len(broken := np.flatnonzero(timeline.changes(found.choices).sum(axis=0) > timeline.most_per_switch)):
            return Found(bound, found.choices)
        tracked = np.append(tracked, broken)


class _Search:
    def __init__(self, timeline: Timeline, lists: Sequence[Listed], tolls: Tolls, price: float) -> None:
        self._timeline, self._lists, self._tolls, self._price = timeline, lists, tolls, price
        self._bits, self._targets, later = list[NDArray](), list[NDArray](), -tolls.refund - tolls.rounding
        for at in reversed(range(len(lists))):
            differs, to_go = switched(timeline.grid, lists[at].choices), tolls.to_go[at + 1]
            toll, rest = (np.einsum("pe,e->p", differs, each) for each in (tolls.toll[at], to_go[:, 1] - to_go[:, 0]))
            target, tolled = np.zeros(len(differs), TARGET), lists[at].costs + toll
            target["cost"], target["extra"] = lists[at].costs, tolled - tolled.min()
            target["rest"] = later + to_go[:, 0].sum() + rest
            later += tolled.min()
            self._targets.insert(0, target)
            self._bits.insert(0, _packed(differs))
        self._first_bound = later + tolls.to_go[0, :, 0].sum()
        self._alive = [np.arange(len(each.costs)) for each in lists]

    def run(self, tracked: Indices, ceiling: float, width: int, check_time: Callable[[], object]) -> Found:
        labels = _Labels(np.zeros(1, LABEL), np.zeros((1, len(tracked)), np.int16))
        labels.label["bound"], bits, trail = self._first_bound, np.zeros_like(self._bits[0][:1]), []
        floor = ceiling
        for at, alive in enumerate(self._alive):
            rules, targets = self._rules(at, tracked), (self._targets[at][alive], self._bits[at][alive])
            labels, dropped = _next_labels(labels, bits, *targets, rules, ceiling, width, check_time)
            floor = min(floor, dropped)
            if not len(labels.label):
                return Found(floor, None)
            labels.label["plan"] = alive[labels.label["plan"]]
            bits = self._bits[at][labels.label["plan"]]
            trail.append((labels.label["plan"].astype(np.int32), labels.label["parent"].astype(np.int32)))
            if floor == ceiling:  # a later pass only tightens the rules
                self._alive[at] = np.unique(labels.label["plan"])
        last, choices = labels.label["cost"].argmin(), []
        floor = min(floor, float(labels.label["cost"][last]))
        for listed, (plans, parents) in zip(reversed(self._lists), reversed(trail), strict=True):
            choices.append(listed.choices[plans[last]])
            last = parents[last]
        return Found(floor, np.array(choices[::-1]))

    def _rules(self, at: int, tracked: Indices) -> _Rules:
        timeline, tolls = self._timeline, self._tolls
        most_each, most = int(min(timeline.most_per_switch, len(self._lists))), min(most_operations(timeline), _NO_CAP)
        surcharge, to_go = np.zeros((len(tracked), most_each + 1)), tolls.to_go[at + 1, tracked]
        if tolls.is_counted:
            surcharge[:] = to_go - to_go[:, np.arange(most_each + 1) % 2]
        return _Rules(float(self._price), float(tolls.of_cap), int(most), most_each, tracked, surcharge)


def _packed(flags: NDArray) -> NDArray[np.uint64]:
    packed = np.packbits(flags, axis=1, bitorder="little")
    return np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8)))).view("<u8")


def _next_labels(
    labels: _Labels, bits: NDArray, targets: NDArray, target_bits: NDArray, rules: _Rules, ceiling: float, width: int,
    check_time: Callable[[], object],
) -> tuple[_Labels, float]:  # fmt: skip
    """Lowest bound first; and the least bound of any that was dropped."""
    room = len(labels.label) + 1  # for those of one target
    size = min(2 * width, len(targets) * room) + room
    new = _Labels(np.empty(size, LABEL), np.empty((size, len(rules.tracked)), np.int16))
    done, count, dropped = 0, 0, math.inf
    while done < len(targets):
        check_time()
        done, count = _extend(labels, bits, targets, target_bits, rules, min(ceiling, dropped), new, done, count)
        if done == len(targets) or count + room > size:
            order = np.argsort(new.label["bound"][:count], kind="stable")
            dropped, count = min(dropped, new.label["bound"][order[width:]].min(initial=math.inf)), min(count, width)
            new.label[:count], new.counts[:count] = new.label[order[:width]], new.counts[order[:width]]
    return _Labels(new.label[:count].copy(), new.counts[:count].copy()), float(dropped)


@lean_kernel
def _extend(
    old: _Labels, bits: NDArray, targets: NDArray, target_bits: NDArray, rules: _Rules, ceiling: float, new: _Labels,
    done: int, count: int,
) -> tuple[int, int]:  # fmt: skip
    """(Q6) Add the labels of the next targets, while there is room and time. Returns both counts."""
    labels, tracked, one, pairs = old.label, rules.tracked, np.uint64(1), 0
    is_capped = rules.most_operations < _NO_CAP
    while done < len(targets) and count + len(labels) < len(new.label) and pairs < _PAIRS_AT_A_TIME:
        target, first, limit = targets[done], count, ceiling
        for at in range(len(labels)):
            label = labels[at]
            if label.bound + target.extra >= limit:
                break
            changes = 0
            for word in range(bits.shape[1]):
                differing = bits[at, word] ^ target_bits[done, word]
                while differing:
                    differing &= differing - one
                    changes += 1
            operations, cost, pairs = label.operations + changes, label.cost + target.cost, pairs + 1
            cost += rules.price * changes
            bound = cost + rules.of_cap * operations + target.rest
            if bound >= limit or operations > rules.most_operations:
                continue
            for switch in range(len(tracked)):
                word, place = tracked[switch] >> 6, np.uint64(tracked[switch] & 63)
                used = old.counts[at, switch] + np.int64((bits[at, word] ^ target_bits[done, word]) >> place & one)
                new.counts[count, switch] = used
                bound += rules.surcharge[switch, used] if used <= rules.most_per_switch else np.inf
            if bound >= limit:
                continue
            own, other, is_beaten = count, first, False
            while other < count and not is_beaten:
                rival, pairs = new.label[other], pairs + 1
                is_beaten = rival.cost <= cost and (rival.operations <= operations or not is_capped)
                beats = cost <= rival.cost and (operations <= rival.operations or not is_capped)
                for switch in range(len(tracked) if is_beaten or beats else 0):
                    is_beaten &= new.counts[other, switch] <= new.counts[own, switch]
                    beats &= new.counts[own, switch] <= new.counts[other, switch]
                if beats and not is_beaten:
                    count -= 1
                    new.label[other] = new.label[count]
                    for switch in range(len(tracked)):
                        new.counts[other, switch] = new.counts[count, switch]
                else:
                    other += 1
            if not is_beaten:
                kept = new.label[count]
                kept.cost, kept.bound, kept.plan, kept.operations, kept.parent = cost, bound, done, operations, at
                for switch in range(len(tracked)):
                    new.counts[count, switch] = new.counts[own, switch]
                count += 1
                limit = limit if is_capped or len(tracked) else bound
        done += 1
    return done, count

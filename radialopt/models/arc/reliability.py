"""SAIFI, SAIDI, the energy not supplied and its cost. Each sums, over the uses, failures times the weight they hit."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc.frame import Frame
from radialopt.models.blocks import Constraints, add_variables
from radialopt.models.protection import steps_of
from radialopt.validation.reliability import BREAKER, NO_DEVICE


class ReliabilityTerms:
    """Each adds its rows when it is first asked for. They are exact, but with transfers only lower bounds."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._failures = frame, frame.grid.failures

    @cached_property
    def _customers(self) -> tuple[Any, Any]:
        return _add_interrupted(self._frame, "customers", self._failures.bus["share"])

    @cached_property
    def _load(self) -> tuple[Any, Any]:
        return _add_interrupted(self._frame, "load", self._failures.bus["demand"])

    @property
    def saifi(self) -> Any:
        return self._customers[0]

    @property
    def saidi(self) -> Any:
        return self._customers[1]

    @property
    def ens(self) -> Any:
        return self._load[1]

    @property
    def cost(self) -> Any:
        """That of the interruptions, beyond what the uses' exposures hold."""
        failures = self._failures
        return failures.price_per_kw * self._load[0] + failures.price_per_kwh * self.ens if failures.is_priced else 0.0


def _add_interrupted(frame: Frame, name: str, weight: NDArray) -> tuple[Any, Any]:
    """(A47) The weighted sums of the buses' interruptions and of their hours. Variables are shares of the weight."""
    grid, total = frame.grid, float(weight.sum())
    if not total:
        return 0.0, 0.0
    weight, arcs = weight / total, np.array([use.arc for use in frame.uses], int)
    steps = steps_of(grid, frame.arcs)[arcs]
    failure = grid.failures.option[grid.branch["first_option"][steps["branch"]] + [use.option for use in frame.uses]]
    flows = _Flows(frame, weight)
    behind = flows.behind(f"{name}_behind")
    tripped = behind
    if failure["hours"].any():
        starts = steps["near_device"] == BREAKER, steps["far_device"] == BREAKER
        tripped = flows.passed_down(f"{name}_tripped", *starts, behind, behind, behind)
    at_head = at_line = at_tail = behind
    if grid.failures.transfers:
        at_head, at_line, at_tail = flows.waiting(f"{name}_waiting", steps, behind)
    starts = steps["near_device"] != NO_DEVICE, steps["far_device"] != NO_DEVICE
    awaiting = flows.passed_down(f"{name}_in_zone", *starts, at_head, at_line, at_tail)
    sums = [
        sum(float(total * rate) * share for rate, share in zip(rates, shares, strict=True) if rate)
        for rates, shares in (
            (np.append(failure[kind], failure[f"more_{kind}"]), [*tripped, *awaiting]) for kind in ("count", "hours")
        )
    ]
    if not grid.failures.transfers:
        return sums[0], sums[1]
    # A zone can cut off more than its single buses do, so the true values may lie above these.
    most = {kind: (0.0, failure[f"more_{kind}"].sum()) for kind in ("count", "hours")}
    stranded = add_variables(frame.model, f"{name}_stranded", most)
    return sums[0] + total * stranded["count"], sums[1] + total * stranded["hours"]


class _Flows:
    """Sums of the buses' weight, one for each use. Each is zero unless its use is chosen."""

    def __init__(self, frame: Frame, weight: NDArray) -> None:
        self._frame, self._weight = frame, weight
        arcs = [use.arc for use in frame.uses]
        self._tail, self._head = frame.arcs.tail[arcs], frame.arcs.head[arcs]
        self._least, self._most = frame.arcs.least_behind(weight)[arcs], frame.arcs.most_behind(weight)[arcs]

    def _gathered(self, bus: int, at_tail: Sequence[Any]) -> Any:
        return float(self._weight[bus]) + sum(at_tail[index] for index in self._frame.uses_out_of(bus))

    def _add_flow(self, name: str) -> tuple[list[Any], Constraints]:
        flow = add_variables(self._frame.model, name, {index: (0.0, most) for index, most in enumerate(self._most)})
        return list(flow.values()), Constraints(self._frame.model, f"{name}_rows")

    def _conserve(self, rows: Constraints, at_head: Sequence[Any], at_tail: Sequence[Any]) -> None:
        for bus in self._frame.fed_buses:
            rows.add(sum(at_head[index] for index in self._frame.uses_into(bus)) == self._gathered(bus, at_tail))

    def behind(self, name: str) -> list[Any]:
        """(A44) All that a use feeds."""
        frame, (behind, rows) = self._frame, self._add_flow(name)
        for index, used in frame.model.used.items():
            rows.within(float(self._least[index]) * used, behind[index], float(self._most[index]) * used)
        self._conserve(rows, behind, behind)
        for arc, uses in frame.uses_by_arc.items() if frame.has_paths else ():
            rows.add(sum(behind[index] for index in uses) == frame.behind(arc, self._weight))
        return behind

    def waiting(self, name: str, steps: NDArray, behind: list[Any]) -> tuple[list[Any], list[Any], list[Any]]:
        """(A46) The part of that which no transfer can reach, after a failure at its head, on it, or at its tail."""
        at_head, rows = self._add_flow(name)
        at_line, at_tail = [], []
        for step, own, whole in zip(steps, at_head, behind, strict=True):
            rows.add(own <= whole)
            at_line.append(whole if step["is_bridge"] else 0.0 if step["far_device"] else own)
            at_tail.append(whole if step["is_gated"] else 0.0 if step["near_device"] else at_line[-1])
        self._conserve(rows, at_head, at_tail)
        return at_head, at_line, at_tail

    def passed_down(
        self, name: str, is_near: NDArray, is_far: NDArray, at_head: list[Any], at_line: list[Any], at_tail: list[Any]
    ) -> list[Any]:
        """(A45) For each use, the flow at the nearest device above it. The flags tell which ends have such a device."""
        frame, most = self._frame, self._frame.arcs.is_source.astype(float)  # at each bus
        while True:
            before = most.copy()
            np.maximum.at(most, self._head, np.where(is_near | is_far, self._most, most[self._tail]))
            if (most == before).all():
                break
        ranges = {index: (0.0, most[self._tail[index]]) for index in np.flatnonzero(~is_near).tolist()}
        passed, rows = add_variables(frame.model, name, ranges), Constraints(frame.model, f"{name}_rows")
        own = [passed[index] if index in ranges else flow for index, flow in enumerate(at_line)]
        for index, (_, highest) in ranges.items():
            tail, used = int(self._tail[index]), frame.model.used[index]
            feeds = [at_head[feed] if is_far[feed] else own[feed] for feed in frame.uses_into(tail)]
            above = self._gathered(tail, at_tail) if frame.arcs.is_source[tail] else sum(feeds)
            rows.within(at_tail[index] + float(self._weight[tail]) * used, own[index], float(highest) * used)
            rows.within(above - float(highest) * (1 - used), own[index], above)
        return own

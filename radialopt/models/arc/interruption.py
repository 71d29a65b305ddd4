"""The power that each use's failure interrupts, `exposed`, in each of its three readings."""

from typing import Any

from radialopt.models.arc.active_current import add_active_currents
from radialopt.models.arc.frame import Frame
from radialopt.models.blocks import Constraints, add_variables
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD


def add_interruption(frame: Frame) -> Any:
    """(A19) Returns the cost of the interruptions."""
    grid = frame.grid
    if not grid.option["exposure"].any():
        return 0.0
    if grid.interrupted_power == DOWNSTREAM_LOAD:  # the mean demand serves all levels
        return _cost(frame, _add_downstream_loads(frame))
    add = add_active_currents if grid.interrupted_power == ACTIVE_CURRENT else _add_branch_flows
    return sum(each.level.share * _cost(each, add(each.in_each_period)) for each in frame.levels if each.level.share)


def _cost(frame: Frame, exposed: Any) -> Any:
    return sum(use.exposure * exposed[index] for index, use in enumerate(frame.uses))


def _add_downstream_loads(frame: Frame) -> Any:
    """(A17) The demand behind each use: one more conserved flow, and one without losses."""
    model, arcs, demand = frame.model, frame.arcs, frame.grid.bus["demand"]
    least, most = arcs.least_behind(demand), arcs.most_behind(demand)
    exposed = add_variables(model, "exposed", {index: (0.0, most[use.arc]) for index, use in enumerate(frame.uses)})
    rows = Constraints(model, "exposures")
    # What is delivered differs from the demand behind by generation, negative loads, shunts and losses.
    extras = []
    for each in frame.levels:
        ranges, apart = each.ranges, each.level.load.real - demand
        least_extra = arcs.least_behind(apart + ranges.shunts.active.low)
        most_extra = arcs.most_behind(apart + ranges.shunts.active.high) + ranges.powers.active_loss
        extras.append((each, each.rows("exposures", rows), least_extra, most_extra))
    for index, use in enumerate(frame.uses):
        used, arc = model.used[index], use.arc
        rows.within(float(least[arc]) * used, exposed[index], float(most[arc]) * used)
        for each, own_rows, least_extra, most_extra in extras:
            extra = each.gross(index)[0] - exposed[index]
            own_rows.within(float(least_extra[arc]) * used, extra, float(most_extra[arc]) * used)
    for bus in frame.fed_buses:
        entering, leaving = (sum(exposed[i] for i in side(bus)) for side in (frame.uses_into, frame.uses_out_of))
        rows.add(entering - leaving == float(demand[bus]) * frame.served(bus))
    if frame.has_paths:
        for arc, uses in frame.uses_by_arc.items():
            rows.add(sum(exposed[index] for index in uses) == frame.behind(arc, demand))
    return exposed


def _add_branch_flows(frame: Frame) -> Any:
    """(A18) The magnitude of the power that enters. No exposure is negative, so a lower bound on it is enough."""
    block, uses = frame.block, frame.uses
    near = [float(frame.arcs.tail_shunt[use.arc].real) for use in uses]  # this half of the shunt draws besides `p`
    entering = [block.p[index] + near[index] * block.sending2[index] for index in range(len(uses))]
    if all(use.sent_active[0] >= 0 for use in uses):
        return entering
    most = [max(map(abs, use.sent_active)) + near[i] * use.sending2[1] for i, use in enumerate(uses)]
    exposed = add_variables(block, "exposed", {index: (0.0, most[index]) for index in range(len(uses))})
    rows = Constraints(block, "exposures")
    for index in range(len(uses)):
        rows.within(-exposed[index], entering[index], exposed[index])
    return exposed

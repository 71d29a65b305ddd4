"""The block of the buses that may go unserved, with the two terms that count them."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from radialopt.models.arc.frame import Frame
from radialopt.models.blocks import Constraints, add_variables


def add_unserved(frame: Frame) -> dict[str, Any]:
    """(U1) to (U3). Returns the two terms. It takes the place of the cap (A38) on switching."""
    model, grid = frame.model, frame.grid
    assert grid.shedding is not None
    rows, price = Constraints(model, "unserved_rows"), grid.shedding.price
    ends = grid.branch[["from_bus", "to_bus"]].tolist()
    for branch in np.flatnonzero(grid.branch["may_close"]).tolist():
        for bus in (bus for bus in ends[branch] if bus in model.unserved):
            closed, served = model.closed[branch], frame.served(bus)
            rows.add(closed <= served if grid.branch["may_open"][branch] else closed == served)  # (U1)

    today = grid.branch["is_closed_today"]
    opened = add_variables(model, "opened", dict.fromkeys(np.flatnonzero(today).tolist(), (0, 1)))
    for branch in opened:  # (U2) a branch between dead buses stays as it is
        for bus in (bus for bus in ends[branch] if not grid.is_dead[bus]):
            rows.add(opened[branch] >= frame.served(bus) - model.closed[branch])
    terms: dict[str, Any] = {  # (U3)
        "operations": sum(opened.values()) + sum(model.closed[branch] for branch in np.flatnonzero(~today).tolist()),
        "unserved": grid.unserved + sum(float(price[bus]) * model.unserved[bus] for bus in model.unserved),
    }
    model.operations, model.unserved_load = (pyo.Expression(expr=value) for value in terms.values())
    if grid.caps_switching:
        rows.add(terms["operations"] <= grid.max_switching)
    return terms

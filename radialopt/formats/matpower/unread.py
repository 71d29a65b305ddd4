"""What a MATPOWER file holds beside the data of a radial load flow. All that could change the answer is refused."""

import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.formats.refusals import Refusals

# Labels and places; what MATPOWER adds to a solved case; and the working data that pandapower's to_mpc leaves in.
_IDLE = re.compile(
    r"""version|gencost|dclinecost|areas|gentype|genfuel|\w*(names?|labels?|coord\w*)|xy|lat(itude)?|lon(gitude)?
    |success|et|iterations|order|f|om|x|mu|var|nle|nli|lin|qdc|cost|raw|internal""",
    re.VERBOSE | re.IGNORECASE,
)
# How many columns of each matrix are input, and how many it has with the results of MATPOWER or of pandapower.
_WIDTHS = {"bus": (13, (17,)), "gen": (21, (25, 26)), "branch": (13, (17, 21, 22))}
_PANDAPOWER_BUS_WIDTH, _SLACK_WEIGHT = 18, 15  # its other four columns make a load depend on the voltage
_WIDEST_ANGLE = 90  # degrees, across a branch that carries its load


def refuse_variables(refusals: Refusals, variables: Mapping[str, Any], taken: Container[str]) -> None:
    """`variables` are those that nothing uses, by their dotted names. To ignore a name that is `taken` drops data."""
    for name, value in variables.items():
        last = name.rpartition(".")[2]
        if not (value is None or isinstance(value, str) or _IDLE.fullmatch(last)) and np.size(value):
            cause = f"the variable {name} is not read; put what it says into bus, gen or branch"
            refusals.add(f"variable.{name}" if name.lower() in taken else name, cause)


def refuse_columns(refusals: Refusals, fields: Mapping[str, Any]) -> None:
    bus, gen, branch = (padded(fields[name], 21) for name in _WIDTHS)
    for name, (inputs, solved) in _WIDTHS.items():
        matrix = fields[name]
        for at in () if (width := matrix.shape[1]) in solved else range(inputs, width):
            is_known = (name, width, at) == ("bus", _PANDAPOWER_BUS_WIDTH, _SLACK_WEIGHT)
            # MATPOWER's case533mt repeats rateA in per unit.
            is_known |= name == "branch" and np.allclose(
                matrix[:, at] * fields["baseMVA"].item(), branch[:, 5], 1e-6, 0
            )
            if np.nan_to_num(matrix[:, at]).any() and not is_known:
                refusals.add(f"{name}.column{at + 1}", f"column {at + 1} of {name} is not MATPOWER's, and is not read")
    rate_a = np.where((branch[:, 5] == 0) | refusals.is_ignored("branch.rateA"), np.inf, branch[:, 5])
    for name, at in (("rateB", 6), ("rateC", 7)):
        if len(rows := np.flatnonzero((branch[:, at] > 0) & (branch[:, at] < rate_a))):
            cause = (
                f"branch {rows[0] + 1} has a {name} that is tighter than its rateA, which alone is read; put it there"
            )
            refusals.add(f"branch.{name}", cause)
    for name, at in (("angmin", 11), ("angmax", 12)):
        if len(rows := np.flatnonzero((branch[:, at] != 0) & (np.abs(branch[:, at]) < _WIDEST_ANGLE))):
            refusals.add(f"branch.{name}", f"the {name} of branch {rows[0] + 1} is not held; 0 sets no limit")
    at_source = (gen[:, 7] > 0) & np.isin(gen[:, 0], bus[bus[:, 1] == 3, 0])
    if (gen[at_source, 10] != gen[at_source, 11]).any():
        refusals.add("gen.Pc1", "the capability curve of a source (Pc1 to Qc2max) is not held; use Qmax and Qmin")
    # At one price for all sources, the least loss is the least cost. Other generators' costs are constants.
    costs = fields.get("gencost")
    if isinstance(costs, np.ndarray) and len(costs) in (len(gen), 2 * len(gen)) and len(gen):
        prices = costs.reshape(-1, len(gen), costs.shape[1])[:, at_source, 3:]
        if (prices != prices[:, :1]).any():
            refusals.add("gencost", "the sources' prices in gencost differ, but only the loss counts here")


def padded(matrix: NDArray, width: int) -> NDArray:
    return np.pad(matrix, ((0, 0), (0, max(0, width - matrix.shape[1]))))

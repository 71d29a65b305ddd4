"""Notes on what a MATPOWER file holds beside the data of a radial load flow, where it could have mattered."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import some, unread_note

_FIELDS = {"version", "baseMVA", "bus", "gen", "branch", "dcline", "gencost"}
# How many columns of each matrix are input, and how many it has once MATPOWER has added its results.
_WIDTHS = {"bus": (13, (17,)), "gen": (21, (25,)), "branch": (13, (17, 21))}


def unread_notes(fields: Mapping[str, Any], prefix: str, spare: Iterable[str]) -> Iterator[str]:
    """`fields` are the case's, named `prefix` + name in the file. `spare` are other matrices that nothing uses."""
    others = [prefix + name for name, value in fields.items() if name not in _FIELDS and np.size(value)]
    costs = fields.get("gencost")
    if isinstance(costs, np.ndarray) and (costs != costs[:1]).any():  # at one price, the least loss is the least cost
        others.append(f"{prefix}gencost")
    yield from unread_note("variable", [*others, *spare])
    for name, (inputs, solved) in _WIDTHS.items():
        if (matrix := fields[name]).shape[1] not in solved:
            extra = [at + 1 for at in range(inputs, matrix.shape[1]) if matrix[:, at].any()]
            yield from unread_note("column", extra, prefix + name)
    bus, gen, branch = (_padded(fields[name], 13) for name in ("bus", "gen", "branch"))
    yield from _branch_notes(branch, prefix)
    yield from _generator_notes(bus, gen)
    if isinstance(lines := fields.get("dcline"), np.ndarray) and lines.size:
        yield "The DC lines are out of service, and were left out."


def _padded(matrix: NDArray, width: int) -> NDArray:
    return np.pad(matrix, ((0, 0), (0, max(0, width - matrix.shape[1]))))


def _buses(numbers: NDArray) -> str:
    return some(f"{number:.15g}" for number in dict.fromkeys(numbers.tolist()))


def _branch_notes(branch: NDArray, prefix: str) -> Iterator[str]:
    rate_a, angles = branch[:, 5], branch[:, 11:13]
    tighter = (branch[:, 6:8] > 0) & ((branch[:, 6:8] < rate_a[:, None]) | (rate_a[:, None] == 0))
    limited = (angles != 0) & (np.abs(angles) < 360)
    given = (*tighter.any(axis=0), branch[:, 9].any(), *limited.any(axis=0))
    names = ("rateB", "rateC", "angle", "angmin", "angmax")
    yield from unread_note(
        "column", (name for name, is_given in zip(names, given, strict=True) if is_given), f"{prefix}branch"
    )


def _generator_notes(bus: NDArray, gen: NDArray) -> Iterator[str]:
    running, at_source = gen[:, 7] > 0, np.isin(gen[:, 0], bus[bus[:, 1] == 3, 0])
    if not running.all():
        yield f"The generator at bus {_buses(gen[~running, 0])} is out of service, and was left out."
    if (held := running & ~at_source & (gen[:, 8] > gen[:, 9])).any():
        yield f"The generator at bus {_buses(gen[held, 0])} is held at its given power; its range was not read."
    supply = gen[running & at_source]
    for name, column, load in (("Pmax", 8, bus[:, 2].sum()), ("Qmax", 3, bus[:, 3].sum())):
        sources, source_of = np.unique(supply[:, 0], return_inverse=True)
        most = np.bincount(source_of, supply[:, column], len(sources))
        if (short := (most > 0) & (most < load)).any():
            yield f"The {name} of source {_buses(sources[short])} is below the whole load, but was not read as a limit."

"""How the kernels write planes down as rows, each at least zero."""

import numpy as np

from radialopt.models.rows import Rows
from radialopt.validation.jit import inner_kernel, kernel

SMALLEST_SHARE = 1e-6  # a state with less of a solution than this gets no plane


@kernel
def blank(rows: int, entries: int) -> Rows:
    return Rows(np.zeros(rows + 1, np.int32), np.empty(entries, np.int32), np.empty(entries), np.zeros(rows))


@inner_kernel
def put(rows: Rows, count: int, column: int, value: float) -> None:
    """Append one entry to row `count`, which is the last so far."""
    end = max(rows.start[count], rows.start[count + 1])
    rows.column[end], rows.value[end] = column, value
    rows.start[count + 1] = end + (value != 0)


@kernel
def written(rows: Rows, count: int) -> Rows:
    entries = rows.start[count]
    return Rows(rows.start[: count + 1], rows.column[:entries], rows.value[:entries], rows.side[:count])

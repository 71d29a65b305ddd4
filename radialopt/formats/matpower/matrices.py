"""The named matrices of a MATLAB file that holds plain tables, and no MATPOWER case."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import unread_note
from radialopt.formats.files import PathLike, read_text
from radialopt.formats.matpower.arrays import Unknown
from radialopt.formats.matpower.workspace import Workspace


class Matrix(NamedTuple):
    values: NDArray  # of floats, with two dimensions; a single number is 1×1
    lines: list[int]  # of each row in the file, or 0 where it was computed


def is_matpower_case(path: PathLike) -> bool:
    """Whether an .m file sets out to be a MATPOWER case, sound or not."""
    code = re.sub(r"[%#][^\r\n]*", "", read_text(path))
    named = {name for name in ("baseMVA", "bus", "gen", "branch") if re.search(rf"{name}(?<!\w{name})\b", code)}
    return len(named) == 4 or bool(re.search(r"mpc(?<!\wmpc)(\.(bus|branch|baseMVA)\b|\s*+=)", code))


def named_matrices(path: PathLike, notes: list[str]) -> dict[str, Matrix]:
    """Each numeric variable as an .m or .mat file leaves it, a struct's fields under dotted names. Nothing is run.

    What was passed over is added to `notes`. A table that is written out, but then changed in a way that is not
    followed, is an error. So are bare numbers with no assignment, which are not MATLAB.
    """
    workspace = Workspace(path)
    notes += workspace.script.notes
    matrices, unknown = {}, []
    for name, value in workspace.script.variables.items():
        place = tuple(name.split("."))
        if isinstance(value, Unknown):
            if any(table[: len(place)] == place for table in workspace.script.tables):
                raise workspace.refusal(name, value)
            unknown.append(name)
        elif isinstance(value, np.ndarray) and value.size:
            matrices[name] = Matrix(value.astype(float), workspace.lines(place, len(value)))
    notes += unread_note("variable", unknown)
    return matrices

"""The named matrices of a MATLAB file that holds plain tables, and no MATPOWER case."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import InputError
from radialopt.cases.ignoring import Ignored
from radialopt.formats.files import PathLike, read_text
from radialopt.formats.matpower.arrays import Unknown
from radialopt.formats.matpower.workspace import Workspace
from radialopt.formats.refusals import NOTHING_IGNORED


class Matrix(NamedTuple):
    values: NDArray  # of floats, with two dimensions; a single number is 1×1
    lines: list[int]  # of each row in the file, or 0 where it was computed


def is_matpower_case(path: PathLike) -> bool:
    """Whether a file of any suffix sets out to be a MATPOWER case, sound or not."""
    if Path(path).suffix.lower() == ".mat":
        return Workspace(path).holds_a_case()
    try:
        code = re.sub(r"[%#][^\r\n]*", "", read_text(path))
    except InputError:  # it is no text, as its own reader will say
        return False
    named = (re.search(rf"{name}(?<!\w{name})(\s*+=|['\"],)", code) for name in ("baseMVA", "bus", "gen", "branch"))
    return bool(re.search(r"mpc(?<!\wmpc)(\.(bus|branch|baseMVA)\b|\s*+=)", code)) or all(named)


def named_matrices(path: PathLike, notes: list[str], ignored: Ignored = NOTHING_IGNORED) -> dict[str, Matrix]:
    """Each numeric variable as an .m or .mat file leaves it, a struct's fields under dotted names. Nothing is run.

    What was passed over is added to `notes`. A table that is written out, but then changed in a way that is not
    followed, is an error. So are bare numbers with no assignment, which are not MATLAB, and data in another form
    than a real matrix that is not `ignored`.
    """
    workspace = Workspace(path)
    notes += workspace.script.notes
    matrices, unknown = {}, []
    for name, value in workspace.script.variables.items():
        place = tuple(name.split("."))
        if isinstance(value, Unknown):
            if any(table[: len(place)] == place for table in workspace.script.tables):
                raise workspace.refusal(name, value)
            unknown += [name] * (value.line is None)  # what a statement computes holds no new data
        elif isinstance(value, np.ndarray) and value.size:
            matrices[name] = Matrix(value.astype(float), workspace.lines(place, len(value)))
    if faults := ignored.refusal("variable", unknown, workspace.file, "save it as a real matrix"):
        raise InputError(faults)
    return matrices

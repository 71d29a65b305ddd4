"""The variables of a .mat file of version 4 to 7."""

import io
import os
from typing import Any

import numpy as np

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.files import PathLike, read_bytes
from radialopt.formats.matpower.arrays import Unknown


def read_mat(path: PathLike) -> dict[str, Any]:
    """Each variable as the interpreter would hold it."""
    from scipy.io import loadmat

    data = io.BytesIO(read_bytes(path))
    try:
        return {name: _value(each) for name, each in loadmat(data).items() if not name.startswith("__")}
    except Exception as error:  # scipy raises almost any kind for a damaged file
        way = "load it in MATLAB or Octave, and save('case.mat', 'mpc', '-v7'); if it is text, name it .m"
        cause = f"is no sound .mat file of version 4 to 7 ({str(error)[:80]}); {way}"
        raise InputError(Fault(cause, os.fspath(path))) from None


def _value(array: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return Unknown("is a sparse matrix")
    if array.dtype.names and array.size:
        fields = {name: _value(array[name].item()) for name in array.dtype.names} if array.size == 1 else None
        return fields or Unknown("is an array of structs")
    if array.dtype.kind == "U" or not array.size:
        return "".join(array.flat) if array.size else np.zeros((0, 0))
    if array.dtype.kind == "O":
        return None if all(isinstance(_value(cell), str) for cell in array.flat) else Unknown("is a cell array")
    if array.ndim != 2 or array.imag.any():
        return Unknown("is no real matrix of two dimensions")
    return array.real.astype(float)

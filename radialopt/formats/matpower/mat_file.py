"""The variables of a .mat file of version 4 to 7.

scipy's reader inflates a variable whole before its size is known, and a damaged file can crash the process in its
compiled code. This one takes only real matrices and structs, and checks each length before it is used.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.files import MAX_FILE_BYTES, PathLike, read_bytes
from radialopt.formats.matpower.arrays import MAX_CELLS, Unknown

MAX_VARIABLES = 100_000  # fields included
MAX_DEPTH = 3  # of structs; what lies deeper is not opened

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_OLD_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_STRUCT, _SPARSE, _OPAQUE, _NUMERIC = 2, 5, 17, range(6, 16)
_COMPLEX = 0x800
_KINDS = {1: "a cell array", 4: "text", _SPARSE: "a sparse matrix"}
_SAVE_AGAIN = "load it in MATLAB or Octave, and save it again with save('case.mat', 'mpc', '-v7')"


class _Refused(Exception):
    pass


def read_mat(path: PathLike) -> dict[str, Any]:
    """Each variable as a matrix of floats, a dict for a struct, or Unknown with what else it is."""
    data = read_bytes(path)
    try:
        return dict(_variables(data))
    except _Refused as error:
        raise InputError(Fault(error.args[0], os.fspath(path))) from None
    except (ValueError, LookupError, struct.error, zlib.error):
        raise InputError(
            Fault("is a damaged or incomplete .mat file; save or copy it again", os.fspath(path))
        ) from None


def _variables(data: bytes) -> Iterator[tuple[str, Any]]:
    if data.startswith(b"MATLAB 7.3") or b"\x89HDF\r\n" in (data[:6], data[512:518]):
        raise _Refused(f"is a .mat file of version 7.3 (HDF5), which is not read; {_SAVE_AGAIN}")
    if data.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x1f\x8b")):
        raise _Refused(f"is in Octave's own format, which is not read; {_SAVE_AGAIN}")
    if len(data) >= 20 and 0 in data[:4]:
        return _Reader("<" if data[:4] == bytes(4) or data[0] else ">").old_variables(memoryview(data))
    if order := {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER]):
        return _Reader(order).variables(memoryview(data)[_HEADER:])
    if data.startswith(b"MATLAB"):
        raise ValueError
    raise _Refused("is not a binary .mat file; if it is text, name it .m or .txt" if data else "is empty")


class _Reader:
    """Damage shows as a ValueError, LookupError, struct.error or zlib.error."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes = self._cells = self._count = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                kind, body = self._inflated(body)
            name, value = self._array(kind, body, 0)
            if name:  # the one without a name holds the insides of objects
                yield name, value

    def old_variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        while data:
            self._count_one()
            code, rows, columns, is_complex, length = struct.unpack_from(f"{self._order}5I", data)
            if code // 100 != (10 if self._order == ">" else 0) or is_complex > 1:
                raise ValueError
            kind = np.dtype(self._order + _OLD_NUMBERS[code // 10 % 10])
            end = (start := 20 + length) + rows * columns * kind.itemsize * (1 + is_complex)
            if end > len(data):
                raise ValueError
            is_plain = not (code % 10 or is_complex)
            value = self._matrix(data[start:end], kind, [rows, columns]) if is_plain else Unknown("is no real matrix")
            yield _name(data[20:start]), value
            data = data[end:]

    def _count_one(self) -> None:
        self._count += 1
        if self._count > MAX_VARIABLES:
            raise _Refused(f"holds more variables and fields than the limit of {MAX_VARIABLES:,}")

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self._order}2I", data, at)
            start, step = at + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # up to four bytes are kept within the tag
                kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
            if start + size > min(len(data), at + step):
                raise ValueError
            yield kind, data[start : start + size]
            at += step

    def _inflated(self, packed: memoryview) -> tuple[int, memoryview]:
        """The first bytes state the size, and no more than that is ever unpacked."""
        kind, size = struct.unpack(f"{self._order}2I", zlib.decompressobj().decompress(packed[:4096], 8))
        self._bytes += size
        if self._bytes > MAX_FILE_BYTES:
            raise _Refused(f"unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB")
        stream = zlib.decompressobj()
        data = stream.decompress(packed, size + 16)
        if not stream.eof or len(data) < size + 8:  # the checksum is tested only at the end
            raise ValueError
        return kind, memoryview(data)[8 : size + 8]

    def _array(self, kind: int, body: memoryview, depth: int) -> tuple[str, Any]:
        self._count_one()
        if kind != _MATRIX:
            raise ValueError
        if not body:
            return "", np.zeros((0, 0))
        elements = self._elements(body)

        def take() -> tuple[int, memoryview]:
            if (element := next(elements, None)) is None:
                raise ValueError
            return element

        (flags,) = struct.unpack_from(f"{self._order}I", take()[1])
        if (group := flags & 0xFF) == _OPAQUE:
            return _name(take()[1]), Unknown("is an object, such as a table")
        shape = np.frombuffer(take()[1][:256], f"{self._order}u4").tolist()
        name = _name(take()[1])
        if group in _NUMERIC and len(shape) == 2:
            stored, cells = take()
            # numpy keeps a matrix complex even where every imaginary part is zero.
            if not (flags & _COMPLEX and np.frombuffer(take()[1], np.uint8).any()):
                return name, self._matrix(cells, np.dtype(self._order + _NUMBERS[stored]), shape)
        if group != _STRUCT or math.prod(shape) != 1 or depth == MAX_DEPTH:
            other = "an array of structs" if group == _STRUCT else "no real matrix of two dimensions"
            return name, Unknown(f"is {_KINDS.get(group, other)}")
        (width,) = struct.unpack(f"{self._order}I", take()[1])
        names = take()[1]
        starts = range(0, len(names), width) if names else ()
        return name, {_name(names[at : at + width]): self._array(*take(), depth + 1)[1] for at in starts}

    def _matrix(self, cells: memoryview, kind: np.dtype, shape: list[int]) -> np.ndarray:
        if math.prod(shape) * kind.itemsize != len(cells) or max(shape) > MAX_FILE_BYTES:
            raise ValueError
        self._cells += math.prod(shape)  # whole numbers are stored in as little as a byte each
        if self._cells > MAX_CELLS:
            raise _Refused(f"holds more numbers than the limit of {MAX_CELLS:,}")
        with np.errstate(invalid="ignore"):
            return np.frombuffer(cells, kind).astype(float).reshape(shape, order="F")


def _name(data: memoryview) -> str:
    name = bytes(data[:256]).partition(b"\0")[0].decode()
    if not name.isprintable():
        raise ValueError
    return name

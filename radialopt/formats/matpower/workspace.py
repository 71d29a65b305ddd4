"""The variables that an .m or .mat file leaves, and which of them are the case."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from radialopt.cases.errors import Fault, InputError, some
from radialopt.formats.files import PathLike, read_text
from radialopt.formats.matpower.arrays import Unknown
from radialopt.formats.matpower.constants import INDEX_FUNCTIONS
from radialopt.formats.matpower.interpreter import Interpreter
from radialopt.formats.matpower.mat_file import read_mat
from radialopt.formats.matpower.tokens import MatlabError

CASE_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline", "branch_g")  # the last is from pandapower's to_mpc


class Workspace:
    def __init__(self, path: PathLike) -> None:
        self.file, self.script = os.fspath(path), Interpreter(INDEX_FUNCTIONS)
        self.is_binary = Path(path).suffix.lower() == ".mat"
        try:
            if self.is_binary:
                self.script.values = read_mat(path)
            else:
                self.script.read(read_text(path))
        except MatlabError as error:
            cause, line = error.args
            raise InputError(Fault(f"{cause} (line {line})", self.file, line)) from None

    def lines(self, path: tuple[str, ...], rows: int) -> list[int]:
        """The line of each row of a matrix, or 0 where it was computed. In a .mat file, the row's own number."""
        lines = self.script.row_lines.get(path, [])
        return list(range(1, rows + 1)) if self.is_binary else lines if len(lines) == rows else [0] * rows

    def refusal(self, name: str, unknown: Unknown, hint: str = "") -> InputError:
        """For a variable that is needed, but whose value is not known."""
        cause, line = unknown
        if line is None:
            return InputError(Fault(f"{name} {cause}; save it as a plain matrix, or a single struct", self.file))
        return InputError(Fault(f"{cause}{hint} (line {line}); {name} depends on it", self.file, line))

    def holds_a_case(self) -> bool:
        values = self.script.values
        return "mpc" in values or any(each.keys() & {"baseMVA", "gen"} for _, each in _cases((), values, 3))

    def case(self) -> tuple[tuple[str, ...], Mapping[str, Any]]:
        """Where the case's fields are, and the fields. A place of () is that of loose variables."""
        values, outputs = self.script.values, self.script.outputs
        if len(outputs) > 1 and "bus" in outputs:  # version 1 returns each matrix on its own
            return (), {name: values[name] for name in outputs if name in values}
        name = outputs[0] if outputs else "mpc"
        if not outputs and (self.is_binary or not isinstance(values.get(name), Unknown)):
            cases = dict(_cases((), values, 3 if self.is_binary else 1))
            # A plot may take `bus` and `branch` out of the case, which makes no second one.
            cases = {place: each for place, each in cases.items() if {"baseMVA", "gen"} <= each.keys()} or cases
            if len(cases) == 1 and name not in values:
                return next(iter(cases.items()))
            if cases and name not in values:
                listed = some(".".join(place) or "the loose variables" for place in cases)
                raise InputError(Fault(f"holds several cases: {listed}; keep one, or name it mpc", self.file))
            if self.is_binary and not (cases or name in values):
                wanted = "a struct with baseMVA, bus, gen and branch, or those as variables"
                held = f"its variables are {some(values)}" if values else "it has no variables"
                raise InputError(Fault(f"is not a MATPOWER case: that is {wanted}; {held}", self.file))
            if len(cases) == 1 and not isinstance(values[name], dict | Unknown):
                return next(iter(cases.items()))
        if isinstance(struct := values.get(name), Unknown):
            raise self.refusal(name, struct)
        return (name,), struct if isinstance(struct, dict) else {}

    def spare(self, place: tuple[str, ...]) -> dict[str, Any]:
        """The case's other fields, and the tables beside it that did not go into it, by their dotted names."""
        own = {(*place, name) for name in CASE_FIELDS}
        used = own | self.script.feeding(own)

        def unused(path: tuple[str, ...], value: Any) -> Iterator[tuple[str, Any]]:
            if path in own:
                return
            if path and path[:-1] == place and (place or path[0] in self.script.outputs):
                if path not in used:
                    yield ".".join(path), value
            elif isinstance(value, dict) and (len(path) < 2 or path == place[: len(path)]):
                for name, each in value.items():
                    yield from unused((*path, name), each)
            # What a script computes holds nothing new, and a single number is no table.
            elif (self.is_binary or self.script.row_lines.get(path)) and not {path, path[:1]} & used:
                is_number = isinstance(value, np.ndarray) and value.size == 1
                if not (is_number or own & self.script.feeding([path])):
                    yield ".".join(path), value

        return dict(unused((), self.script.values))


def _cases(place: tuple[str, ...], fields: Mapping[str, Any], depth: int) -> Iterator[tuple[tuple[str, ...], Any]]:
    if is_case := "bus" in fields and "branch" in fields:
        yield place, fields
    if depth and not (is_case and place):  # a solved case keeps copies of its matrices within
        for name, value in fields.items():
            if isinstance(value, dict):
                yield from _cases((*place, name), value, depth - 1)

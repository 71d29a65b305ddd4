"""The part of MATLAB that case files are written in: matrices, arithmetic, subscripts, conditions and loops.

This module computes those itself, on arrays, and nothing is ever run. Any other statement is passed over if `effects`
can tell all that it may assign, and is an error if not. What it may assign becomes Unknown, as does whatever is
computed from that, so a value that is known at the end is the one that MATLAB would have.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import some
from radialopt.formats.matpower import arrays
from radialopt.formats.matpower.arrays import Budget, Invalid, NotComputed, Unknown, matrix_of, scalar, truths
from radialopt.formats.matpower.effects import Effects
from radialopt.formats.matpower.functions import FUNCTIONS, call
from radialopt.formats.matpower.syntax import Node, Parser, path_of
from radialopt.formats.matpower.tokens import MatlabError, tokens

MAX_STEPS = 300_000  # expressions computed within loops

Path = tuple[str, ...]  # a variable and its fields
_ABSENT = object()
_ANY_FIELD = "*"


class Interpreter:
    """Reads one function or script.

    A value is a matrix, a text, a dict for a struct, None for cells of names, or Unknown. None of them
    is ever changed in place, so a copy is free.
    """

    def __init__(self, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        """`index_functions` return constants: each with its outputs, in order."""
        self.values: dict[str, Any] = {}
        self.row_lines: dict[Path, list[int]] = {}  # of each matrix that was written out
        self.tables: set[Path] = set()  # the variables that were ever written out with several rows
        self.outputs: list[str] = []
        self.notes: list[str] = []
        self._index_functions, self._budget = index_functions, Budget()
        self._extents: list[int] = []  # what `end` means in each open subscript
        self._last_literal: tuple[Any, list[int]] = (None, [])
        self._inputs: dict[Path, set[Path]] = defaultdict(set)  # what went into each variable
        self._taken: set[Path] = set()  # by this statement, and the tests and ranges around it
        self._passed: set[int] = set()
        self._cleared: set[str] = set()
        self._line = self._steps = self._loops = 0

    @property
    def variables(self) -> dict[str, Any]:
        """The values, a struct's fields under dotted names."""
        flat: dict[str, Any] = {}
        for name, value in self.values.items():
            flat |= {f"{name}.{key}": value[key] for key in value} if isinstance(value, dict) else {name: value}
        return flat

    def read(self, text: str) -> None:
        parser = Parser(tokens(text))
        main = parser.file()
        self.outputs, self._functions = main.outputs, parser.functions
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                self._run_main(main.body.parts)
        except RecursionError:
            raise MatlabError("this statement is too long to follow", self._line) from None
        if lines := [str(line) for line in sorted(self._passed)]:
            subject = "statements on lines {} were" if lines[1:] else "statement on line {} was"
            self.notes.append(f"The {subject.format(some(lines))} passed over, having no effect on the data.")

    def feeding(self, results: Iterable[Path]) -> set[Path]:
        """The variables that went into any of `results`."""
        reached: set[Path] = set()
        stack = list(results)
        while stack:
            taker = stack.pop()
            for key in (taker, taker[:1] if taker[1:] else (*taker, _ANY_FIELD)):
                stack += self._inputs[key] - reached
                reached |= self._inputs[key]
        return reached

    def _run_main(self, statements: tuple[Node, ...]) -> None:
        for at, statement in enumerate(statements):
            try:
                jump = self._attempt(statement)
            except NotComputed as error:  # it may have returned, so the rest may or may not run
                for each in statements[at:]:
                    self._pass_over(each, Unknown(*error.args))
                return
            if jump == "return":
                self._passed.update(each.line for each in statements[at + 1 :])
                return
            if jump:
                raise MatlabError(f"statement not understood: {jump} outside a loop", self._line)

    def _attempt(self, statement: Node) -> str | None:
        """Compute a statement or pass over it. Returns the kind of jump that left it, if one did."""
        self._line, around = statement.line, self._taken
        self._taken = set(around)
        try:
            return self._run(statement)
        except Invalid as error:
            raise MatlabError(error.args[0], self._line) from None
        except FloatingPointError as error:
            cause = "divides by zero" if "divide" in str(error) else "has no real, finite value"
            unknown = Unknown(f"this statement {cause}", self._line)
        except NotComputed as error:
            unknown = Unknown(*error.args) if error.args[1:] else Unknown(error.args[0], self._line)
        finally:
            self._taken, self._extents = around, []
        if self._pass_over(statement, unknown):
            raise NotComputed(*unknown)  # where it leads is not known either, so the block around it goes too
        return None

    def _pass_over(self, statement: Node, unknown: Unknown) -> bool:
        """Returns whether the statement may jump."""
        effects = Effects(statement, self.values, self._functions, self._cleared)
        if self._loops:
            self._steps += sum(1 for _ in statement.walk())
        for path in effects.targets:
            while len(path) > 1 and not _takes_fields(self._find(path[:-1])):
                path = path[:-1]
            if path != ("ans",) or "ans" in self.values:
                self._store(path, unknown)
        self._passed.add(statement.line)
        return bool(effects.jumps)

    def _run(self, node: Node) -> str | None:
        kind, parts = node.kind, node.parts
        self._steps += self._loops > 0
        if kind == "=":
            self._assignment(parts[0], parts[1:])
        elif kind == "expression":
            self._command(parts[0])
        elif kind in ("if", "switch"):
            return self._run_block(block) if (block := self._chosen(node)) else None
        elif kind in ("for", "while"):
            return self._loop(node)
        elif kind in ("break", "continue", "return"):
            return kind
        else:
            raise NotComputed(f"statement not understood: {kind} is not followed")
        return None

    def _run_block(self, block: Node) -> str | None:
        return next(filter(None, map(self._attempt, block.parts)), None)

    def _chosen(self, node: Node) -> Node | None:
        parts = node.parts[node.kind == "switch" :]
        for test, block in zip(parts[::2], parts[1::2], strict=False):
            self._line = test.line
            if self._holds(test) if node.kind == "if" else self._is_case(node.parts[0], test):
                return block
        return parts[-1] if len(parts) % 2 else None

    def _holds(self, test: Node) -> bool:
        cells = truths(self._value(test))
        return bool(cells.size and cells.all())

    def _is_case(self, subject: Node, label: Node) -> bool:
        pair = [self._value(subject), self._value(label)]
        if all(isinstance(each, np.ndarray) and each.size == 1 for each in pair):
            return pair[0].item() == pair[1].item()
        return call("strcmp", pair, 1, self._budget)[0].item()

    def _loop(self, node: Node) -> str | None:
        self._loops += 1
        try:
            for _ in self._rounds(node):
                self._steps += 1
                if self._steps > MAX_STEPS or self._budget.spent > arrays.MAX_WORK / 2:
                    raise NotComputed("this loop is too long to follow", node.line)
                if (jump := self._run_block(node.parts[-1])) in ("break", "return"):
                    return jump if jump == "return" else None
        finally:
            self._loops -= 1
        return None

    def _rounds(self, node: Node) -> Iterator[None]:
        if node.kind == "while":
            while self._holds(node.parts[0]):
                yield
            return
        path, columns = path_of(node.parts[0])[0], matrix_of(self._value(node.parts[1]))
        if len(path) > 1 or (columns.shape[1] and not len(columns)):
            raise NotComputed("statement not understood: this form of for is not read")
        self._store(path, Unknown("this loop never runs, so its variable has no value", node.line))
        for at in range(columns.shape[1]):
            self._store(path, columns[:, at : at + 1])
            yield

    def _command(self, node: Node) -> None:
        """An expression on its own, which for the most part only shows something."""
        callee, *arguments = node.parts if node.kind == "()" else (node,)
        name = callee.value if callee.kind == "name" and not self._is_defined(callee.value) else None
        words = [each.value if each.kind == "constant" and isinstance(each.value, str) else "?" for each in arguments]
        if name == "define_constants" and not words:
            for outputs in self._index_functions.values():
                for constant, value in outputs.items():
                    self._store((constant,), scalar(value))
        elif name in ("clear", "clearvars") and (words in ([], ["-all"]) or [name, *words] == ["clear", "all"]):
            self.values.clear()
        elif name in ("clear", "clearvars") and all(map(_is_plain_name, words)):
            for word in words:
                self.values.pop(word, None)
        elif isinstance(self._find(path_of(callee)[0]), np.ndarray) and set(words) - {"?"}:
            raise Invalid("statement not understood: words follow a variable; is an = missing?")
        elif name == "error":
            raise Invalid("the file stops itself here, with error")
        else:
            raise NotComputed("statement not understood: its value is not kept")

    def _is_defined(self, name: str) -> bool:
        return name in self.values or name in self._functions

    def _assignment(self, source: Node, targets: tuple[Node, ...]) -> None:
        if len(targets) > 1:
            values = self._call(source, len(targets))
        elif targets[0].kind == "()" and source.kind == "matrix" and not source.parts:
            values = [_ABSENT]  # a deletion
        else:
            values = [self._value(source)]
        if len(targets) > 1 and any(target.kind == "()" for target in targets):
            raise NotComputed("statement not understood: several outputs go to subscripts")
        for target, value in zip(targets, values, strict=False):
            if target.kind != "~":
                self._assign(target, value)

    def _assign(self, target: Node, value: Any) -> None:
        path, is_whole = path_of(target.parts[0] if target.kind == "()" else target)
        if not is_whole:
            raise NotComputed("statement not understood: it assigns to cells, or to an array of structs")
        for length in range(1, len(path)):
            if not _takes_fields(owner := self._find(path[:length])):
                raise NotComputed(*owner) if isinstance(owner, Unknown) else _used_both_ways(path[:length])
        old = self._find(path)
        if target.kind == "()":
            self._assign_cells(path, old, target.parts[1:], value)
        elif isinstance(old, dict) and not isinstance(value, dict):
            raise _used_both_ways(path)
        else:
            self._store(path, value, self._last_literal[1] if value is self._last_literal[0] else None)
        self._inputs[path[:2]] |= self._taken
        self._inputs[path[0], _ANY_FIELD] |= self._taken

    def _assign_cells(self, path: Path, old: Any, arguments: tuple[Node, ...], value: Any) -> None:
        if old is _ABSENT:
            siblings = self._find(path[:-1]) if path[1:] else {}
            if isinstance(siblings, dict) and (
                meant := [name for name in siblings if name.lower() == path[-1].lower()]
            ):
                raise Invalid(f"{'.'.join(path)} has no value yet; did you mean {meant[0]}?")
            old = np.zeros((0, 0), getattr(value, "dtype", float))
        subscripts = self._subscripts(matrix := matrix_of(_known(old)), arguments)
        lines = self.row_lines.get(path)
        if value is _ABSENT:
            new = arrays.without(matrix, subscripts, self._budget)
            lines = lines if len(new) == len(matrix) else None
        else:
            new = arrays.assigned(matrix, subscripts, matrix_of(value), self._budget)
            if len(new) > len(matrix) and (lines or not len(matrix)):
                lines = (lines or []) + [self._line] * (len(new) - len(matrix))
        self._store(path, new, lines)

    def _find(self, path: Path) -> Any:
        value: Any = self.values
        for name in path:
            if isinstance(value, Unknown):
                break
            value = value.get(name, _ABSENT) if isinstance(value, dict) else _ABSENT
        return value

    def _store(self, path: Path, value: Any, lines: list[int] | None = None) -> None:
        if isinstance(old := self._find(path), dict):
            for name in old:
                self.row_lines.pop((*path, name), None)
        self.row_lines[path] = lines or []
        if lines and len(lines) > 1:
            self.tables.add(path)
        for length in range(len(path) - 1, 0, -1):
            owner = self._find(path[:length])
            value = {**(owner if isinstance(owner, dict) else {}), path[length]: value}
            self._budget.charge(len(value))
        self.values[path[0]] = value

    def _value(self, node: Node) -> Any:
        kind, parts = node.kind, node.parts
        self._steps += self._loops > 0
        if kind == "constant":
            return node.value
        if kind == "operator":
            return self._operation(node.value, parts)
        if kind == "range":
            return arrays.stepped([self._value(part) for part in parts], self._budget)
        if kind == "matrix":
            return self._matrix(parts)
        if kind == "cells":
            cells = [self._value(cell) for row in parts for cell in row.parts]
            return None if all(isinstance(cell, str) for cell in cells) else Unknown("is a cell array")
        path, is_whole = path_of(parts[0] if kind == "()" else node)
        if not is_whole:
            what = "complex numbers" if kind == "imaginary" else "cells, handles, or subscripts of this form"
            raise NotComputed(f"statement not understood: it computes with {what}")
        if path == ("end",) and kind == "name" and self._extents:
            return scalar(self._extents[-1])
        if path[0] not in self.values:
            return self._call(node, 1)[0]
        if (value := _known(self._find(path))) is _ABSENT:
            raise NotComputed(f"statement not understood: {'.'.join(path)} has no value here")
        self._taken.add(path[:2])
        if kind != "()":
            return value
        return arrays.picked(matrix_of(value), self._subscripts(value, parts[1:]), self._budget)

    def _operation(self, sign: str, operands: tuple[Node, ...]) -> NDArray:
        if sign in ("&&", "||"):
            for operand in operands:
                if (truth := truths(self._value(operand))).size != 1:
                    raise NotComputed(f"statement not understood: {sign} of matrices")
                if truth.item() == (sign == "||"):
                    break
            return truth
        left = self._value(operands[0])
        if len(operands) == 1:
            return arrays.unary(sign, left, self._budget)
        return arrays.binary(sign, left, self._value(operands[1]), self._budget)

    def _call(self, node: Node, outputs: int) -> list[Any]:
        callee, *arguments = node.parts if node.kind == "()" else (node,)
        name = ".".join(path_of(callee)[0]) or "this"
        if callee.kind == "name" and not self._is_defined(name):
            if name == "nargin" and outputs == 1 and self.outputs and not arguments:
                return [scalar(0)]  # as MATPOWER calls a case
            if not arguments and outputs <= len(constants := self._index_functions.get(name, {})):
                return [scalar(value) for value in constants.values()]
            if name in FUNCTIONS:
                return call(name, [self._value(each) for each in arguments], outputs, self._budget)
        raise NotComputed(f"statement not understood: {name} is not computed here")

    def _subscripts(self, matrix: NDArray, arguments: tuple[Node, ...]) -> list[arrays.Subscript]:
        if len(arguments) not in (1, 2):
            raise NotComputed("statement not understood: a matrix takes one subscript or two")
        subscripts = []
        for argument, extent in zip(arguments, matrix.shape if arguments[1:] else [matrix.size], strict=True):
            self._extents.append(extent)
            subscripts.append(None if argument.kind == ":" else matrix_of(self._value(argument)))
            self._extents.pop()
        return subscripts

    def _matrix(self, rows: tuple[Node, ...]) -> NDArray:
        blocks: list[NDArray] = []
        lines: list[int] = []
        line, width = self._line, 0
        for row in rows:
            self._line = row.line
            blocks.append(block := arrays.joined([self._value(cell) for cell in row.parts], 1, self._budget))
            if block.size:
                if block.shape[1] != (width := width or block.shape[1]):
                    raise Invalid(f"this row has {block.shape[1]} columns, and the first has {width}")
                lines += [row.line] * len(block)
                if len(lines) * width > arrays.MAX_CELLS:
                    self._budget.charge(np.inf)
        self._line = line
        matrix = arrays.joined(blocks, 0, self._budget)
        self._budget.charge(len(lines))
        self._last_literal = matrix, lines if len(lines) == len(matrix) else []
        return matrix


def _known(value: Any) -> Any:
    if isinstance(value, Unknown):
        raise NotComputed(*value)
    return value


def _takes_fields(value: Any) -> bool:
    return value is _ABSENT or isinstance(value, dict) or (isinstance(value, np.ndarray) and not value.size)


def _used_both_ways(path: Path) -> NotComputed:
    return NotComputed(f"statement not understood: {'.'.join(path)} is used both as a struct and as a value")


def _is_plain_name(word: str) -> bool:
    """Patterns and options, which clear more, are not followed."""
    return bool(re.fullmatch(r"[A-Za-z]\w*", word)) and word not in ("all", "variables", "global", "classes", "java")

"""The part of MATLAB that case files are written in: matrices, arithmetic, indexing and assignment.

This module computes those itself, on arrays. Any other statement is an error, and nothing is ever run.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.matlab_tokens import END_OF_FILE, MatlabError, Token, tokens

MAX_CELLS = 30_000_000  # of one matrix
MAX_WORK = 300_000_000  # cells computed for a whole file
MAX_DEPTH = 40
MAX_STATEMENTS = 5_000

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "eps": np.finfo(float).eps}
_FUNCTIONS: dict[str, Callable[[NDArray], NDArray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "log10", "abs")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_KEYWORDS = {"if", "else", "elseif", "for", "while", "switch", "try", "function", "global", "end"}


class Interpreter:
    """Reads one function or script. Afterwards `variables` holds its values, a struct's fields under dotted names."""

    def __init__(self, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        """`index_functions` are the only calls allowed as statements: each with its outputs, in order."""
        self.variables: dict[str, Any] = {}
        self.row_lines: dict[str, list[int]] = {}  # of each matrix that was written out
        self.outputs: list[str] = []
        self._index_functions = index_functions
        self._extents: list[int] = []  # what `end` means in each open subscript
        self._last_literal: tuple[Any, list[int]] = (None, [])
        self._depth = self._work = 0

    def read(self, text: str) -> None:
        self._tokens = tokens(text)
        self._token = next(self._tokens)
        self._skip_breaks()
        if is_function := self._take("function"):
            self._signature()
        statements = 0
        while self._skip_breaks():
            if (statements := statements + 1) > MAX_STATEMENTS:
                raise self._error(f"there are more statements than the limit of {MAX_STATEMENTS:,}")
            if self._take("return") | (is_function and (self._take("end") or self._take("endfunction"))):
                while self._skip_breaks():
                    self._expect("end")
                return
            line = self._token.line
            with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                try:
                    self._statement()
                except FloatingPointError as error:
                    cause = "divides by zero" if "divide" in str(error) else "has no real, finite value"
                    raise MatlabError(f"this statement {cause}", line) from None
            if self._token.kind not in (";", ",", "\n", END_OF_FILE):
                raise self._unexpected()

    def _advance(self) -> Token:
        token, self._token = self._token, next(self._tokens, self._token)
        return token

    def _take(self, text: str) -> bool:
        found = self._token.kind == text or (self._token.kind == "name" and self._token.value == text)
        if found:
            self._advance()
        return found

    def _expect(self, kind: str) -> Any:
        token = self._token
        if not self._take(kind):
            raise self._unexpected()
        return token.value

    def _error(self, cause: str) -> MatlabError:
        return MatlabError(cause, self._token.line)

    def _unexpected(self) -> MatlabError:
        kind, value, _ = self._token
        found = {END_OF_FILE: "end of file", "\n": "end of line", "numbers": "numbers"}.get(kind, repr(value)[:40])
        return self._error(f"statement not understood: unexpected {found}")

    def _skip_breaks(self) -> bool:
        while self._token.kind in (";", ",", "\n"):
            self._advance()
        return self._token.kind != END_OF_FILE

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self._take(closer):
            names.append("~" if self._take("~") else self._expect("name"))
            self._take(",")
        return names

    def _signature(self) -> None:
        self.outputs = self._names("]") if self._take("[") else [self._expect("name")]
        self._expect("=")
        self._expect("name")
        if self._take("("):
            self._names(")")

    def _statement(self) -> None:
        if self._take("define_constants"):
            for outputs in self._index_functions.values():
                self.variables.update({name: _scalar(value) for name, value in outputs.items()})
        elif self._take("["):
            names = self._names("]")
            self._expect("=")
            values = self._index_functions.get(function := self._expect("name"), {}).values()
            if len(names) > len(values):
                raise self._error(f"statement not understood: {function} is no known function of {len(names)} outputs")
            if self._take("("):
                self._expect(")")
            self.variables.update(zip(names, map(_scalar, values), strict=False))
        else:
            self._assignment()

    def _assignment(self) -> None:
        line, name = self._token.line, self._expect("name")
        if name in _KEYWORDS or not (self._token.kind == "=" or (self._token.kind == "(" and name in self.variables)):
            raise MatlabError(f"statement not understood: {name}; only assignments and arithmetic are read", line)
        if self._take("="):
            value = self.variables[name] = self._expression()
            self.row_lines[name] = self._last_literal[1] if value is self._last_literal[0] else []
            if any(other.startswith(f"{name}.") or name.startswith(f"{other}.") for other in self.variables):
                raise MatlabError(f"statement not understood: {name} is used both as a struct and as a value", line)
            return
        matrix = self._numeric(self.variables[name]).copy()
        where = self._subscripts(matrix)
        self._expect("=")
        value, shape = self._numeric(self._expression()), matrix[where].shape
        if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
            raise MatlabError(f"{_size(value.shape)} values cannot be assigned to {_size(shape)} cells", line)
        self._charge(matrix.size)
        matrix[where] = value if value.size == 1 else value.reshape(shape)
        self.variables[name] = matrix

    def _charge(self, cells: float) -> None:
        self._work += int(min(cells, MAX_WORK))
        if cells > MAX_CELLS or self._work > MAX_WORK:
            raise self._error(f"too much to compute: the limit is {MAX_CELLS:,} cells in a matrix")

    def _numeric(self, value: Any) -> NDArray:
        if not isinstance(value, np.ndarray):
            raise self._error("statement not understood: it computes with text or cells")
        return value

    def _expression(self) -> Any:
        if (depth := self._depth) > MAX_DEPTH:
            raise self._error(f"brackets nest more than {MAX_DEPTH} deep")
        self._depth += 1
        parts = [self._sum()]
        while self._take(":"):
            parts.append(self._sum())
        self._depth = depth
        if len(parts) == 1:
            return parts[0]
        if len(parts) > 3 or any(self._numeric(part).size != 1 or not np.isfinite(part).all() for part in parts):
            raise self._error("a range is first:last or first:step:last, of finite numbers")
        first, last, step = parts[0].item(), parts[-1].item(), parts[1].item() if len(parts) == 3 else 1.0
        count = max(0.0, np.floor((last - first) / step + 1e-10) + 1) if step else 0.0
        self._charge(count)
        return first + step * np.arange(count)[None]

    def _sum(self) -> Any:
        value = self._product()
        while self._token.kind in ("+", "-"):
            value = self._apply(self._advance().kind, value, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed(self._power)
        while self._token.kind in ("*", "/", ".*", "./"):
            value = self._apply(self._advance().kind, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Any]) -> Any:
        negative = False
        while self._token.kind in ("+", "-"):
            negative ^= self._advance().kind == "-"
        return self._apply("*", _scalar(-1), operand()) if negative else operand()

    def _power(self) -> Any:
        value = self._primary()
        while self._token.kind in ("^", ".^", "'"):
            if (operator := self._advance().kind) == "'":
                value = self._numeric(value).T
            else:
                value = self._apply(operator, value, self._signed(self._primary))
        return value

    def _apply(self, operator: str, left: Any, right: Any) -> NDArray:
        left_one, right_one = self._numeric(left).size == 1, self._numeric(right).size == 1
        by_element = {"*": left_one or right_one, "/": right_one, "^": left_one and right_one}
        if not by_element.get(operator, True):
            raise self._error(f"statement not understood: {operator} of matrices; .{operator} works cell by cell")
        try:
            rows, columns = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise self._error(f"sizes {_size(left.shape)} and {_size(right.shape)} do not match") from None
        self._charge(rows * columns)
        return _OPERATIONS[operator[-1]](left, right)

    def _primary(self) -> Any:
        kind, value, line = self._token
        if kind not in ("number", "text", "name", "(", "[", "{"):
            raise self._unexpected()
        self._advance()
        if kind in ("number", "text"):
            return _scalar(value) if kind == "number" else value
        if kind != "name":
            return self._parenthesised() if kind == "(" else self._literal("]" if kind == "[" else "}", line)
        if value in self.variables:
            found = self.variables[value]
            return self._numeric(found)[self._subscripts(found)] if self._token.kind == "(" else found
        if value == "end" and self._extents:
            return _scalar(self._extents[-1])
        if value in _CONSTANTS:
            return _scalar(_CONSTANTS[value])
        if value in _FUNCTIONS and self._take("("):
            argument = self._numeric(self._parenthesised())
            self._charge(argument.size)
            return _FUNCTIONS[value](argument)
        raise MatlabError(f"statement not understood: {value} is no variable here, nor a function that is read", line)

    def _parenthesised(self) -> Any:
        value = self._expression()
        self._expect(")")
        return value

    def _subscripts(self, matrix: NDArray) -> tuple[NDArray, ...]:
        """Read `(rows, columns)`."""
        indices = []
        for opener, extent in zip("(,", matrix.shape, strict=True):
            self._expect(opener)
            self._extents.append(extent)
            index = np.arange(1, extent + 1) if self._take(":") else self._numeric(self._expression()).ravel("F")
            self._extents.pop()
            if (wrong := index[~((index >= 1) & (index <= extent) & (index == np.floor(index)))]).size:
                raise self._error(f"index {wrong[0]:g} is outside a matrix of size {_size(matrix.shape)}")
            indices.append(index.astype(np.intp) - 1)
        self._expect(")")
        self._charge(len(indices[0]) * len(indices[1]))
        return np.ix_(*indices)

    def _literal(self, closer: str, opened: int) -> NDArray | None:
        """A matrix, or None for a cell array: those hold only names."""
        blocks: list[NDArray] = []
        lines: list[int] = []
        while self._skip_breaks() and self._token.kind != closer:
            line, cells = self._token.line, []
            while self._token.kind not in (";", "\n", closer, END_OF_FILE):
                cells.append(np.array([self._advance().value]) if self._token.kind == "numbers" else self._expression())
                if not self._take(",") and self._token.kind not in (";", "\n", closer, END_OF_FILE):
                    raise self._error(f"{self._unexpected().args[0]}, in the matrix that starts on line {opened}")
            if closer == "}" or not (cells := [cell for cell in cells if self._numeric(cell).size]):
                continue
            self._charge(sum(cell.size for cell in cells))
            if len({len(cell) for cell in cells}) > 1:
                raise MatlabError("the parts of this row differ in height", line)
            blocks.append(block := cells[0] if len(cells) == 1 else np.hstack(cells))
            if block.shape[1] != blocks[0].shape[1]:
                raise MatlabError(
                    f"this row has {block.shape[1]} columns, and the first has {blocks[0].shape[1]}", line
                )
            lines += [line] * len(block)
            if len(lines) * block.shape[1] > MAX_CELLS:
                self._charge(np.inf)
        if not self._take(closer):
            raise MatlabError(f"the matrix that starts here is never closed by {closer}", opened)
        matrix = None if closer == "}" else np.concatenate(blocks) if blocks else np.zeros((0, 0))
        self._last_literal = matrix, lines
        return matrix


def _scalar(value: float) -> NDArray:
    return np.array([[value]], float)


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))

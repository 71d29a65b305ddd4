"""MATLAB text as tokens. Inside a matrix, a space that parts two cells becomes a comma."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

END_OF_FILE = "end of file"

_NUMBER = r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"
_TOKEN = re.compile(
    rf"""(?P<space>\s*+)(?:
        (?P<comment>[%\#].*|$) | (?P<continued>\.\.\..*) | (?P<number>{_NUMBER})
        | (?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+) | (?P<sign>\.[*/^]|[=~<>]=|.)
    )""",
    re.VERBOSE,
)
_TEXT = {quote: re.compile(f"{quote}((?:[^{quote}]|{quote}{quote})*+){quote}") for quote in "'\""}
# Nearly every line of a case is a row of plain numbers, which is taken whole.
_PLAIN_ROW = re.compile(r"([-+.eE0-9\s]++);?\s*+(?:%.*)?")


class Token(NamedTuple):
    kind: str  # number, numbers (a whole row), name, text, END_OF_FILE, or the sign itself
    value: Any
    line: int


class MatlabError(Exception):
    """Its arguments are the cause and the line."""


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments."""
    opened: list[int] = []
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if line.strip() == "%{":
            opened.append(number)
        elif not opened:
            yield number, line
        elif line.strip() == "%}":
            opened.pop()
    if opened:
        raise MatlabError("the block comment that starts here is never closed by %}", opened[0])


def _plain_row(line: str) -> list[float] | None:
    try:
        return list(map(float, row[1].split())) if (row := _PLAIN_ROW.fullmatch(line)) else None
    except ValueError:
        return None


def tokens(text: str) -> Iterator[Token]:
    brackets: list[str] = []
    number, continued, after_value = 1, False, False
    for number, line in _code_lines(text):
        if not continued and brackets[-1:] == ["["] and (row := _plain_row(line)):
            yield Token("numbers", row, number)
            yield Token("\n", "\n", number)
            continue
        at = 0
        while (match := _TOKEN.match(line, at)) and match.lastgroup not in ("comment", "continued"):
            kind = match.lastgroup or ""
            value, at = match[kind], match.end()
            parted = after_value and brackets[-1:] in (["["], ["{"]) and bool(match["space"] or match.start() == 0)
            if value == '"' or (value == "'" and (parted or not after_value)):
                if not (quoted := _TEXT[value].match(line, at - 1)):
                    raise MatlabError("a quote is never closed", number)
                kind, value, at = "text", quoted[1], quoted.end()
            elif kind == "number":
                value = float(value.lower().replace("d", "e"))
            elif kind == "sign":
                kind = value
            is_signed_cell = kind in ("+", "-") and line[at : at + 1].strip()  # [1 -2] has two cells, [1 - 2] one
            if parted and (is_signed_cell or kind in ("number", "name", "text", "(", "[", "{", "~")):
                yield Token(",", ",", number)
            if kind in ("(", "[", "{"):
                brackets.append(kind)
            elif kind in (")", "]", "}") and brackets:
                brackets.pop()
            after_value = kind in ("number", "name", "text", ")", "]", "}", "'")
            yield Token(kind, value, number)
        if not (continued := match is not None and match.lastgroup == "continued"):
            after_value = False
            yield Token("\n", "\n", number)
    yield Token(END_OF_FILE, None, number)

"""MATLAB text as tokens. Inside a matrix, a space that parts two cells becomes a comma."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

END_OF_FILE = "end of file"
MAX_TOKENS = 2_000_000  # outside the rows of plain numbers

ENDS = ("end", "endfunction", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
KEYWORDS = {
    *ENDS,
    *("function", "if", "elseif", "else", "for", "parfor", "while", "switch", "case", "otherwise", "try", "catch"),
    *("break", "continue", "return", "global", "persistent"),
}

_NUMBER = r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"
_TOKEN = re.compile(
    rf"""(?P<space>\s*+)(?:
        (?P<comment>[%\#].*|$) | (?P<continued>\.\.\..*) | (?P<imaginary>{_NUMBER}[ij]\b) | (?P<number>{_NUMBER})
        | (?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+) | (?P<sign>\.[*/^']|[-+*/=~!<>]=|&&|\|\||.)
    )""",
    re.VERBOSE,
)
_TEXT = {quote: re.compile(f"{quote}((?:[^{quote}]|{quote}{quote})*+){quote}") for quote in "'\""}
# Nearly every line of a case is a row of plain numbers, which is taken whole.
_PLAIN_ROW = re.compile(r"((?:[-+.eE0-9\s]++|,(?!\s*+,))++);?\s*+(?:%.*)?")
# The words of a command such as `hold on`, up to the end of the statement.
_WORD = r"(?:'[^']*+'|(?:[\w*/\\:+-]|\.(?!\.\.))++)"
_WORDS = re.compile(rf"(?=\s++(?:[\w']|-[A-Za-z]))(?:\s++{_WORD})++(?=\s*+(?:[;,%#]|$))")
_STEP = re.compile(r"(\+\+|--)\s*+[A-Za-z]")
_SPELLINGS = {"!": "~", "!=": "~=", ".'": "'"}  # no number here is complex, so the two transposes are one
_BLOCK_STARTS, _BLOCK_ENDS = ("%{", "#{"), ("%}", "#}")
_VALUES = ("number", "imaginary", "name", "text")


class Token(NamedTuple):
    kind: str  # one of _VALUES, numbers (a whole row), words (of a command), END_OF_FILE, or the sign or keyword
    value: Any
    line: int


class MatlabError(Exception):
    """A file that cannot be read. Its arguments are the cause and the line."""


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Octave marks block comments with # as well, and lets the two kinds mix."""
    opened: list[int] = []
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if line.strip() in _BLOCK_STARTS:
            opened.append(number)
        elif not opened:
            yield number, line
        elif line.strip() in _BLOCK_ENDS:
            opened.pop()
    if opened:
        raise MatlabError("the block comment that starts here is never closed by %} or #}", opened[0])


def _plain_row(line: str) -> list[float] | None:
    try:
        return list(map(float, row[1].replace(",", " ").split())) if (row := _PLAIN_ROW.fullmatch(line)) else None
    except ValueError:
        return None


def _quoted(line: str, start: int, number: int) -> tuple[str, int]:
    if not (quoted := _TEXT[line[start]].match(line, start)):
        raise MatlabError("a quote is never closed", number)
    if line[start] == '"' and '\\"' in quoted[0].replace("\\\\", ""):
        raise MatlabError('MATLAB and Octave end a text with \\" at different places; use single quotes', number)
    return quoted[1], quoted.end()


def tokens(text: str) -> Iterator[Token]:
    brackets: list[str] = []
    number, count, continued, after_value, starts = 1, 0, False, False, True
    late_opener = 0  # the last line with code and then the start of a block comment
    for number, line in _code_lines(text):
        if late_opener and line.strip() in _BLOCK_ENDS:
            cause = "MATLAB and Octave differ on a block comment that starts after code; give its start its own line"
            raise MatlabError(cause, late_opener)
        if line.rstrip().endswith(_BLOCK_STARTS) and not line.lstrip().startswith(("%", "#")):
            late_opener = number
        if not continued and brackets[-1:] == ["["] and (row := _plain_row(line)):
            yield Token("numbers", row, number)
            yield Token("\n", "\n", number)
            continue
        at = 0
        while (match := _TOKEN.match(line, at)) and match.lastgroup not in ("comment", "continued"):
            if (count := count + 1) > MAX_TOKENS:
                raise MatlabError(f"the code is longer than the limit of {MAX_TOKENS:,} words and signs", number)
            kind = match.lastgroup or ""
            value, at = match[kind], match.end()
            parted = after_value and brackets[-1:] in (["["], ["{"]) and bool(match["space"] or match.start() == 0)
            if value == '"' or (value == "'" and (parted or not after_value)):
                kind, (value, at) = "text", _quoted(line, at - 1, number)
            elif kind == "number":
                value = float(value.lower().replace("d", "e"))
            elif (starts and value == "!") or ((parted or not after_value) and _STEP.match(line, match.start(kind))):
                raise MatlabError(f"statement not understood: MATLAB and Octave differ on this {value}", number)
            elif kind == "sign" or (value in KEYWORDS and not brackets):
                kind = _SPELLINGS.get(value, value)
            is_signed_cell = kind in ("+", "-") and line[at : at + 1].strip()  # [1 -2] has two cells, [1 - 2] one
            if parted and (is_signed_cell or kind in (*_VALUES, "(", "[", "{", "~", "@")):
                yield Token(",", ",", number)
            if kind in ("(", "[", "{"):
                brackets.append(kind)
            elif kind in (")", "]", "}") and brackets:
                brackets.pop()
            after_value = kind in (*_VALUES, ")", "]", "}", "'")
            yield Token(kind, value, number)
            if starts and kind == "name" and (words := _WORDS.match(line, at)):
                yield Token("words", [word.strip("'") for word in re.findall(_WORD, words[0])], number)
                at = words.end()
            starts = kind in (";", ",", "else", "try", "otherwise") and not brackets
        if not (continued := match is not None and match.lastgroup == "continued"):
            after_value, starts = False, not brackets
            yield Token("\n", "\n", number)
    yield Token(END_OF_FILE, None, number)

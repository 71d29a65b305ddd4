"""The text of one table cell, to and from its value."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

Cell = str | float  # a workbook's numbers need no reading

_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+")  # how spreadsheets and data frames may save the id 7
_BLANK = re.compile(
    r"[-–—]*|#?n[./]?[ad]\.?|nan|null|none|nil|missing|unknown|not[ _-]?(available|applicable|given|known)"
)
_FLAGS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "x", "on", "ja", "wahr", "oui", "vrai"), True),
    **dict.fromkeys(("si", "sí", "verdadero"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n", "off", "nein", "falsch", "non", "faux", "falso"), False),
}
CLOSED_WORDS = {
    **dict.fromkeys(("closed", "close", "nc", "normallyclosed", "sectional", "sectionalizing", "sectionalising"), True),
    **dict.fromkeys(("sectionalizingswitch", "sectionalisingswitch"), True),
    **dict.fromkeys(("open", "opened", "normallyopen", "tie", "tieline", "tieswitch"), False),
}
SERVICE_WORDS = {
    **dict.fromkeys(("in", "inservice", "active", "enabled", "online", "connected"), True),
    **dict.fromkeys(("out", "outofservice", "inactive", "disabled", "offline", "disconnected"), False),
}
FLAG_WORDS = {  # that a field takes beside yes and no. Beside NC, NO is open
    "closed": CLOSED_WORDS,
    **{field: {word: not on for word, on in CLOSED_WORDS.items() if word != "nc"} for field in ("open", "tie")},
    **dict.fromkeys(("status", "in_service"), CLOSED_WORDS | SERVICE_WORDS),
}
_SIGNALS = re.compile(  # words that are no names
    "fault(ed|y)?|failed|broken|damaged|tripped|outage|(un|not)available|(in|under)?(maintenance|repair)|locked|fixed"
    "|switchable|slack|swing|pq|constant(impedance|current)|[km](w|var|va)|pu"
)
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]\d*([eE][-+]?\d+)?") for mark in ".,"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_FIGURE = re.compile(r"[-+]?(\d+([.,]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "．": ".", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_INVISIBLE = "\ufeff\u200b"


def trimmed(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE).strip()


def squeezed(name: object) -> str:
    """Without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).lower())


def stem(header: str) -> str:
    """A squeezed header, without what it has in brackets."""
    return squeezed(re.split(r"[(\[]", header)[0])


def kinds_of(*models: Any) -> dict[str, object]:
    """The type of each field, such as bool, str, tuple or Literal. So a new field is read as its type asks."""

    def kind(hint: object) -> object:
        origin = get_origin(hint) or hint
        return kind(get_args(hint)[0]) if origin in (Annotated, Union, UnionType) else origin

    return {name: kind(field.annotation) for model in models for name, field in model.model_fields.items()}


def _plain_text(cell: str) -> str:
    text = unicodedata.normalize("NFC", trimmed(cell)).replace("\xa0", " ").replace("\u202f", " ")
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def is_total(cell: str) -> bool:
    return trimmed(cell).lower().rstrip(":") in ("total", "totals", "grand total", "sum", "summe")


def _needs_guard(text: str) -> bool:
    """Whether a spreadsheet would run the text as a formula, or the reader would tidy it into another."""
    text = text.lstrip("'")
    return text.startswith(("=", "+", "-", "@", "#", "%", "//")) or _plain_text(text) != text or is_total(text)


def text_cell(text: str) -> str:
    """A cell that stays text in a spreadsheet, and that `read_id` gives back unchanged."""
    return f"'{text}" if _needs_guard(text) else text


def read_id(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else _plain_text(cell)


def list_cell(names: tuple[str, ...]) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter="|").writerow(map(text_cell, names))
    return line.getvalue().removesuffix("\r\n")


def read_ids(cell: str) -> tuple[str, ...]:
    try:
        parts = next(csv.reader([cell], delimiter="|"))
    except csv.Error:
        raise ValueError(f"{cell!r} is not a list such as a|b|c") from None
    return tuple(name for name in map(read_id, parts) if name)


def read_flag(cell: str) -> bool:
    flag = _FLAGS.get(_plain_text(cell).lower())
    if flag is None:
        raise ValueError(f"{trimmed(cell)[:60]!r} is neither yes nor no; write 1 or 0")
    return flag


def read_state(words: Mapping[str, bool], negated: bool, cell: str) -> bool:
    """One of the `words`, which mean what they say; or else a yes or no, which may be `negated`."""
    cell = "normally open" if trimmed(cell).lower() in ("n.o.", "n.o", "n/o") and words else cell
    cell = {"c": "closed", "o": "open"}.get(cell.lower(), cell) if words else cell
    state = None if len(cell) == 1 else words.get(re.sub("[ _./-]", "", trimmed(cell).lower()))
    return read_flag(cell) != negated if state is None else state


def is_blank(cell: str | float) -> bool:
    """Whether a cell says that it has no value."""
    return isinstance(cell, str) and bool(_BLANK.fullmatch(trimmed(cell).lower()))


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(plain_number(cell[:100])))


def plain_number(cell: str) -> str:
    """A number's text with ordinary spaces and signs, and without a spreadsheet's marks."""
    if cell.isascii() and cell[:1].isdigit():
        return cell.rstrip()
    text = trimmed(cell).translate(_TYPOGRAPHY).removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def decimal_marks(cell: str) -> str:
    """Which of the point and the comma could be the decimal mark of a number: both for 12 and for 1,200."""
    if "." not in cell and "," not in cell:
        return ".,"
    text = plain_number(cell)
    return "".join(mark for mark in ".," if _PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text))


def read_number(cell: str, decimal_mark: str = ".") -> float:
    text = plain_number(cell)
    if _GROUPED[decimal_mark].fullmatch(text):
        text = re.sub(f"[^-+0-9{decimal_mark}]", "", text)
    try:
        if "_" in text or (decimal_mark == "," and "." in text):
            raise ValueError
        return float(text.replace(decimal_mark, "."))
    except ValueError:
        hint = ""
        if re.fullmatch(r"[-+\d]*[.,][-+\d.,eE]+", text):
            hint = f"; this table's decimal mark is {decimal_mark!r}"
        elif text.startswith("="):
            hint = "; a formula needs its value, so save the file from a spreadsheet program"
        elif is_blank(text):
            hint = "; leave the cell empty for no value"
        raise ValueError(f"{trimmed(cell)[:60]!r} is not a number{hint}") from None


def hold_data(cells: Iterable[Cell]) -> bool:
    """Whether a column has numbers or flags, where another has names or comments."""
    texts = {plain_number(str(cell)[:100]).lower() for cell in cells if not is_blank(cell)}
    words = {squeezed(text) for text in texts}
    flags = words & {*_FLAGS, *CLOSED_WORDS, *SERVICE_WORDS}
    has_flags = flags and (flags == words or any(len(word) > 1 for word in flags))  # among words, x is no flag
    has_flags = has_flags or (words == {""} and max(map(len, texts)) == 1)  # such as * or a tick
    figure = rf"=.+|[$€£(]?{_FIGURE.pattern}( ?(%|[km]?(a|w|va|var|v|m)|pu|ohms?|ω|h)|\s?[-+/|].*[ij].*)?"
    return bool(has_flags) or any(map(_SIGNALS.fullmatch, words)) or any(re.fullmatch(figure, text) for text in texts)


def ends_in(cell: Cell) -> list[Cell]:
    """A branch's ends, as in 1-2. Ids that have a dash of their own could be parted in several ways, and so are not."""
    ends = re.split(r"\s*(?:->|→|[-–—,]|\sto\s)\s*", plain_number(str(cell)[:200]).strip("()"))
    return [*ends] if len(ends) == 2 and all(ends) else [cell, ""]


def parts_of(cell: Cell) -> list[Cell]:
    """The real and the imaginary part, as in 0.5+j0.25."""
    figure = r"[\d.,]+(?:[eE][-+]?\d+)?"
    pattern = rf"\(?([-+]?{figure})([-+])(?:[ij]\*?({figure})|({figure})\*?[ij])\)?"
    found = re.fullmatch(pattern, plain_number(str(cell)[:200]).replace(" ", ""))
    return [found[1], found[2] + (found[3] or found[4])] if found else [cell, "0" if is_number(cell) else ""]

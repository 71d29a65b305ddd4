"""Text for HTML, CSV, LaTeX, matplotlib and terminals, in which users' names stay text.

The HTML builders escape every plain string, and pass on only what is marked as `Html`.
"""

import base64
import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from radialopt.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBER = re.compile(r"[-+−]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?( ?%)?|inf")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # else they would be arguments of the row break before them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "²": "$^2$",
    "≤": r"$\le$",
}
# Nothing may be fetched and no script may run, whatever a page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is already safe."""


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def printable(text: str) -> str:
    """One line with control characters spelt out, so that they cannot steer a terminal or break a file."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def csv_cell(value: object) -> str:
    """A cell that no spreadsheet takes for a formula. None is empty, and numbers keep their sign."""
    text = "" if value is None else str(value)
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and isinstance(value, str) and not is_number(text) else text


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]], ending: str = "\n") -> str:
    """A tuple of ids is one cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator=ending).writerows(
        [csv_cell(" ".join(value) if isinstance(value, tuple) else value) for value in row] for row in (header, *rows)
    )
    return text.getvalue()


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in printable(text))


def plot_text(text: str) -> str:
    """A label that matplotlib neither reads as mathematics nor, for a leading underscore, leaves out of a legend."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def escape(value: object) -> Html:
    if isinstance(value, Html):
        return value
    return Html("" if value is None else html.escape(printable(str(value))))


def join(parts: Iterable[object]) -> Html:
    return Html("".join(map(escape, parts)))


def tag(name: str, *content: object, css: str = "") -> Html:
    """An element, such as `tag("p", "text")`. The classes in report.css are `note`, `warning`, `good` and `bad`."""
    attribute = f' class="{escape(css)}"' if css else ""
    return Html(f"<{name}{attribute}>{join(content)}</{name}>")


def notes(sentences: Iterable[str]) -> list[Html]:
    return [tag("p", f"Note: {sentence}", css="warning") for sentence in sentences]


def table(header: Sequence[object], rows: Iterable[Sequence[object]], caption: str = "") -> Html:
    """A table with its columns of numbers aligned right. Without a header, each row's first cell names the row."""
    cells = [[escape(cell) for cell in row] for row in rows]
    if not header:
        body = (tag("tr", tag("th", name), *(tag("td", cell) for cell in rest)) for name, *rest in cells)
        return tag("table", tag("caption", caption) if caption else "", *body, css="facts")
    kinds = ["number" if all(is_number(row[at]) for row in cells if row[at]) else "" for at in range(len(header))]

    def line(name: str, row: Sequence[object]) -> Html:
        return tag("tr", *(tag(name, cell, css=kind) for cell, kind in zip(row, kinds, strict=True)))

    parts = tag("thead", line("th", header)), tag("tbody", *(line("td", row) for row in cells))
    return tag("div", tag("table", tag("caption", caption) if caption else "", *parts), css="scroll")


def figure(drawing: "Figure", caption: str, image_format: str = "svg") -> Html:
    """A matplotlib figure inside the page. Take `png` for one of many thousands of marks."""
    from radialopt.reports.style import figure_bytes

    data = base64.b64encode(figure_bytes(drawing, image_format)).decode()
    media_type = "image/svg+xml" if image_format == "svg" else "image/png"
    image = Html(f'<img alt="{escape(caption)}" src="data:{media_type};base64,{data}">')
    return tag("figure", image, tag("figcaption", caption))


def page(title: str, *body: object) -> str:
    """A whole document that needs no other file and no network."""
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    content = "\n".join(map(escape, body))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>
{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{content}
<footer>radialopt {__version__}</footer>
</body>
</html>
"""

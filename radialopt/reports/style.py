"""How every picture looks: Okabe and Ito's colour-blind-safe palette, and type sized for a journal's page."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, YELLOW, GREY = "#CC79A7", "#56B4E9", "#000000", "#F0E442", "#808080"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, YELLOW)
# Series differ in more than colour, for print in grey.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "text.usetex": False,
    "text.parse_math": True,  # which `plot_text` escapes for
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "radialopt",  # the same picture gives the same bytes
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def paper_style() -> Iterator[None]:
    """The style, within a `with` block or as a decorator. The user's own settings are left alone."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(width: float = 6.5, height: float = 3.6) -> Figure:
    """A figure of that many inches, which needs no screen and which pyplot does not hold on to."""
    return Figure(figsize=(width, height), layout="constrained")


def figure_bytes(figure: Figure, image_format: str, dpi: int = 200, is_trimmed: bool = True) -> bytes:
    """The figure as a png, svg or pdf file."""
    buffer = io.BytesIO()
    with paper_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            buffer,
            format=image_format,
            dpi=dpi,
            metadata=_UNDATED.get(image_format),
            bbox_inches="tight" if is_trimmed else None,
        )
    return buffer.getvalue()

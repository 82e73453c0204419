"""The look that all pictures share, and their way into a file or a page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, FAINT, RULE = "#1c2530", "#5d6875", "#e3e7eb"
EXPECTED, LOSS, FITTED = "#2b8a62", "#c62828", "#f08c00"

# Healthy is paler than any fault, so that faults stand out in grey print and to colour-blind eyes.
COLOURS = {
    "dark": "#eef1f5",
    "inconclusive": "#c5ccd4",
    "healthy": "#8fd3b0",
    "partial_shading": "#e69500",
    "short_circuit": "#c62828",
    "open_string": "#6a3d9a",
    "series_resistance": "#0f62b0",
    "shunt_resistance": "#1aa3c9",
    "bypass_open": "#e0409a",
    "line_line": "#111111",
    "low_current": "#8c6239",
    "unexplained": "#5d6875",
}

CAUSE_COLOURS = {
    "produced": "#8fd3b0",
    "outage": "#6a3d9a",
    "fault": "#c62828",
    "shade": "#e69500",
    "limited": "#0f62b0",
    "soiling": "#8c6239",
    "snow": "#7cc4e8",
    "degradation": "#5d6875",
    "unexplained": "#c5ccd4",
}

# In inches. A half fills a phone's width, at which its text is as large as the page's small print.
_HALF, _WIDE = (4.4, 2.9), (9.2, 2.7)

_STYLE = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,  # a "$" in a name is a dollar
    "text.color": INK,
    "axes.edgecolor": "#aab2bb",
    "axes.labelcolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlecolor": FAINT,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "xtick.color": "#aab2bb",
    "ytick.color": "#aab2bb",
    "xtick.labelcolor": FAINT,
    "ytick.labelcolor": FAINT,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ivwatch",
}


@dataclass(frozen=True)
class Picture:
    """An image for the page. As a file of its own inside it, nothing in it can reach the page's markup."""

    source: str  # a data URI
    text: str  # for those who cannot see it
    wide: str | None = None  # the same for a wide page


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the project's look, whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def encoded(figure: Figure, form: str) -> bytes:
    """Return the figure as "svg" or "png"."""
    file = io.BytesIO()
    blank = dict.fromkeys(("Date", "Creator", "Format", "Type") if form == "svg" else ("Software",))
    figure.savefig(file, format=form, dpi=170, metadata=blank)
    return file.getvalue()


def picture(draw: Callable[[Axes], None], text: str, wide: bool = False) -> Picture:
    """With `wide`, it is drawn twice, since a wide drawing that is shrunk to a phone cannot be read."""
    return Picture(_data_uri(draw, _HALF), text, _data_uri(draw, _WIDE) if wide else None)


def _data_uri(draw: Callable[[Axes], None], size: tuple[float, float]) -> str:
    width, height = size
    with styled():
        figure = Figure(size)
        # Fixed margins line the pictures up, and take half the time of a layout engine.
        left, right, bottom, top = 0.58 / width, 0.16 / width, 0.5 / height, 0.3 / height
        draw(figure.add_axes((left, bottom, 1 - left - right, 1 - bottom - top)))
        return "data:image/svg+xml;base64," + base64.b64encode(encoded(figure, "svg")).decode()

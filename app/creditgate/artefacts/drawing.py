"""The look that all plots share, and their rendering as SVG or PNG."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from creditgate.artefacts.schemas import PictureFormat

INK = "#333333"
"""For text and observed data."""
BLUE = "#0072b2"
"""For a plot's main result."""
ORANGE = "#d55e00"
"""For what the main result is compared with, and for marks that call for attention."""
GREEN = "#009e73"
"""For a further series."""
PURPLE = "#cc79a7"
"""For a further series."""

_DOTS_PER_INCH = 130  # More gives a sharper PNG, and a larger file.
_CROWDED_TICK_COUNT = 40  # From this many names on, some are skipped.
_CHARACTERS_ACROSS_AXIS = 55  # Labels that are longer than this together are turned upright.
_WIDE_LOG_RANGE = 3000  # A log axis whose ends differ by this factor has room for ticks at powers of ten only.

_STYLE: Any = {
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "svg.fonttype": "none",  # Text stays text, which the viewer draws with its fonts.
    "svg.hashsalt": "creditgate",  # The same plot gets the same element ids.
    "font.size": 9.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


def render(draw: Callable[[], Figure], picture_format: PictureFormat) -> bytes:
    """Draw a figure in the shared style, and give the bytes of its file.

    Parameters
    ----------
    draw : callable
        Makes the figure. It is called here, since the style must be in force while the figure is made.
    picture_format : {"svg", "png"}
        The file's format.
    """
    file = io.BytesIO()
    metadata = {"Date": None} if picture_format == "svg" else None  # The same plot gives the same bytes on any day.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Such as for a glyph that only the viewer's fonts have.
        draw().savefig(file, format=picture_format, dpi=_DOTS_PER_INCH, metadata=metadata)
    return file.getvalue()


def short(name: str, max_length: int = 16) -> str:
    """Cut a user's name to at most `max_length` characters, and drop the control characters that XML forbids."""
    printable = "".join(character for character in name if character.isprintable())
    if len(printable) <= max_length:
        return printable
    return printable[: max_length - 1] + "…"


def name_ticks(axes: Axes, names: Sequence[str]) -> None:
    """Name the positions 0, 1, 2 and so on of the horizontal axis; only some, if they are very many."""
    step = 1 + len(names) // _CROWDED_TICK_COUNT
    labels = [short(name) for name in names[::step]]
    is_crowded = sum(len(label) + 1 for label in labels) > _CHARACTERS_ACROSS_AXIS
    axes.set_xticks(range(0, len(names), step), labels, rotation=90 if is_crowded else 0)


def legend_below(figure: Figure | SubFigure, axes: Axes, columns: int = 3) -> None:
    """Put the legend of some axes at the foot of their figure, where it can hide no data."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def in_percent(axis: Axis) -> None:
    """Label an axis of fractions as percentages. Set its scale and limits first."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        ticks_in_decade = (1, 2, 5) if high < _WIDE_LOG_RANGE * low else (1,)
        axis.set_major_locator(LogLocator(subs=ticks_in_decade))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.4g}%"))

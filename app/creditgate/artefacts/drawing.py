"""The look that all pictures share."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from creditgate.artefacts.schemas import PictureFormat

INK, BLUE, ORANGE, GREEN, PURPLE = "#333333", "#0072b2", "#d55e00", "#009e73", "#cc79a7"

_STYLE: Any = {
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "svg.fonttype": "none",
    "svg.hashsalt": "creditgate",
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
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Such as for a glyph that only the viewer's fonts have.
        draw().savefig(
            file := io.BytesIO(),
            format=picture_format,
            dpi=130,
            metadata={"Date": None} if picture_format == "svg" else None,
        )
    return file.getvalue()


def short(name: str, most: int = 16) -> str:
    """A user's name, cut to fit, without the control characters that XML forbids."""
    name = "".join(filter(str.isprintable, name))
    return name if len(name) <= most else name[: most - 1] + "…"


def name_ticks(axes: Axes, names: Sequence[str]) -> None:
    """Name the positions 0, 1, 2 and so on of the horizontal axis; only some, if they are very many."""
    labels, every = [short(name) for name in names], 1 + len(names) // 40
    is_crowded = sum(len(label) + 1 for label in labels[::every]) > 55
    axes.set_xticks(range(0, len(names), every), labels[::every], rotation=90 if is_crowded else 0)


def in_percent(axis: Axis) -> None:
    formatter = FuncFormatter(lambda value, _: f"{100 * value:.4g}%")
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 3000 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(formatter)

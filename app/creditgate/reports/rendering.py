"""Filling a report's template. The page needs no network: its styles are inline, and its plots are embedded images."""

import base64
from collections.abc import Callable
from datetime import datetime
from typing import Any

import jinja2
from matplotlib.figure import Figure

from creditgate.artefacts.drawing import render
from creditgate.core.clock import now
from creditgate.core.formatting import figure, percent
from creditgate.releases import exploration_text
from creditgate.releases.cutoff_text import cutoff_score
from creditgate.reports import plots
from creditgate.training.range_table import RANGE_HEADINGS, range_rows


def render_page(template_name: str, **variables: Any) -> str:
    """Fill one of the files in `templates`, and return its HTML. All values are escaped.

    Besides `variables`, a template can use the time `made_at`, the filters `percent`, `figure`, `cutoff_score` and
    `utc_time`, `plot_url(plots.name, ...)`, which gives the `src` of an image, and `range_rows` with `range_headings`.
    It can also use the module `exploration_text`.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("creditgate.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, figure=figure, cutoff_score=cutoff_score, utc_time=_utc_time)
    environment.globals.update(plots=plots, plot_url=_plot_url, range_headings=RANGE_HEADINGS, range_rows=range_rows)
    environment.globals.update(exploration_text=exploration_text)
    return environment.get_template(template_name).render(**variables, made_at=now())


def _plot_url(draw: Callable[..., Figure], *arguments: Any) -> str:
    """Draw a plot, and give a data URL that holds it as SVG."""
    svg = render(lambda: draw(*arguments), "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _utc_time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"

"""Matplotlib figures that show in a notebook without touching pyplot's global state."""

import io
from functools import partial
from typing import TYPE_CHECKING

from t2ff_dask.support._extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float, purpose: str) -> "Figure":
    figures = require("matplotlib.figure", "plot", purpose)
    figure = figures.Figure(figsize=(width, height), layout="constrained")
    # IPython draws a bare Figure only once pyplot has been used.
    figure._repr_png_ = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def literal(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")

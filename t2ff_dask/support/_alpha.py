"""Tell alpha from a channel of data by its values, for the formats and the filter alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


def looks_like_alpha(planes: Sequence[np.ndarray]) -> bool:
    """Alpha is opaque or clear in large areas; a channel of data is not, noisy or clean."""
    dtype = planes[0].dtype
    top = 1.0 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - (dtype.kind == "i")) - 1
    total = sum(plane.size for plane in planes)
    opaque = sum(int((plane == top).sum()) for plane in planes) / total
    clear = sum(int((plane == 0).sum()) for plane in planes) / total
    edges = sum(int((plane[:, 1:] != plane[:, :-1]).sum()) for plane in planes) / total
    return opaque >= 0.1 and opaque + clear >= 0.9 and edges < 0.1

"""Refuse a header that claims more channels or planes than any instrument writes."""

import math
from collections.abc import Sequence

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import redact
from t2ff_dask.support import channel_axis

MAX_CHANNELS = 65535
MAX_PLANES = 2**26


def check_count(location: str, count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{redact(location)} claims {count:,} {what}; the limit is {limit:,}. "
            "If the header is right, split the image."
        )


def check_shape(location: str, shape: Sequence[int], dims: Sequence[str]) -> None:
    """Call this before anything is made for each channel or plane."""
    if (axis := channel_axis(dims)) is not None:
        check_count(location, shape[axis], "channels", MAX_CHANNELS)
    plane = [dims.index(name) for name in "yx"] if {"y", "x"} <= set(dims) else [-2, -1]
    others = (n for at, n in enumerate(shape) if at not in plane and at - len(shape) not in plane)
    check_count(location, math.prod(others), "planes", MAX_PLANES)

"""`cross_channel=True`: channels that are repaired together, and the room that this takes."""

import math
from collections.abc import Sequence

from t2ff_dask.filter.model._layout import Layout

LARGEST_GROUP = 6
GUIDED_TILE = (512, 1024)
"""A group is repaired in tiles of at most this size, a whole number of patches."""
_BLOCK_ELEMENTS = 2**24
_LEAST_SIDE = 256


def guided_side(layout: Layout, side: int) -> int:
    """`side`, halved until a square of it through all channels is no burden on memory."""
    count, plane = math.prod(layout.channel_shape), [layout.shape[a] for a in layout.image_axes]
    while side >= 2 * _LEAST_SIDE and count * _area(plane, side) > _BLOCK_ELEMENTS:
        side //= 2
    return side


def _area(plane: Sequence[int], side: int) -> int:
    return math.prod(min(length, side) for length in plane)


def guided_bytes(layout: Layout) -> int:
    """The workspace of a thread: two floats and a code for each pixel of a group's tile."""
    members = min(math.prod(layout.channel_shape), LARGEST_GROUP)
    return math.ceil(1.1 * members * math.prod(GUIDED_TILE) * (9 + 8 * (layout.dtype.itemsize > 2)))

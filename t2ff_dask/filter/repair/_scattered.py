"""Where faults are few, spare most of a tile the general repair and its wide halo."""

import itertools
from collections.abc import Iterator

import numpy as np

from t2ff_dask.filter.detect import detect
from t2ff_dask.filter.kernel import NOISY, Box, Tile, store_points
from t2ff_dask.filter.model import Channel, Settings

Array = np.ndarray

_BAND = 64  # rows


def are_scattered(settings: Settings, channel: Channel) -> bool:
    """Is a tile likely to need the general repair in a few places at most?"""
    is_salted = settings.options.detect == "auto" and channel.has_level_noise
    is_simple = settings.options.bad_pixels is None and not settings.options.repair_holes
    is_sparse = channel.faults is not None and channel.faults.rounds <= 1
    return is_sparse and is_simple and not is_salted and settings.options.method == "standard"


def mend_scattered(
    tile: Tile, settings: Settings, channel: Channel, out: tuple[Array, Array], target: Box
) -> list[Box]:
    """Store the faults that detection can estimate; return the parts of `target` with others."""
    found = detect(tile, tile.core, settings, channel)
    if found is None:
        return []
    parts = list(_parts(found.state[tile.core.key], target))
    area = sum((part.bottom - part.top + 96) * (part.right - part.left + 128) for part in parts)
    if area > found.state.size:
        return [target]
    if found.mended is not None:
        y, x = (
            found.mended[0] + target.top - tile.core.top,
            found.mended[1] + target.left - tile.core.left,
        )
        apart = np.ones(len(y), bool)
        for part in parts:
            apart &= (y < part.top) | (y >= part.bottom) | (x < part.left) | (x >= part.right)
        estimates = found.values[found.mended][apart]
        store_points(estimates, (y[apart], x[apart]), out, channel, settings.nodata)
    return parts


def _parts(state: Array, target: Box) -> Iterator[Box]:
    for top in range(0, len(state), _BAND):
        noisy = state[top : top + _BAND] == NOISY
        if not noisy.any():
            continue
        rows, columns = (np.flatnonzero(noisy.any(axis=axis)) for axis in (1, 0))
        ends = [0, *(np.flatnonzero(np.diff(columns) > 128) + 1), len(columns)]
        down = target.top + top + int(rows[0]), target.top + top + int(rows[-1]) + 1
        for first, last in itertools.pairwise(ends):
            yield Box(
                *down, target.left + int(columns[first]), target.left + int(columns[last - 1]) + 1
            )

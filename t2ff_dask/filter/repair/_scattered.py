"""Where faults are few, spare most of a tile the general repair and its wide halo."""

from collections.abc import Iterator

import numpy as np

from t2ff_dask.filter.detect import detect
from t2ff_dask.filter.kernel import NOISY, Box, Tile, store_points
from t2ff_dask.filter.model import Channel, Settings

Array = np.ndarray

_GAP = (96, 128)  # rows and columns: what a part costs beyond its own size
_CROWDED = 0.02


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
    area = sum(
        (part.bottom - part.top + _GAP[0]) * (part.right - part.left + _GAP[1]) for part in parts
    )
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
    noisy = state == NOISY
    count = np.count_nonzero(noisy)
    if count > noisy.size * _CROWDED:
        yield target
    elif count:
        points = np.transpose(np.divmod(np.flatnonzero(noisy), noisy.shape[1]))
        yield from _clusters(points + np.array([target.top, target.left]))


def _clusters(points: Array) -> Iterator[Box]:
    """Cut at every gap that is wider than the halos it would cost."""
    for axis in (0, 1):
        points = points[np.argsort(points[:, axis])]
        if len(cuts := np.flatnonzero(np.diff(points[:, axis]) > _GAP[axis])):
            for part in np.split(points, cuts + 1):
                yield from _clusters(part)
            return
    (top, left), (bottom, right) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    yield Box(top, bottom + 1, left, right + 1)

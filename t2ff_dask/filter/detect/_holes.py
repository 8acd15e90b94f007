"""Find the holes to fill: small patches without data that measured pixels enclose."""

import numpy as np

from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    VOID,
    Box,
    Tile,
    kernel,
    scratch,
    void_pixels,
)
from t2ff_dask.filter.model import SOLID_SIDE, Number, Settings

Array = np.ndarray

_MEASURED, _MISSING, _OUTSIDE, _SEEN, _HOLE = range(5)


def has_missing(tile: Tile, settings: Settings) -> bool:
    """Could the tile's core hold a hole that is to be filled?"""
    wanted = settings.options.repair_holes
    return wanted and void_pixels(tile.raw[tile.core.key], settings.nodata, None) is not None


def mark_holes(tile: Tile, settings: Settings, state: Array) -> None:
    """Make enclosed holes NOISY. One that touches a masked pixel or the edge is not enclosed."""
    missing = void_pixels(tile.raw[tile.filled.key], settings.nodata, None)
    if missing is None:
        return
    codes = tile.array("holes", np.uint8)
    codes[tile.filled.key] = (
        missing if tile.valid is None else np.where(tile.valid, missing, _OUTSIDE)
    )
    # A rim, which also hides a mirror image: the edge of the image, or out of any result's reach.
    box, rim = tile.inside, tile.inside.grown(1)
    codes[[rim.top, box.bottom]] = codes[:, [rim.left, box.right]] = _OUTSIDE
    queue = scratch("queue", (1, int(np.count_nonzero(missing))), np.int32)[0]
    _flood(codes, box, settings.options.hole_side, queue)
    state[box.key][codes[box.key] == _HOLE] = NOISY


@kernel
def _flood(codes: Array, box: Box, side: int, queue: Array) -> None:
    """Mark each group of missing pixels, joined by edges or corners, as a hole or as seen."""
    width = codes.shape[1]
    for row in range(box.top, box.bottom):
        for column in range(box.left, box.right):
            if codes[row, column] != _MISSING:
                continue
            codes[row, column], queue[0] = _SEEN, row * width + column
            done, count, enclosed = 0, 1, True
            bottom, left, right = row, column, column
            while done < count:
                y, x = queue[done] // width, queue[done] % width
                bottom, left, right = max(bottom, y), min(left, x), max(right, x)
                done += 1
                for v in range(y - 1, y + 2):
                    for u in range(x - 1, x + 2):
                        enclosed &= codes[v, u] != _OUTSIDE
                        if codes[v, u] == _MISSING:
                            codes[v, u], queue[count] = _SEEN, v * width + u
                            count += 1
            if enclosed and bottom - row < side and right - left < side:
                for i in range(count):
                    codes[queue[i] // width, queue[i] % width] = _HOLE


def void_kept_nodata(tile: Tile, nodata: Number, spare_solid: bool, state: Array) -> None:
    """After nodata was judged as noise: what was not found to be noise is void again.

    `spare_solid` keeps solid areas, such as a collar, from a detector that would eat their rims.
    """
    missing = tile.raw == nodata
    state[missing & (state == GOOD)] = VOID
    if spare_solid:
        beyond = np.ones(missing.shape, bool)
        beyond[tile.filled.key] = missing[tile.filled.key]
        state[_in_solid_square(beyond)] = VOID


def _in_solid_square(flags: Array) -> Array:
    solid = flags.copy()
    for view in (solid, solid.T) * (SOLID_SIDE - 1):
        view[:-1] &= view[1:]
    for view in (solid, solid.T) * (SOLID_SIDE - 1):
        view[1:] |= view[:-1]
    return solid

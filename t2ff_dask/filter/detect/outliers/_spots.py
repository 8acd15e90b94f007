"""Recognise true spots, down to a sigma of 0.8 px, so that no later stage takes them for faults."""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import SPOT
from t2ff_dask.filter.detect.outliers._windows import ring_middles
from t2ff_dask.filter.kernel import (
    Box,
    bits,
    helper,
    kernel,
    least,
    load,
    most,
    next_lane,
    store,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray

# Shares of a spot's height. At sigma 0.8 px, two opposite neighbours hold 0.92 between them, and
# the lower of them at least 0.21.
_PAIR, _LOWER = 0.55, 0.08
_BROAD = 1.65  # from sigma 1.6 px, a spot is predicted well enough to need no protection
_MISFIT = 0.5  # of the four corners together, from the product of the two profiles
_CLEAR = 4  # noise scales


@kernel
def find_spots(picture: Array, box: Box, noise: float, rows: Array, marks: Array) -> None:
    """Mark the spots, bright and dark, that peak in `box`, with their skirts."""
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            own = load(picture, y, start)
            left, right = load(picture, y, start - 1), load(picture, y, start + 1)
            up, down = load(picture, y - 1, start), load(picture, y + 1, start)
            lower, upper, _ = ring_middles(picture, y, start, 3, 2)
            across, upright = left + right, up + down
            rise, fall = own - lower, upper - own
            bright = (own >= most(most(left, right), most(up, down))) & (rise > _CLEAR * noise)
            bright &= least(across, upright) - lower * 2 > rise * _PAIR
            bright &= most(across, upright) - lower * 2 < rise * _BROAD
            dark = (own <= least(least(left, right), least(up, down))) & (fall > _CLEAR * noise)
            dark &= upper * 2 - most(across, upright) > fall * _PAIR
            dark &= upper * 2 - least(across, upright) < fall * _BROAD
            lanes = bits(bright | dark)
            if lanes:
                store(rows, 0, 0, where(bright, lower, upper))
            while lanes:
                x, lanes = next_lane(lanes, start)
                if box.left <= x < box.right:
                    background = rows[0, x - start]
                    sign = 1.0 if picture[y, x] > background else -1.0
                    _check(picture, y, x, sign, background, noise, marks)


@helper
def _check(
    picture: Array, y: int, x: int, sign: float, background: float, noise: float, marks: Array
) -> None:
    """Touching faults seldom have the shape of a spot: the same profile in every row."""
    height, misfit = sign * (picture[y, x] - background), 0.0
    for dy in (-1, 1):
        for dx in (-1, 1):
            beside = sign * (picture[y, x + dx] - background)
            above = sign * (picture[y + dy, x] - background)
            if min(beside, above) < _LOWER * height - noise:
                return
            misfit += abs(sign * (picture[y + dy, x + dx] - background) - beside * above / height)
    if not misfit < _MISFIT * height + 3 * noise:
        return
    for dy in range(-2, 3):
        for dx in range(-2, 3):
            value = sign * (picture[y + dy, x + dx] - background)
            inner = sign * (picture[y + int(dy / 2), x + int(dx / 2)] - background)
            if -3 * noise < value <= inner * inner / height + 2 * noise:
                marks[y + dy, x + dx] |= SPOT

"""Find the tracks and blobs that cosmic rays leave: bright, with an edge that optics cannot make.

Above its background, each pixel of a true feature of sigma 0.8 px or more is at most 2.2 times the
geometric mean of its two neighbours, in rows and columns alike. A pixel far past that is a seed,
and the track is what stands clear of the noise near a seed.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import SPOT, TRACK
from t2ff_dask.filter.detect.outliers._windows import Sums
from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    bits,
    fma,
    inline,
    is_number,
    kernel,
    least,
    load,
    most,
    size,
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import LANES, STREAK_SPAN

Array = np.ndarray

_CLIFF = 3.2
_SEED, _SKIRT = 1.8, 0.62  # times the threshold, in noise scales
_FAINTEST = 0.01  # of a seed's height, in what joins it


@inline
def _persisting(picture: Array, y: int, x: int, dy: int, dx: int) -> tuple[Vector, Vector]:
    """The median and the least of three pixels far along a row or column."""
    a = load(picture, y + dy * STREAK_SPAN // 2, x + dx * STREAK_SPAN // 2)
    b = load(picture, y + dy * STREAK_SPAN * 3 // 4, x + dx * STREAK_SPAN * 3 // 4)
    c = load(picture, y + dy * STREAK_SPAN, x + dx * STREAK_SPAN)
    void = (a + b + c) * 0  # NaN if any of them is
    return most(least(a, b), least(most(a, b), c)) + void, least(least(a, b), c) + void


@inline
def _streak(picture: Array, y: int, x: int, dy: int, dx: int) -> Vector:
    """The level that goes on both ways, or one way at the picture's edge, as a sky line does."""
    one, other = _persisting(picture, y, x, dy, dx), _persisting(picture, y, x, -dy, -dx)
    alone = where(is_number(one[1]), one[1], other[1])
    return where(is_number(one[0] + other[0]), least(one[0], other[0]), alone)


@inline
def _background(picture: Array, y: int, x: int, dy: int, dx: int) -> Vector:
    """The opening with 7 pixels in a line: the highest level that goes on for so long."""
    best = spread(picture, -np.inf)
    for first in range(-6, 1):
        lowest = spread(picture, np.inf)
        for i in range(first, first + 7):
            lowest = least(load(picture, y + i * dy, x + i * dx), lowest)
        # A void at the far end would pass what is left of the line for a long one.
        ends = load(picture, y + first * dy, x + first * dx)
        ends += load(picture, y + (first + 6) * dy, x + (first + 6) * dx)
        best = where(is_number(ends), most(lowest, best), best)
    return where(best > -np.inf, best, load(picture, y, x))


@inline
def _ridge(
    picture: Array, y: int, x: int, dy: int, dx: int, noise: Vector
) -> tuple[Vector, Vector]:
    """A pixel's height along one axis; and the same where it has a cliff, else 0."""
    background = _background(picture, y, x, dy, dx)
    before = most(load(picture, y - dy, x - dx) - background, 0) + noise * 0.5
    after = most(load(picture, y + dy, x + dx) - background, 0) + noise * 0.5
    height = load(picture, y, x) - background
    return height, where(height * height > before * after * _CLIFF**2, height, 0)


@kernel
def damp_gaps(box: Box, damping: float, terms: Sums) -> None:
    """Turn gaps into the terms of a mean in which those at a track's edge count for little."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            gap = load(terms.total, y, x)
            weight = 1 / fma(gap, damping, 1)
            store(terms.total, y, x, gap * weight)
            store(terms.weight, y, x, weight)


@kernel
def seed_tracks(picture: Array, around: Sums, box: Box, threshold: float, out: Sums) -> None:
    """Store the height of each pixel that could be in a track, and that of each seed."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            own, noise = load(picture, y, x), load(around.total, y, x) / load(around.weight, y, x)
            noise = where(is_number(noise), most(noise, 1), np.inf)
            across, down = _ridge(picture, y, x, 0, 1, noise), _ridge(picture, y, x, 1, 0, noise)
            height, sharp = most(across[0], down[0]), most(across[1], down[1])
            raised = height > noise * (threshold * _SKIRT)
            if bits(raised):
                for dy in range(2):
                    apart = size(own - _streak(picture, y, x, dy, 1 - dy))
                    flat = (down[0] if dy else across[0]) < height * 0.5
                    height = where((apart < most(height * 0.3, noise * 2)) & flat, 0, height)
                raised &= height > 0
            store(out.total, y, x, where(raised, height, 0))
            store(out.weight, y, x, where(raised & (sharp > noise * (threshold * _SEED)), sharp, 0))


@kernel
def grow_tracks(heights: Array, seeds: Array, box: Box, grown: Array, marks: Array) -> None:
    """Take in the raised pixels that touch a seed, unless they are part of a true spot."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            highest, mark = load(seeds, y, x), load(marks, y, x)
            for dy in range(-1, 2):
                for dx in range(-1, 2):
                    highest = most(load(seeds, y + dy, x + dx), highest)
            joins = (
                (highest > 0) & (load(heights, y, x) > highest * _FAINTEST) & ((mark & SPOT) == 0)
            )
            store(grown, y, x, where(joins, highest, 0))
            store(marks, y, x, where(joins, mark | TRACK, mark))

"""The two window operations that the stages share: the middle of a ring, and a weighted mean."""

from typing import NamedTuple

import numpy as np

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
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray
Four = tuple[Vector, Vector, Vector, Vector]

MIDDLE_GAP = 0.305
"""Between the 4th and 5th of eight normal values, in sigmas."""
_ALL = 2**LANES - 1
_FEWEST = 0.04  # of a window: four pixels of 9x9


class Noise(NamedTuple):
    """What `describe_rings` gives, and the mean of the gaps around each pixel."""

    middle: Array
    gaps: Array
    scale: Array


class Sums(NamedTuple):
    """The terms of a weighted mean, or their sums over a window."""

    total: Array
    weight: Array


@inline
def _sorted_four(a: Vector, b: Vector, c: Vector, d: Vector) -> Four:
    a, b, c, d = least(a, b), most(a, b), least(c, d), most(c, d)
    a, b, c, d = least(a, c), least(b, d), most(a, c), most(b, d)
    return a, least(b, c), most(b, c), d


@inline
def either(first: Vector, second: Vector) -> Vector:
    return where(is_number(first), first, second)


@inline
def pair(array: Array, y: int, x: int, dy: int, dx: int) -> Vector:
    """The sum of two opposite neighbours."""
    return load(array, y + dy, x + dx) + load(array, y - dy, x - dx)


@inline
def _without_voids(own: Four, opposite: Four) -> Four:
    """A void gives way to the pixel across the ring, or else to any other."""
    a, b = either(own[0], opposite[0]), either(own[1], opposite[1])
    c, d = either(own[2], opposite[2]), either(own[3], opposite[3])
    some = either(either(a, b), either(c, d))
    return either(a, some), either(b, some), either(c, some), either(d, some)


@inline
def _half_ring(picture: Array, y: int, x: int, axis: int, slant: int) -> Four:
    return (
        load(picture, y, x + axis),
        load(picture, y + axis, x),
        load(picture, y + slant, x + slant),
        load(picture, y + slant, x - slant),
    )


@inline
def ring_middles(
    picture: Array, y: int, x: int, axis: int, slant: int
) -> tuple[Vector, Vector, Vector]:
    """The 4th and 5th of eight pixels around, and whether all eight exist.

    They lie `axis` away along rows and columns, and `slant` away along both diagonals.
    """
    p, q = _half_ring(picture, y, x, axis, slant), _half_ring(picture, y, x, -axis, -slant)
    whole = is_number(((p[0] + p[1]) + (p[2] + p[3])) + ((q[0] + q[1]) + (q[2] + q[3])))
    if bits(whole) != _ALL:
        p, q = _without_voids(p, q), _without_voids(q, p)
    p, q = _sorted_four(p[0], p[1], p[2], p[3]), _sorted_four(q[0], q[1], q[2], q[3])
    a, b, c, d = least(p[0], q[3]), least(p[1], q[2]), least(p[2], q[1]), least(p[3], q[0])
    lower = most(most(a, b), most(c, d))
    a, b, c, d = most(p[0], q[3]), most(p[1], q[2]), most(p[2], q[1]), most(p[3], q[0])
    return lower, least(least(a, b), least(c, d)), whole


@kernel
def describe_rings(picture: Array, box: Box, middle: Array, gaps: Array) -> None:
    """The median of each pixel's neighbours, and their middle gap in sigmas, NaN beside a void.

    The mean of those gaps is a noise scale that three faults do not upset.
    """
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            lower, upper, whole = ring_middles(picture, y, x, 1, 1)
            store(middle, y, x, (lower + upper) * 0.5)
            store(gaps, y, x, where(whole, (upper - lower) * (1 / MIDDLE_GAP), np.nan))


@kernel
def mean_around(terms: Array, box: Box, taps: Array, rows: Array, out: Array) -> None:
    """The mean of a window's numbers, without its centre; NaN if it has next to none.

    The window is separable. Its five `taps` run from the centre outwards, and make it sum to 1.
    """
    own, a, b, c, d = taps[0], taps[1], taps[2], taps[3], taps[4]
    reach = 4 if d else 3 if c else 2
    # A tap of zero rereads a nearer pixel, as the farther one may be stale and NaN.
    third = min(reach, 3)
    for y in range(box.top, box.bottom):
        for x in range((box.left - reach) & -LANES, box.right + reach, LANES):
            column = fma(pair(terms, y, x, 1, 0), a, pair(terms, y, x, 2, 0) * b)
            column = fma(pair(terms, y, x, third, 0), c, column)
            column = fma(pair(terms, y, x, reach, 0), d, column)
            store(rows, 0, x, column)
            store(rows, 1, x, fma(load(terms, y, x), own, column))
        for x in range(box.left & -LANES, box.right, LANES):
            mean = fma(pair(rows, 1, x, 0, 1), a, load(rows, 0, x) * own)
            mean += fma(pair(rows, 1, x, 0, 2), b, pair(rows, 1, x, 0, third) * c)
            mean = fma(pair(rows, 1, x, 0, reach), d, mean)
            if bits(is_number(mean)) != _ALL:
                mean = either(mean, _mean_among_voids(terms, y, x, taps, reach))
            store(out, y, x, mean)


@inline
def _mean_among_voids(terms: Array, y: int, x: int, taps: Array, reach: int) -> Vector:
    total = weight = spread(terms, 0)
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            value, tap = load(terms, y + dy, x + dx), taps[abs(dy)] * taps[abs(dx)] * (dy | dx != 0)
            total = where(is_number(value), fma(value, tap, total), total)
            weight = where(is_number(value), weight + tap, weight)
    return where(weight > _FEWEST, total / weight, np.nan)

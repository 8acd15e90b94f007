"""The two window operations that the stages share: the middle of a ring, and a weighted mean."""

from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    bits,
    fma,
    helper,
    inline,
    is_number,
    kernel,
    least,
    load,
    most,
    slide,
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
def mean_around(terms: Array, box: Box, taps: Array, out: Array) -> None:
    """The mean of a window's numbers, without its centre; NaN if it has next to none.

    The window is separable. Its five `taps` run from the centre outwards, and make it sum to 1.
    """
    weights = own, a, b, c, d = taps[0], taps[1], taps[2], taps[3], taps[4]
    reach, left = 4 if d else 3 if c else 2, box.left & -LANES
    for y in range(box.top, box.bottom):
        before = _column(terms, y, left - LANES, weights)[1]
        ring, here = _column(terms, y, left, weights)
        for x in range(left, box.right, LANES):
            next_ring, after = _column(terms, y, x + LANES, weights)
            mean = fma(slide(before, here, 15) + slide(here, after, 1), a, ring * own)
            mean = fma(slide(before, here, 14) + slide(here, after, 2), b, mean)
            if c:  # a tap of zero could meet a stale NaN
                mean = fma(slide(before, here, 13) + slide(here, after, 3), c, mean)
            if d:
                mean = fma(slide(before, here, 12) + slide(here, after, 4), d, mean)
            if bits(is_number(mean)) != _ALL:
                mean = either(mean, _mean_among_voids(terms, y, x, taps, reach))
            store(out, y, x, mean)
            before, here, ring = here, after, next_ring


@inline
def _column(terms: Array, y: int, x: int, taps: tuple[float, ...]) -> tuple[Vector, Vector]:
    """The weighted sum down a column, without its middle and with it."""
    ring = fma(pair(terms, y, x, 1, 0), taps[1], pair(terms, y, x, 2, 0) * taps[2])
    if taps[3]:
        ring = fma(pair(terms, y, x, 3, 0), taps[3], ring)
    if taps[4]:
        ring = fma(pair(terms, y, x, 4, 0), taps[4], ring)
    return ring, fma(load(terms, y, x), taps[0], ring)


@helper
def _mean_among_voids(terms: Array, y: int, x: int, taps: Array, reach: int) -> Vector:
    total = weight = spread(terms, 0)
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            value, tap = load(terms, y + dy, x + dx), taps[abs(dy)] * taps[abs(dx)] * (dy | dx != 0)
            total = where(is_number(value), fma(value, tap, total), total)
            weight = where(is_number(value), weight + tap, weight)
    return where(weight > _FEWEST, total / weight, np.nan)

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
    if bits(whole) != 2**LANES - 1:
        p, q = _without_voids(p, q), _without_voids(q, p)
    p, q = _sorted_four(p[0], p[1], p[2], p[3]), _sorted_four(q[0], q[1], q[2], q[3])
    a, b, c, d = least(p[0], q[3]), least(p[1], q[2]), least(p[2], q[1]), least(p[3], q[0])
    lower = most(most(a, b), most(c, d))
    a, b, c, d = most(p[0], q[3]), most(p[1], q[2]), most(p[2], q[1]), most(p[3], q[0])
    return lower, least(least(a, b), least(c, d)), whole


@kernel
def describe_rings(picture: Array, box: Box, damping: float, middle: Array, gaps: Sums) -> None:
    """The median of each pixel's neighbours, and the terms of the mean of their middle gaps.

    That is a noise scale which three faults do not upset. With `damping`, a wide gap counts for
    less, so that the edges of a track do not either.
    """
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            lower, upper, whole = ring_middles(picture, y, x, 1, 1)
            gap, weight = (upper - lower) * (1 / MIDDLE_GAP), spread(picture, 1)
            if damping:
                weight = 1 / fma(gap, damping, 1)
            store(middle, y, x, (lower + upper) * 0.5)
            store(gaps.total, y, x, where(whole, gap * weight, 0))
            store(gaps.weight, y, x, where(whole, weight, 0))


@kernel
def sum_around(terms: Sums, box: Box, taps: Array, rows: Array, out: Sums) -> None:
    """Sum over a separable window without its centre. `taps` run from the centre outwards."""
    for y in range(box.top, box.bottom):
        _sum_row(terms.total, y, box, taps, rows, out.total)
        _sum_row(terms.weight, y, box, taps, rows, out.weight)


@inline
def _sum_row(terms: Array, y: int, box: Box, taps: Array, rows: Array, out: Array) -> None:
    for x in range((box.left - len(taps)) & -LANES, box.right + len(taps), LANES):
        column = spread(terms, 0)
        for far in range(1, len(taps)):
            column = fma(load(terms, y - far, x) + load(terms, y + far, x), taps[far], column)
        store(rows, 0, x, column)
        store(rows, 1, x, fma(load(terms, y, x), taps[0], column))
    for x in range(box.left & -LANES, box.right, LANES):
        total = load(rows, 0, x) * taps[0]
        for far in range(1, len(taps)):
            total = fma(load(rows, 1, x - far) + load(rows, 1, x + far), taps[far], total)
        store(out, y, x, total)

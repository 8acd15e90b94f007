"""A first guess at the clean picture that holds where nearly half the pixels are faulty.

A good pixel has neighbours of nearly its own value; a faulty one has them only by chance. So the
guess is a mean of the neighbours in which each counts by how much such support it has.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FAULTY, SPOT
from t2ff_dask.filter.detect.outliers._windows import Sums
from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    fma,
    inline,
    is_number,
    kernel,
    least,
    load,
    most,
    size,
    store,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray

_SUSPECT = 3  # scales from the guess; the rounds acquit more easily than they accuse
_REMOTE = 1e6  # noise scales, past which a neighbour lends no support; a void is that far


@inline
def _distance(picture: Array, y: int, x: int, own: Vector, per_noise: float) -> Vector:
    return least(fma(size(load(picture, y, x) - own), per_noise, 1), _REMOTE)


@inline
def _support(picture: Array, y: int, x: int, a: int, b: int, per_noise: float) -> Vector:
    """Σ 1 / distance over four pixels a quarter turn apart, with a single division."""
    own = load(picture, y, x)
    p, q = (
        _distance(picture, y + a, x + b, own, per_noise),
        _distance(picture, y - a, x - b, own, per_noise),
    )
    r, s = (
        _distance(picture, y + b, x - a, own, per_noise),
        _distance(picture, y - b, x + a, own, per_noise),
    )
    return fma(p + q, r * s, (r + s) * (p * q)) / ((p * q) * (r * s))


@kernel
def weigh_by_support(picture: Array, marks: Array, box: Box, noise: float, terms: Sums) -> None:
    """The terms of the mean. Known faults and voids have no weight."""
    per_noise = np.float32(1 / noise)
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            near = _support(picture, y, x, 0, 1, per_noise)
            near = fma(_support(picture, y, x, 1, 1, per_noise), 0.7, near)
            far = _support(picture, y, x, 1, 2, per_noise) + _support(
                picture, y, x, 2, 1, per_noise
            )
            support = fma(far + _support(picture, y, x, 0, 2, per_noise), 0.47, near)
            own, weight = load(picture, y, x), (support * support) * (support * support)
            usable = is_number(own) & ((load(marks, y, x) & FAULTY) == 0)
            store(terms.total, y, x, where(usable, own * weight, 0))
            store(terms.weight, y, x, where(usable, weight, 0))


@kernel
def take_first_guess(picture: Array, around: Sums, box: Box, terms: Sums, guess: Array) -> None:
    """Store the mean, and turn `terms` into those of the mean distance from it."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            mean = load(around.total, y, x) / load(around.weight, y, x)
            distance = size(load(picture, y, x) - mean)
            weight = where(is_number(distance), load(terms.weight, y, x), 0)
            store(guess, y, x, mean)
            store(terms.total, y, x, where(weight > 0, distance * weight, 0))
            store(terms.weight, y, x, weight)


@kernel
def pick_suspects(
    picture: Array, marks: Array, around: Sums, box: Box, guess: Array, trust: Array
) -> None:
    """Suspects keep the guess and lose their trust; other pixels take their own value."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            own, mean, mark = load(picture, y, x), load(guess, y, x), load(marks, y, x)
            scale = most(load(around.total, y, x) / load(around.weight, y, x), 0.5)
            suspect = (size(own - mean) > scale * _SUSPECT) & ((mark & SPOT) == 0)
            suspect |= (mark & FAULTY) != 0
            store(guess, y, x, where(is_number(own) & suspect, mean, own))
            store(trust, y, x, where(suspect, 0, where(is_number(own), own - own + 1, 0)))

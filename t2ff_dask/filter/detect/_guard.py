"""Tell noise from true black and white among the pixels that sit at a noise level.

Where there is noise, such a pixel is noise unless more of its kind surround it than chance allows.
Where there is none, it is true unless `_lone` finds otherwise. A cell is one vector wide.
"""

import numpy as np

from t2ff_dask.filter.detect._context import NATIVE
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    PEPPER,
    SALT,
    Box,
    Vector,
    bits,
    fma,
    inline,
    kernel,
    least,
    load,
    spread,
    store,
    to_float32,
    where,
)
from t2ff_dask.filter.model import CELL, GROWTH, LANES

Array = np.ndarray

DOUBTFUL = 4
"""The state of a pixel at a level where there is no noise, with few of its kind around."""

# Terms of the tests. Evidence per pixel: for a solid area, for it over one of the opposite level,
# for a ragged area and against it. Then the share of neighbours and the evidence needed.
_SOLID, _LEAD, _RAGGED, _GAPS, _SUPPORT, _NEEDED, _LEAD_NEEDED = range(7)
_EVIDENCE = 14.0  # log-likelihood ratio: chance passes for a true area under once in a million
_NATIVE_EVIDENCE = 8.0  # less is needed of a level that the picture is known to hold
_LEAST_LEAD = 6.0
# A pixel's marks: its own code if it is in a crowd, DOUBTFUL, and these bits.
_INSIDE, _QUIET = 8, 16


def crowd_tests(density: Array, sides: Array) -> Array:
    """By cell, level and term: the tests that each cell's two densities call for."""
    own = np.maximum(density, 1e-4)
    other = own[..., ::-1]
    chance = np.minimum(own / np.maximum(1 - other, 1e-3), 0.999)
    ragged = own + 0.6 * np.maximum(1 - own - other, 1e-3)
    terms = np.empty((*density.shape, 7), np.float32)
    terms[..., _SOLID] = np.where(density > 0, -np.log(chance), 0)
    terms[..., _LEAD] = np.log(np.maximum(1 - other, own) / own)
    terms[..., _RAGGED] = np.log(ragged / own)
    terms[..., _GAPS] = np.log((1 - own) / (1 - ragged))
    terms[..., _SUPPORT] = np.where(own > 0.005, np.minimum(0.36 + 0.45 * chance, 0.75), 0.24)
    terms[..., _NEEDED] = np.where(sides[:, NATIVE] > 0, _NATIVE_EVIDENCE, _EVIDENCE)
    # In dense noise even a true 9x9 area shows little lead, so no more than that is asked.
    usual_lead = 80 * ((1 - other) * terms[..., _LEAD] - other * terms[..., ::-1, _LEAD])
    terms[..., _LEAD_NEEDED] = np.clip(usual_lead, _LEAST_LEAD, terms[..., _NEEDED])
    return terms


@kernel
def guard(
    kind: Array, box: Box, phase: int, tests: Array, marks: Array, sums: Array, state: Array
) -> bool:
    """Fill `state` within `box`; true if any pixel is left DOUBTFUL.

    `phase` is the frame's first row within its cell. `sums` is 3 rows of scratch.
    """
    varies = len(tests) > 1
    for y in range(box.top - GROWTH, box.bottom + GROWTH):
        for x in range((box.left - GROWTH) & -LANES, box.right + GROWTH, LANES):
            cell = np.uint64((y + phase) // CELL * varies), np.uint64(x // CELL * varies)
            store(marks, y, x, _mark(kind, y, x, tests, cell, sums))
    doubts = 0
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            code, mark = load(kind, y, x), load(marks, y, x)
            crowds = mark
            # A crowd vouches for the pixels near it, since windows on an area's edge are mixed.
            if bits(((mark & _INSIDE) != 0) & ((mark & code) == 0)):
                for dy in range(-GROWTH, GROWTH + 1):
                    for dx in range(-GROWTH, GROWTH + 1):
                        crowds |= load(marks, y + dy, x + dx)
            true = ((crowds & code) != 0) & ((mark & _INSIDE) != 0)
            verdict = where((mark & _QUIET) != 0, mark & DOUBTFUL, where(true, GOOD, NOISY))
            store(state, y, x, where((code == PEPPER) | (code == SALT), verdict, code))
            doubts |= bits((mark & DOUBTFUL) != 0)
    return doubts != 0


@inline
def _packed(kind: Array, y: int, x: int) -> Vector:
    """One byte each for good, pepper and salt, so that one sum counts all three."""
    return 1 << (load(kind, y, x) << 3)


@inline
def _counts(total: Vector, is_salt: Vector) -> tuple[Vector, Vector, Vector]:
    """Pixels of the centre's own kind, good ones, and those of the opposite kind."""
    pepper, salt = to_float32((total >> 8) & 255), to_float32((total >> 16) & 255)
    return where(is_salt, salt, pepper), to_float32(total & 255), where(is_salt, pepper, salt)


@inline
def _term(
    tests: Array, cell: tuple[np.uint64, np.uint64], term: int, is_salt: Vector, zero: Vector
) -> Vector:
    return where(is_salt, zero + tests[cell[0], cell[1], 1, term], tests[cell[0], cell[1], 0, term])


@inline
def _mark(
    kind: Array, y: int, x: int, tests: Array, cell: tuple[np.uint64, np.uint64], sums: Array
) -> Vector:
    code, marks = load(kind, y, x), spread(kind, 0)
    is_salt = code == SALT
    extreme = is_salt | (code == PEPPER)
    if not bits(extreme):
        return marks
    edges = _packed(kind, y - 1, x) + _packed(kind, y + 1, x)
    edges += _packed(kind, y, x - 1) + _packed(kind, y, x + 1)
    three = edges + _packed(kind, y - 1, x - 1) + _packed(kind, y - 1, x + 1)
    three += _packed(kind, y + 1, x - 1) + _packed(kind, y + 1, x + 1)
    # To be inside an area, a pixel needs its share of its neighbours; edge ones count twice.
    own, good, opposite = _counts(three + edges, is_salt)
    zero = to_float32(marks)
    support = _term(tests, cell, _SUPPORT, is_salt, zero)
    solid = _term(tests, cell, _SOLID, is_salt, zero)
    marks = where(extreme & (solid == 0), where(own <= 5, _QUIET | DOUBTFUL, _QUIET), 0)
    inside = (own >= support * (own + good)) & (own >= least(support, 0.55) * (own + opposite))
    inside &= extreme & (solid > 0)
    if not bits(inside):
        return marks
    five, nine = _wide_sums(kind, y, x, sums)
    centre, crowd = _packed(kind, y, x), solid < 0
    for total in (three, five - centre, nine - centre):
        # Does the window fit a true area, solid or 60 % full, far better than noise on any other?
        own, good, opposite = _counts(total, is_salt)
        needed = _term(tests, cell, _NEEDED, is_salt, zero)
        lead = own * _term(tests, cell, _LEAD, is_salt, zero)
        lead -= opposite * _term(tests, cell, _LEAD, code != SALT, zero)
        leads = lead > _term(tests, cell, _LEAD_NEEDED, is_salt, zero)
        ragged = own * _term(tests, cell, _RAGGED, is_salt, zero)
        ragged -= (good + opposite) * _term(tests, cell, _GAPS, is_salt, zero)
        crowd |= ((fma(good, -5, own * solid) > needed) & leads) | (ragged > needed)
    return where(inside, where(crowd, code, 0) | _INSIDE, marks)


@inline
def _wide_sums(kind: Array, y: int, x: int, sums: Array) -> tuple[Vector, Vector]:
    """Packed counts of the 5x5 and 9x9 windows."""
    for start in (0, LANES):
        column = _packed(kind, y, x - 4 + start)
        for distance in range(1, 5):
            column += _packed(kind, y - distance, x - 4 + start)
            column += _packed(kind, y + distance, x - 4 + start)
            if distance % 2 == 0:
                store(sums, distance // 2, start, column)
    five, nine = load(sums, 1, 4), load(sums, 2, 4)
    for distance in range(1, 5):
        nine += load(sums, 2, 4 - distance) + load(sums, 2, 4 + distance)
        if distance <= 2:
            five += load(sums, 1, 4 - distance) + load(sums, 1, 4 + distance)
    return five, nine

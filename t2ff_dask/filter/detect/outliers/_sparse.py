"""Weigh sparse faults in a single round, at a fifth of the cost.

Where faults seldom come near each other, a pixel's own echo in its neighbours' residuals is all
that spoils its scale, and that can be taken out exactly.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import CROWDED, FAULTY, GROUP, SPOT, WEIGHED
from t2ff_dask.filter.detect.outliers._spots import find_spots
from t2ff_dask.filter.detect.outliers._weigh import (
    FLOOR,
    OFFSETS,
    Beliefs,
    Tables,
    is_crowded,
    prediction,
    settled_scale,
    trust_in,
    with_voids,
)
from t2ff_dask.filter.kernel import Box, bits, inline, kernel, load, next_lane, size, store, where
from t2ff_dask.filter.model import LANES

Array = np.ndarray

_NEAREST = 3.7  # scales with the echo in them; a sparse fault that can be told stands further out


@kernel
def predict_once(picture: Array, marks: Array, box: Box, weights: Array, beliefs: Beliefs) -> None:
    """Residuals from the picture less its plain faults. The guess holds the medians on entry."""
    guess, residuals, _, (noises, _) = beliefs
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            mark = load(marks, y, x) & FAULTY
            plain = where(mark == GROUP, load(guess, y, x), np.nan)
            store(guess, y, x, where(mark == 0, load(picture, y, x), plain))
        row = y - 2
        if row < box.top + 2:
            continue
        for x in range(box.left & -LANES, box.right, LANES):
            own, (mean, slope) = load(guess, row, x), prediction(guess, row, x, weights)
            residual, noise = with_voids(guess, row, x, own, own - mean, size(own - mean) + slope)
            store(residuals, row, x, residual + (load(picture, row, x) - own))
            store(noises, row, x, noise)


@kernel
def judge_once(
    picture: Array,
    box: Box,
    tables: Tables,
    taps: Array,
    limits: tuple[float, float],
    beliefs: Beliefs,
    rows: Array,
    marks: Array,
) -> None:
    """Mark the likely faults. `limits` are the fewest scales for one, and the noise for spots."""
    guess, residuals, scales, _ = beliefs
    weights, odds, rarities, common = tables.weights, tables.odds, tables.rarities, tables.common
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            rough = load(scales, y, start)
            scale = settled_scale(rough, tables.background)
            store(scales, y, start, where(rough >= 0, scale, np.nan))
            lanes = bits((size(load(residuals, y, start)) > scale * _NEAREST) & (rough >= 0))
            while lanes:
                x, lanes = next_lane(lanes, start)
                if marks[y, x] & FAULTY or not box.left <= x < box.right:
                    continue
                residual, echo = residuals[y, x], _echo(residuals, marks, y, x, weights, taps)
                own = scales[y, x] = (
                    max(scales[y, x] - echo, FLOOR) if echo < np.inf else scales[y, x]
                )
                trust = trust_in(picture[y, x], residual, own, odds, rarities, tables.saturated)
                if echo == np.inf:
                    marks[y, x] |= CROWDED
                elif trust < 0.5 and abs(residual) > own * limits[0]:
                    find_spots(picture, Box(y - 2, y + 3, x - 2, x + 3), limits[1], rows, marks)
                    if not marks[y, x] & SPOT:
                        crowded = is_crowded(residuals, y, x, common)
                        marks[y, x] |= CROWDED if crowded else WEIGHED
                        guess[y, x] -= 0 if crowded else residual


@inline
def _echo(residuals: Array, marks: Array, y: int, x: int, weights: Array, taps: Array) -> float:
    """How much a pixel adds to its own scale; infinity if it is itself a neighbour's echo."""
    own, echo = residuals[y, x], 0.0
    for i in range(2 * len(OFFSETS)):
        way = 1 - 2 * (i & 1)
        dy, dx = way * OFFSETS[i >> 1, 0], way * OFFSETS[i >> 1, 1]
        other, weight = residuals[y + dy, x + dx], weights[i >> 1]
        if not np.isnan(other) and not marks[y + dy, x + dx] & GROUP:
            if abs(other) > abs(own) and abs(own + weight * other) < abs(own) / 2:
                return np.inf
            echo += taps[abs(dy)] * taps[abs(dx)] * (abs(other) - abs(other + weight * own))
    return echo

"""Take the predictor's word for a scattered fault's value.

It is fitted to this very picture, so on sparse faults it does as well as the general repair, which
a tile with nothing else wrong can then skip.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FAULTY, GROUP, WEIGHED
from t2ff_dask.filter.detect.outliers._weigh import OFFSETS
from t2ff_dask.filter.kernel import GOOD, NOISY, Box, bits, inline, kernel, load, next_lane
from t2ff_dask.filter.model import LANES

Array = np.ndarray

_MOST_FAULTS = 3  # among the twelve pixels that the predictor reads


@kernel
def estimate_scattered(
    guess: Array, marks: Array, box: Box, weights: Array, state: Array, found: Array
) -> int:
    """List the row, column and estimate of such faults in `found`, and make their state GOOD."""
    count = 0
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            mark = load(marks, y, start) & FAULTY
            lanes = bits((load(state, y, start) == NOISY) & ((mark == GROUP) | (mark == WEIGHED)))
            while lanes:
                x, lanes = next_lane(lanes, start)
                estimate = (
                    _estimate(guess, marks, y, x, weights) if box.left <= x < box.right else np.nan
                )
                if not np.isnan(estimate):
                    found[count, 0], found[count, 1], found[count, 2] = y, x, estimate
                    state[y, x], count = GOOD, count + 1
    return count


@inline
def _estimate(guess: Array, marks: Array, y: int, x: int, weights: Array) -> float:
    """NaN amid a group. For a lone fault beside a void, the nearest whole pair stands in."""
    estimate, faults, nearest, low, high = 0.0, 0, np.nan, np.inf, -np.inf
    for i in range(len(OFFSETS)):
        dy, dx = OFFSETS[i, 0], OFFSETS[i, 1]
        a, b = guess[y + dy, x + dx], guess[y - dy, x - dx]
        estimate, low, high = estimate + weights[i] * (a + b), min(low, a, b), max(high, a, b)
        nearest = (a + b) / 2 if np.isnan(nearest) else nearest
        faults += (marks[y + dy, x + dx] & GROUP != 0) + (marks[y - dy, x - dx] & GROUP != 0)
    if faults > (0 if np.isnan(estimate) else _MOST_FAULTS):
        return np.nan
    return nearest if np.isnan(estimate) else min(max(estimate, low), high)

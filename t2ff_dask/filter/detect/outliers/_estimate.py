"""Take the predictor's word for a scattered fault's value.

It is fitted to this very picture, so on sparse faults it does as well as the general repair, which
a tile with nothing else wrong can then skip.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FAULTY, GROUP, WEIGHED
from t2ff_dask.filter.detect.outliers._weigh import PAIRS
from t2ff_dask.filter.kernel import GOOD, NOISY, Box, bits, kernel, load, next_lane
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
                estimate, faults, low, high = 0.0, 0, np.inf, -np.inf
                for i, (dy, dx) in enumerate(PAIRS):
                    a, b = guess[y + dy, x + dx], guess[y - dy, x - dx]
                    estimate, low, high = (
                        estimate + weights[i] * (a + b),
                        min(low, a, b),
                        max(high, a, b),
                    )
                    faults += (marks[y + dy, x + dx] & GROUP != 0) + (
                        marks[y - dy, x - dx] & GROUP != 0
                    )
                if box.left <= x < box.right and faults <= _MOST_FAULTS and not np.isnan(estimate):
                    found[count, 0], found[count, 1] = y, x
                    found[count, 2], count = min(max(estimate, low), high), count + 1
                    state[y, x] = GOOD
    return count

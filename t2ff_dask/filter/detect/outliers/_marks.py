"""What the stages note of each pixel, and the picture in the form that they all read."""

import numpy as np

from t2ff_dask.filter.kernel import (
    NOISY,
    VOID,
    Box,
    kernel,
    least,
    load,
    most,
    store,
    to_float32,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray

# Bits of a pixel's marks. The first five each make it a fault.
LEVEL, LINE, GROUP, TRACK, WEIGHED, SPOT, CROWDED = 1, 2, 4, 8, 16, 32, 64
FAULTY = LEVEL | LINE | GROUP | TRACK | WEIGHED

FEWEST_STEPS = 1.5
"""The noise scale where a picture is flat or holds a few counts."""
_LARGEST = 1e15  # sums of squares must not overflow float32


@kernel
def in_steps(values: Array, state: Array, box: Box, centre: float, step: float, out: Array) -> None:
    """Float32 steps from `centre`, NaN where void: one compiled form then serves every dtype."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            steps = least(most((load(values, y, x) - centre) * (1 / step), -_LARGEST), _LARGEST)
            store(out, y, x, where(load(state, y, x) == VOID, np.nan, to_float32(steps)))


@kernel
def begin_marks(state: Array, known: Box, whole: Box, marks: Array) -> None:
    """Clear `whole`, but for the noise that `state` holds in the rows of `known`."""
    for y in range(whole.top, whole.bottom):
        level = LEVEL * (known.top <= y < known.bottom)
        for x in range(whole.left & -LANES, whole.right, LANES):
            store(marks, y, x, where(load(state, y, x) == NOISY, level, 0))

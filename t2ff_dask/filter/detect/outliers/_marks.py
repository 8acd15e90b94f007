"""What the stages note of each pixel, and the picture in the form that they all read."""

import numpy as np

from t2ff_dask.filter.kernel import VOID, Box, kernel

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
    zero, per_step = values.dtype.type(centre), values.dtype.type(1 / step)
    largest = np.float32(_LARGEST)
    for y in range(np.uint64(box.top), np.uint64(box.bottom)):
        for x in range(np.uint64(box.left), np.uint64(box.right)):
            steps = np.float32((values[y, x] - zero) * per_step)
            steps = steps if steps < largest else largest
            steps = steps if steps > -largest else -largest
            out[y, x] = np.float32(np.nan) if state[y, x] == VOID else steps

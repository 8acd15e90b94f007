"""The paper's first stage, by the shortcut that `reference` shows to be equivalent."""

import numpy as np

from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    VOID,
    Box,
    bits,
    helper,
    insert_sorted,
    kernel,
    load,
    store,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray


@kernel
def mark_extremes(kind: Array, box: Box, state: Array) -> None:
    """Every extreme is noise, unless its 3x3 window is uniform; then it is left out altogether."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            own = load(kind, y, x)
            uniform = own != GOOD
            for dy in (0, -1, 1):
                for dx in (-1, 0, 1):
                    other = load(kind, y + dy, x + dx)
                    uniform &= (other == own) | (other == VOID)
                if not bits(uniform):
                    break
            extreme = where(uniform | (own == VOID), VOID, NOISY)
            store(state, y, x, where(own == GOOD, GOOD, extreme))


@kernel
def keep_flat_windows(
    values: Array, kind: Array, box: Box, scale: float, epsilon: float, state: Array
) -> None:
    """Keep extremes whose 3x3 has sigma <= epsilon. Only finely quantised data has any."""
    window = np.empty(9)
    for y in range(box.top, box.bottom):
        for x in range(box.left, box.right):
            if state[y, x] != NOISY:
                continue
            step = abs(values[y, x - 1] - values[y, x])
            if kind[y, x - 1] != VOID and scale * step > 9 * epsilon:
                continue
            if scale * _deviation(values, kind, y - 1, x - 1, window) <= epsilon:
                state[y, x] = VOID


@helper
def _deviation(values: Array, kind: Array, top: int, left: int, window: Array) -> float:
    """The mean distance of a 3x3 window from the average of its two means."""
    count = 0
    for y in range(top, top + 3):
        for x in range(left, left + 3):
            if kind[y, x] != VOID:
                count = insert_sorted(window, count, values[y, x])
    centre = deviation = 0.0
    for i in range(count // 2):
        centre += (window[i] + window[count - 1 - i]) / (2 * (count // 2))
    for i in range(count):
        deviation += abs(window[i] - centre)
    return deviation / count

"""The paper's first stage, by the shortcut that `reference` shows to be equivalent."""

from typing import Any

import numpy as np

from t2ff_dask.filter._jit import GOOD, NOISY, VOID, helper, inline, insert_sorted, kernel

Array = np.ndarray


@kernel
def mark_extremes(kind: Array) -> Array:
    """States for the tile less one pixel: every extreme is noise, unless its 3x3 is uniform."""
    state = np.empty((kind.shape[0] - 2, kind.shape[1] - 2), np.uint8)
    for y in range(state.shape[0]):
        for x in range(state.shape[1]):
            own = kind[y + 1, x + 1]
            uniform = _alike(kind, y, x, own) & _alike(kind, y + 1, x, own)
            uniform &= _alike(kind, y + 2, x, own)
            extreme = np.uint8(VOID) if uniform | (own == VOID) else np.uint8(NOISY)
            state[y, x] = np.uint8(GOOD) if own == GOOD else extreme
    return state


@inline
def _alike(kind: Array, y: int, x: int, own: Any) -> Any:
    a, b, c = kind[y, x], kind[y, x + 1], kind[y, x + 2]
    return ((a == own) | (a == VOID)) & ((b == own) | (b == VOID)) & ((c == own) | (c == VOID))


@kernel
def keep_flat_windows(
    values: Array, kind: Array, scale: float, epsilon: float, state: Array
) -> None:
    """Keep extremes whose 3x3 has sigma <= epsilon. Only finely quantised data has any."""
    window = np.empty(9)
    widest = 9 * epsilon / scale
    for y in range(state.shape[0]):
        for x in range(state.shape[1]):
            if state[y, x] != NOISY:
                continue
            beside = (
                kind[y + 1, x] != VOID and abs(values[y + 1, x] - values[y + 1, x + 1]) > widest
            )
            if not beside and scale * _deviation(values, kind, y, x, window) <= epsilon:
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

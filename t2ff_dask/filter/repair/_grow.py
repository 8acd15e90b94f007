"""The growing window, for the few pixels with no good one close by."""

import numpy as np

from t2ff_dask.filter.kernel import GOOD, NOISY, UNRESOLVED, Box, inline, kernel

Array = np.ndarray

_ENOUGH = 3  # good pixels that a window weighted by distance grows to hold


@kernel
def index_good_pixels(
    values: Array, state: Array, box: Box, rank: Array, table: Array, packed: Array
) -> None:
    """Pack GOOD pixels' columns and values in raster order.

    `rank` is each position's place in that order. `table` sums it down the columns, which counts
    the good pixels of any window in four reads.
    """
    count, left = np.uint64(0), np.uint64(box.left)
    table[box.top] = 0
    for y in range(box.top, box.bottom):
        for x in range(left, np.uint64(box.right)):
            rank[y, x] = count
            packed[count, 0], packed[count, 1] = x, values[y, x]
            count += np.uint64(state[y, x] == GOOD)
        rank[y, box.right] = count
        for x in range(table.shape[1]):
            table[y + 1, x] = table[y, x] + rank[y, x]


@kernel
def grow_windows(
    index: tuple[Array, Array, Array],
    state: Array,
    box: Box,
    radius: int,
    scale: float,
    epsilon: float,
    weighted: bool,
    out: Array,
) -> None:
    """Repair UNRESOLVED pixels from the smallest window with enough good ones."""
    rank, table, packed = index
    found = np.empty(((2 * radius + 1) * (2 * radius + 1), 2))
    enough = _ENOUGH if weighted else 1
    for y in range(box.top, box.bottom):
        half = previous = 0
        for x in range(box.left, box.right):
            if state[y, x] != UNRESOLVED:
                continue
            # A window differs from its neighbour's by at most the distance between the two.
            half, previous = max(1, half - (x - previous)), x
            while half < radius and _in_window(table, y, x, half) < enough:
                half += 1
            if _in_window(table, y, x, half) == 0:
                continue
            count = 0
            for line in range(y - half, y + half + 1):
                for k in range(rank[line, x - half], rank[line, x + half + 1]):
                    found[count, 0] = packed[k, 1]
                    dy, dx = line - y, packed[k, 0] - x
                    square = dy * dy + dx * dx
                    found[count, 1] = 1 / (square * square) if weighted else 1.0
                    count += 1
            out[y, x], state[y, x] = _fuzzy_mean(found, count, scale, epsilon), NOISY


@inline
def _in_window(table: Array, y: int, x: int, half: int) -> np.int32:
    top, bottom, left, right = y - half, y + half + 1, x - half, x + half + 1
    return np.int32(
        table[bottom, right] - table[bottom, left] - table[top, right] + table[top, left]
    )


@inline
def _fuzzy_mean(found: Array, count: int, scale: float, epsilon: float) -> float:
    """`found` holds a value and its weight by distance in each row."""
    if count == 1:
        return found[0, 0]
    mean = sigma = total = weight = 0.0
    for i in range(count):
        mean += found[i, 0]
    mean /= count
    for i in range(count):
        sigma += abs(found[i, 0] - mean)
    sigma *= scale / count
    inverse_sigma = 1 / sigma if sigma > epsilon else 0.0
    for i in range(count):
        z = (found[i, 0] - mean) * inverse_sigma
        membership = found[i, 1] * np.exp(-0.5 * z * z)
        total += membership * (found[i, 0] - mean)
        weight += membership
    return mean + total / weight

"""Find hot and dead pixels of any value.

Optics spread every true feature over its neighbours; a sensor fault ends at the pixel's edge. So a
pixel, a group of up to four or a one-pixel line is faulty when it stands clear of everything around
it, both by several local noise scales and by a multiple of what its surroundings are lifted.
"""

from typing import Any

import numpy as np

from t2ff_dask.filter._jit import (
    GOOD,
    NOISY,
    greater,
    helper,
    inline,
    insert_sorted,
    kernel,
    lesser,
)
from t2ff_dask.filter._reach import OUTLIER_REACH

Array = np.ndarray

DEFAULT_THRESHOLD = 4.5

# By group size: how many times its rim's lift a group must stand above that rim. A Gaussian spot
# of sigma 0.8 px reaches 1.2 as one or two pixels, and 3.8 as 2x2.
_SHARPNESS = np.array([0.0, 2.0, 3.0, 5.0, 5.0])
_RUN = 7
_FEWEST_STEPS = 1.5  # the noise scale where a picture is flat or holds a few counts
_MIDDLE_GAP = 0.305  # between the 4th and 5th of eight normal values, in sigmas


@kernel
def find_outliers(
    values: Array, kind: Array, threshold: float, step: float, bright: bool, dark: bool
) -> Array:
    """States for the tile less OUTLIER_REACH."""
    rows, columns = kind.shape[0] - 2 * OUTLIER_REACH, kind.shape[1] - 2 * OUTLIER_REACH
    lower, upper, weight = _middle_neighbours(values, kind)
    state = np.empty((rows, columns), np.uint8)
    sums = np.empty((2, kind.shape[1]), values.dtype)
    needed = np.empty(columns, values.dtype)
    step *= _FEWEST_STEPS
    scratch, least = np.empty(81), threshold * step
    for row in range(rows):
        y = row + OUTLIER_REACH
        _needed_gaps(lower, upper, weight, y, threshold, step, sums, needed)
        for column in range(columns):
            x = column + OUTLIER_REACH
            state[row, column] = kind[y, x]
            rise, fall = values[y, x] - upper[y, x], lower[y, x] - values[y, x]
            gap, known = needed[column], weight[y, x] > 0
            # Beside a void the middle neighbours are unknown, so every pixel is tried.
            if kind[y, x] != GOOD or (known and greater(rise, fall) <= least / 2):
                continue
            if known and greater(rise, fall) <= gap / 2 and not _has_twin(values, y, x):
                continue
            if gap < 0:
                gap = threshold * max(_scale_among_voids(values, kind, y, x, scratch), step)
            for sign in (1.0, -1.0):
                if not (bright if sign > 0 else dark) or (known and sign * (rise - fall) < 0):
                    continue
                in_group = _in_group(values, kind, y, x, sign, gap, scratch)
                if in_group or _in_line(values, kind, y, x, sign, gap, least):
                    state[row, column] = NOISY
    return state


@inline
def _has_twin(values: Array, y: int, x: int) -> Any:
    """Could the pixel be part of a line stuck at one value?"""
    own = values[y, x]
    in_column = (own == values[y - 1, x]) | (own == values[y + 1, x])
    return in_column | (own == values[y, x - 1]) | (own == values[y, x + 1])


@inline
def _sorted_four(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, ...]:
    a, b, c, d = lesser(a, b), greater(a, b), lesser(c, d), greater(c, d)
    a, b, c, d = lesser(a, c), lesser(b, d), greater(a, c), greater(b, d)
    return a, lesser(b, c), greater(b, c), d


@helper
def _middle_neighbours(v: Array, kind: Array) -> tuple[Array, Array, Array]:
    """The 4th and 5th of each pixel's eight neighbours, and 1 where all of them are valid."""
    lower, upper, weight = np.zeros_like(v), np.zeros_like(v), np.zeros_like(v)
    for y in range(v.shape[0] - 2):
        for x in range(v.shape[1] - 2):
            p = _sorted_four(v[y, x], v[y, x + 1], v[y, x + 2], v[y + 1, x])
            q = _sorted_four(v[y + 2, x], v[y + 2, x + 1], v[y + 2, x + 2], v[y + 1, x + 2])
            lower[y + 1, x + 1] = greater(
                greater(lesser(p[0], q[3]), lesser(p[1], q[2])),
                greater(lesser(p[2], q[1]), lesser(p[3], q[0])),
            )
            upper[y + 1, x + 1] = lesser(
                lesser(greater(p[0], q[3]), greater(p[1], q[2])),
                lesser(greater(p[2], q[1]), greater(p[3], q[0])),
            )
        for x in range(v.shape[1] - 2):
            void = kind[y, x] | kind[y, x + 1] | kind[y, x + 2] | kind[y + 1, x]
            void |= kind[y + 2, x] | kind[y + 2, x + 1] | kind[y + 2, x + 2] | kind[y + 1, x + 2]
            weight[y + 1, x + 1] = 0 if void else 1
    return lower, upper, weight


@helper
def _needed_gaps(
    lower: Array,
    upper: Array,
    weight: Array,
    y: int,
    threshold: float,
    step: float,
    sums: Array,
    needed: Array,
) -> None:
    """`threshold` noise scales, from the 9x9 mean of middle gaps, which no small group upsets.

    It is -1 where voids leave too few whole windows.
    """
    real = sums.dtype.type
    sums[:] = 0
    for row in range(y - 4, y + 5):
        for x in range(sums.shape[1]):
            sums[0, x] += (upper[row, x] - lower[row, x]) * weight[row, x]
            sums[1, x] += weight[row, x]
    gaps, counts = sums[0, OUTLIER_REACH - 4 :], sums[1, OUTLIER_REACH - 4 :]
    for x in range(len(needed)):
        gap, count = real(0), real(0)
        for offset in range(9):
            gap += gaps[x + offset]
            count += counts[x + offset]
        scale = gap / (greater(count, real(1)) * real(_MIDDLE_GAP))
        needed[x] = real(threshold) * greater(scale, real(step)) if count > 3 else real(-1)


@helper
def _in_group(
    values: Array, kind: Array, y: int, x: int, sign: float, needed: float, scratch: Array
) -> bool:
    """Grow a group from the pixel, always by its rim's highest, until it stands clear."""
    member_y, member_x = (y, y, y, y), (x, x, x, x)
    faintest = sign * values[y, x]
    background = np.nan
    for size in range(1, 5):
        rim, rim_low, rim_y, rim_x, rim_size = -np.inf, np.inf, y, x, 0
        for member in range(size):
            for row in range(member_y[member] - 1, member_y[member] + 2):
                for column in range(member_x[member] - 1, member_x[member] + 2):
                    inside = False
                    for other in range(4):
                        inside |= member_y[other] == row and member_x[other] == column
                    if not inside and kind[row, column] == GOOD:
                        value = sign * values[row, column]
                        rim_low, rim_size = min(rim_low, value), rim_size + 1
                        if value > rim:
                            rim, rim_y, rim_x = value, row, column
        if rim == -np.inf:
            return False
        gap = faintest - rim
        if gap > needed:
            if np.isnan(background):
                background = sign * _median_around(values, kind, y, x, scratch)
            if gap > _SHARPNESS[size] * (rim - background) and faintest - background > needed:
                return True
        faintest = min(faintest, rim)
        if faintest - rim_low <= needed and rim_size > 4:
            return False
        member_y = (rim_y, member_y[0], member_y[1], member_y[2])
        member_x = (rim_x, member_x[0], member_x[1], member_x[2])
    return False


@helper
def _sorted_around(values: Array, kind: Array, y: int, x: int, half: int, scratch: Array) -> Array:
    """The valid neighbours within `half`, in order."""
    count = 0
    for row in range(y - half, y + half + 1):
        for column in range(x - half, x + half + 1):
            if kind[row, column] == GOOD and (row != y or column != x):
                count = insert_sorted(scratch, count, values[row, column])
    return scratch[:count]


@helper
def _median_around(values: Array, kind: Array, y: int, x: int, scratch: Array) -> float:
    around = _sorted_around(values, kind, y, x, 2, scratch)
    return (around[(len(around) - 1) // 2] + around[len(around) // 2]) / 2


@helper
def _scale_among_voids(values: Array, kind: Array, y: int, x: int, scratch: Array) -> float:
    """From the quartiles of the 9x9 window, widened the fewer pixels there are to go by."""
    around = _sorted_around(values, kind, y, x, 4, scratch)
    if len(around) < 7:
        return np.inf
    quarter = len(around) // 4
    return (around[-1 - quarter] - around[quarter]) * (1 + 24 / len(around))


@helper
def _in_line(
    values: Array, kind: Array, y: int, x: int, sign: float, needed: float, least: float
) -> bool:
    """Is the pixel in a run along a row or column that is stuck, or clear and sharp?"""
    for dy in range(2):
        dx = 1 - dy
        stuck = clear = -1
        for way in (-1, 1):
            still_stuck = still_clear = True
            for distance in range(_RUN):
                row, column = y + way * distance * dy, x + way * distance * dx
                gap, lift = _flanks(values, kind, row, column, dx, dy, sign)
                still_stuck &= gap > least and values[row, column] == values[y, x]
                still_clear &= gap > needed and gap > 5 * lift
                stuck, clear = stuck + still_stuck, clear + still_clear
                if not (still_stuck or still_clear):
                    break
        if max(stuck, clear) >= _RUN:
            return True
    return False


@inline
def _flanks(
    values: Array, kind: Array, y: int, x: int, dy: int, dx: int, sign: float
) -> tuple[float, float]:
    """How far a pixel stands above both flanks, and how far they stand above the next pixels."""
    gap, lift = np.inf, 0.0
    for way in (-1, 1):
        if kind[y + way * dy, x + way * dx] == GOOD:
            flank = sign * values[y + way * dy, x + way * dx]
            gap = min(gap, sign * values[y, x] - flank)
            if kind[y + 2 * way * dy, x + 2 * way * dx] == GOOD:
                lift += (flank - sign * values[y + 2 * way * dy, x + 2 * way * dx]) / 2
        else:
            return 0.0, 0.0
    return (gap, lift) if kind[y, x] == GOOD else (0.0, 0.0)

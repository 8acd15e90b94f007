"""Find hot and dead pixels of any value.

Optics spread every true feature over its neighbours; a sensor fault ends at the pixel's edge. So a
pixel, a group of up to four or a one-pixel line is faulty when it stands clear of everything around
it, both by several local noise scales and by a multiple of what its surroundings are lifted.
"""

from typing import Any

import numpy as np

from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    Box,
    bits,
    helper,
    inline,
    insert_sorted,
    is_number,
    kernel,
    least,
    load,
    most,
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray

DEFAULT_THRESHOLD = 4.5

# By group size: how many times its rim's lift a group must stand above that rim. A Gaussian spot
# of sigma 0.8 px reaches 1.2 as one or two pixels, and 3.8 as 2x2.
_SHARPNESS = np.array([0.0, 2.0, 3.0, 5.0, 5.0])
_RUN = 7
_FEWEST_STEPS = 1.5  # the noise scale where a picture is flat or holds a few counts
_MIDDLE_GAP = 0.305  # between the 4th and 5th of eight normal values, in sigmas


# Scratch rows: rings of 16 for the 4th and 5th neighbours and their gap, then two column sums.
_LOWER, _UPPER, _GAP, _SUM, _COUNT = 0, 16, 32, 48, 49
_NEEDED, RING_ROWS = 50, 51


@kernel
def find_outliers(
    values: Array,
    kind: Array,
    box: Box,
    threshold: float,
    step: float,
    signs: tuple[bool, bool],
    work: Array,
    state: Array,
) -> None:
    """Fill `state` within `box`. `signs` says whether to look for bright and for dark faults."""
    step *= _FEWEST_STEPS
    scratch, columns = np.empty(81), ((box.left - 4) & -LANES, box.right + 4)
    for y in range(box.top - 8, box.bottom):
        _middle_neighbours(values, kind, y + 4, columns, work)
        if y < box.top:
            continue
        _column_sums(y, columns, work)
        for start in range(box.left & -LANES, box.right, LANES):
            store(state, y, start, load(kind, y, start))
            bright, dark = _candidates(values, kind, y, start, threshold, step, work)
            bright, dark = bright * signs[0], dark * signs[1]
            for lane in range(LANES if bright | dark else 0):
                x = start + lane
                for sign, lanes in ((1.0, bright), (-1.0, dark)):
                    if not (lanes >> lane & 1 and box.left <= x < box.right):
                        continue
                    gap = work[_NEEDED, x]
                    if gap < 0:
                        gap = threshold * max(_scale_among_voids(values, kind, y, x, scratch), step)
                    in_group = _in_group(values, kind, y, x, sign, gap, scratch)
                    if in_group or _in_line(values, kind, y, x, sign, gap, threshold * step):
                        state[y, x] = NOISY


@inline
def _sorted_four(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, ...]:
    a, b, c, d = least(a, b), most(a, b), least(c, d), most(c, d)
    a, b, c, d = least(a, c), least(b, d), most(a, c), most(b, d)
    return a, least(b, c), most(b, c), d


@inline
def _middle_neighbours(v: Array, kind: Array, y: int, columns: Any, work: Array) -> None:
    """The 4th and 5th of each pixel's eight neighbours, and their gap, or NaN beside a void."""
    for x in range(columns[0], columns[1], LANES):
        p = _sorted_four(
            load(v, y - 1, x - 1), load(v, y - 1, x), load(v, y - 1, x + 1), load(v, y, x - 1)
        )
        q = _sorted_four(
            load(v, y + 1, x - 1), load(v, y + 1, x), load(v, y + 1, x + 1), load(v, y, x + 1)
        )
        a, b, c, d = least(p[0], q[3]), least(p[1], q[2]), least(p[2], q[1]), least(p[3], q[0])
        lower = most(most(a, b), most(c, d))
        a, b, c, d = most(p[0], q[3]), most(p[1], q[2]), most(p[2], q[1]), most(p[3], q[0])
        upper = least(least(a, b), least(c, d))
        void = load(kind, y, x - 1) | load(kind, y, x + 1)
        for dx in (-1, 0, 1):
            void |= load(kind, y - 1, x + dx) | load(kind, y + 1, x + dx)
        store(work, _LOWER + y % 16, x, lower)
        store(work, _UPPER + y % 16, x, upper)
        store(work, _GAP + y % 16, x, where(void == 0, upper - lower, np.nan))


@inline
def _column_sums(y: int, columns: Any, work: Array) -> None:
    for x in range(columns[0], columns[1], LANES):
        total = count = spread(work, 0)
        for row in range(y - 4, y + 5):
            gap = load(work, _GAP + row % 16, x)
            total = where(is_number(gap), total + gap, total)
            count = where(is_number(gap), count + 1, count)
        store(work, _SUM, x, total)
        store(work, _COUNT, x, count)


@inline
def _candidates(
    values: Array, kind: Array, y: int, x: int, threshold: float, step: float, work: Array
) -> tuple[int, int]:
    """The lanes that could be bright and dark faults. Notes the gap that each must clear.

    The noise scale is the 9x9 mean of middle gaps, which no small group upsets. Where voids leave
    too few of them, the gap is noted as -1.
    """
    total = count = spread(work, 0)
    for dx in range(-4, 5):
        total, count = total + load(work, _SUM, x + dx), count + load(work, _COUNT, x + dx)
    needed = where(count > 3, most(total / (count * _MIDDLE_GAP), step) * threshold, -1)
    store(work, _NEEDED, x, needed)
    own, whole = load(values, y, x), is_number(load(work, _GAP + y % 16, x))
    bright = where(whole, own - load(work, _UPPER + y % 16, x), np.inf) > needed
    dark = where(whole, load(work, _LOWER + y % 16, x) - own, np.inf) > needed
    for dy, dx in ((0, 1), (1, 0)):
        before, after = load(values, y - dy, x - dx), load(values, y + dy, x + dx)
        stuck = (before == own) & ((after == own) | (load(values, y - 2 * dy, x - 2 * dx) == own))
        stuck |= (after == own) & (load(values, y + 2 * dy, x + 2 * dx) == own)
        clear = where(stuck, threshold * step, needed)
        flanks = load(values, y - dx, x - dy), load(values, y + dx, x + dy)
        bright |= own - most(flanks[0], flanks[1]) > clear
        dark |= least(flanks[0], flanks[1]) - own > clear
    good = load(kind, y, x) == GOOD
    return bits(bright & good), bits(dark & good)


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
    values: Array, kind: Array, y: int, x: int, sign: float, needed: float, floor: float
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
                still_stuck &= gap > floor and values[row, column] == values[y, x]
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

"""Find the plain faults: pixels, and small touching groups, that end in a cliff.

Optics spread every true feature over its neighbours; a sensor fault ends at the pixel's edge. So a
group is faulty when it stands clear of everything around it, both by several local noise scales
and by a multiple of what its rim is lifted. This needs nothing from the sample, so it also finds
the one hot pixel in a million.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FEWEST_STEPS, GROUP
from t2ff_dask.filter.detect.outliers._windows import Sums
from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    bits,
    helper,
    inline,
    insert_sorted,
    is_number,
    kernel,
    load,
    most,
    size,
    where,
)
from t2ff_dask.filter.model import GROUP_SPAN, LANES

Array = np.ndarray

# By group size: how many times its rim's lift a group must stand above that rim. A Gaussian spot
# of sigma 0.8 px reaches 1.2 as one or two pixels, 3.8 as 2x2 and 5 as 3x3.
_SHARPNESS = np.array([0.0, 2, 3, 5, 5, 25, 25, 25, 25, 25, 25, 25, 25])
_SMALL, _LARGE_CLEARANCE = 4, 3  # larger groups must clear this many times the gap
_SIDE = 2 * GROUP_SPAN + 1


@kernel
def find_groups(
    picture: Array,
    middle: Array,
    gaps: Sums,
    around: Sums,
    box: Box,
    threshold: float,
    signs: tuple[bool, bool],
    marks: Array,
) -> None:
    """Mark the groups that have a member in `box`. `signs` allow bright and dark ones."""
    window, members = np.empty(81, np.float32), np.empty((len(_SHARPNESS), 2), np.int64)
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            own, count = load(picture, y, start), load(around.weight, y, start)
            scale = most(load(around.total, y, start) / count, FEWEST_STEPS)
            clear = size(own - load(middle, y, start)) > scale * threshold
            lanes = bits(is_number(own) & (clear | (load(gaps.weight, y, start) == 0)))
            lanes &= bits(
                where(count > 3, scale, 0) * threshold < _farthest(picture, y, start, lanes)
            )
            for x in range(max(start, box.left), min(start + LANES, box.right) * (lanes != 0)):
                if not lanes >> (x - start) & 1:
                    continue
                if around.weight[y, x] > 3:
                    noise = around.total[y, x] / around.weight[y, x]
                else:
                    noise = _scale_among_voids(picture, y, x, window)
                needed = threshold * max(noise, FEWEST_STEPS)
                for sign, allowed in ((1.0, signs[0]), (-1.0, signs[1])):
                    if allowed and (
                        sign * (picture[y, x] - middle[y, x]) > 0 or not gaps.weight[y, x]
                    ):
                        for i in range(_grow(picture, y, x, sign, needed, window, members)):
                            marks[members[i, 0], members[i, 1]] |= GROUP


@inline
def _farthest(picture: Array, y: int, x: int, lanes: int) -> Vector:
    """How far each pixel lies from the least alike of those within two."""
    own = load(picture, y, x)
    farthest = where(is_number(own), own - own, 0)
    for dy in range(-2, 3 if lanes else -2):
        for dx in range(-2, 3):
            farthest = most(size(own - load(picture, y + dy, x + dx)), farthest)
    return farthest


@helper
def _grow(
    picture: Array, y: int, x: int, sign: float, needed: float, window: Array, members: Array
) -> int:
    """Grow a group by its rim's highest until it stands clear: its size then, or else 0."""
    inside, faintest, background = 0, np.inf, np.nan
    row, column = y, x
    for count in range(1, len(_SHARPNESS)):
        members[count - 1, 0], members[count - 1, 1] = row, column
        inside |= 1 << (row - y + GROUP_SPAN) * _SIDE + column - x + GROUP_SPAN
        faintest = min(faintest, sign * picture[row, column])
        rim, rim_low, rim_size = -np.inf, np.inf, 0
        for i in range(count):
            for dy in range(members[i, 0] - y - 1, members[i, 0] - y + 2):
                for dx in range(members[i, 1] - x - 1, members[i, 1] - x + 2):
                    value = sign * picture[y + dy, x + dx]
                    near = max(abs(dy), abs(dx)) <= GROUP_SPAN
                    taken = near and inside >> (dy + GROUP_SPAN) * _SIDE + dx + GROUP_SPAN & 1
                    if not (taken or np.isnan(value)):
                        rim_low, rim_size = min(rim_low, value), rim_size + 1
                        if value > rim:
                            rim, row, column = value, y + dy, x + dx
        gap = faintest - rim
        if rim_size and gap > needed * (1 if count <= _SMALL else _LARGE_CLEARANCE):
            around = _sorted_around(picture, y, x, 2 if count <= _SMALL else 4, window)
            background = sign * (around[(len(around) - 1) // 2] + around[len(around) // 2]) / 2
            if gap > _SHARPNESS[count] * (rim - background) and faintest - background > needed:
                return count
        height = min(faintest, rim) - rim_low
        too_low = height <= needed * (1 if count < _SMALL else _LARGE_CLEARANCE) and rim_size > 4
        if too_low or not rim_size or max(abs(row - y), abs(column - x)) > GROUP_SPAN:
            break
    return 0


@helper
def _sorted_around(picture: Array, y: int, x: int, half: int, window: Array) -> Array:
    """The valid neighbours within `half`, in order."""
    count = 0
    for row in range(y - half, y + half + 1):
        for column in range(x - half, x + half + 1):
            if not np.isnan(picture[row, column]) and (row != y or column != x):
                count = insert_sorted(window, count, picture[row, column])
    return window[:count]


@inline
def _scale_among_voids(picture: Array, y: int, x: int, window: Array) -> float:
    """From the quartiles of the 9x9 window, widened the fewer pixels there are to go by."""
    around = _sorted_around(picture, y, x, 4, window)
    if len(around) < 7:
        return np.inf
    quarter = len(around) // 4
    return (around[-1 - quarter] - around[quarter]) * (1 + 24 / len(around))

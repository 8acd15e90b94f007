"""Find the plain faults: pixels, and small touching groups, that end in a cliff.

Optics spread every true feature over its neighbours; a sensor fault ends at the pixel's edge. So a
group is faulty when it stands clear of everything around it, both by several local noise scales
and by a multiple of what its rim is lifted. This needs nothing from the sample, so it also finds
the one hot pixel in a million.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FEWEST_STEPS, GROUP
from t2ff_dask.filter.detect.outliers._windows import Noise, ring_middles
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
    next_lane,
    size,
    spread,
    store,
)
from t2ff_dask.filter.model import GROUP_SPAN, LANES

Array = np.ndarray

# By group size: how many times its rim's lift a group must stand above that rim. A Gaussian spot
# of sigma 0.8 px reaches 1.2 as one or two pixels, 3.8 as 2x2 and 5 as 3x3.
_SHARPNESS = np.array([0.0, 2, 3, 5, 5, 25, 25, 25, 25, 25, 25, 25, 25])
_SMALL, _LARGE_CLEARANCE = 4, 3  # larger groups must clear this many times the gap
_SIDE = 2 * GROUP_SPAN + 1


def room_for_groups() -> tuple[Array, Array, Array]:
    """Scratch for a sorted window, a group's members and two backgrounds by lane."""
    members = np.empty((len(_SHARPNESS), 2), np.int64)
    return np.empty(81, np.float32), members, np.empty((2, LANES), np.float32)


@kernel
def find_groups(
    picture: Array,
    noise: Noise,
    box: Box,
    threshold: float,
    signs: tuple[bool, bool],
    marks: Array,
    room: tuple[Array, Array, Array],
) -> None:
    """Mark the groups that have a member in `box`. `signs` allow bright and dark ones."""
    middle, gaps, scales = noise
    window, members, grounds = room
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            own, needed = load(picture, y, start), load(scales, y, start)
            needed = most(needed, FEWEST_STEPS) * threshold
            lanes = bits(size(own - load(middle, y, start)) > needed)
            beside_voids = bits(is_number(own)) & ~bits(is_number(load(gaps, y, start)))
            if not lanes | beside_voids:
                continue
            # There the median may be of the group itself.
            lanes |= beside_voids & bits(_farthest(picture, y, start, beside_voids) > needed)
            store(grounds, 0, 0, _ground(picture, y, start, 2, 2))
            store(grounds, 1, 0, _ground(picture, y, start, 4, 3))
            while lanes:
                x, lanes = next_lane(lanes, start)
                if not box.left <= x < box.right:
                    continue
                scale = scales[y, x]
                if np.isnan(scale):
                    scale = _scale_among_voids(picture, y, x, window)
                gap = threshold * max(scale, FEWEST_STEPS)
                ground = grounds[0, x - start], grounds[1, x - start]
                for side in range(2):
                    sign = 1 - 2.0 * side
                    faces = sign * (picture[y, x] - middle[y, x]) > 0 or np.isnan(gaps[y, x])
                    if signs[side] and faces:
                        for i in range(_grow(picture, y, x, sign, gap, ground, members)):
                            marks[members[i, 0], members[i, 1]] |= GROUP


@inline
def _ground(picture: Array, y: int, x: int, axis: int, slant: int) -> Vector:
    lower, upper, _ = ring_middles(picture, y, x, axis, slant)
    return (lower + upper) * 0.5


@inline
def _farthest(picture: Array, y: int, x: int, lanes: int) -> Vector:
    """How far each pixel lies from the least alike of those within two."""
    own, farthest = load(picture, y, x), spread(picture, 0)
    for dy in range(-2, 3 if lanes else -2):
        for dx in range(-2, 3):
            farthest = most(size(own - load(picture, y + dy, x + dx)), farthest)
    return farthest


@helper
def _grow(
    picture: Array,
    y: int,
    x: int,
    sign: float,
    needed: float,
    ground: tuple[float, float],
    members: Array,
) -> int:
    """Grow a group by its rim's highest until it stands clear: its size then, or else 0."""
    inside, faintest = 0, np.inf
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
            background = sign * (ground[0] if count <= _SMALL else ground[1])
            if gap > _SHARPNESS[count] * (rim - background) and faintest - background > needed:
                return count
        height = min(faintest, rim) - rim_low
        too_low = height <= needed * (1 if count < _SMALL else _LARGE_CLEARANCE) and rim_size > 4
        if too_low or not rim_size or max(abs(row - y), abs(column - x)) > GROUP_SPAN:
            break
    return 0


@helper
def _scale_among_voids(picture: Array, y: int, x: int, window: Array) -> float:
    """From the quartiles of the 9x9 window, widened the fewer pixels there are to go by."""
    count = 0
    for row in range(y - 4, y + 5):
        for column in range(x - 4, x + 5):
            if not np.isnan(picture[row, column]) and (row != y or column != x):
                count = insert_sorted(window, count, picture[row, column])
    if count < 7:
        return np.inf
    return (window[count - 1 - count // 4] - window[count // 4]) * (1 + 24 / count)

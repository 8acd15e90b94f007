"""The last stage: marks become states, but for drawn lines and text, as in an SEM's data bar.

Ink has one value and lies on a ground without noise, near strokes that run both across and down.
A stuck line runs one way only, and a saturated spot has no hard edge.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FAULTY, LEVEL
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    Box,
    bits,
    helper,
    inline,
    kernel,
    load,
    store,
    where,
)
from t2ff_dask.filter.model import INK_SPAN, LANES

Array = np.ndarray

_STROKE = 4
_FLAT = 26  # of 49: a line with the ground on one side has 28


@kernel
def settle_marks(picture: Array, marks: Array, box: Box, state: Array) -> None:
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            code, mark = load(state, y, start), load(marks, y, start)
            faulty = ((mark & (FAULTY - LEVEL)) != 0) & (code == GOOD)
            lanes = bits(faulty)
            if lanes:
                store(state, y, start, where(faulty, NOISY, code))
                for x in range(max(start, box.left), min(start + LANES, box.right)):
                    if lanes >> (x - start) & 1 and _is_ink(picture, y, x):
                        state[y, x] = GOOD


@helper
def _is_ink(picture: Array, y: int, x: int) -> bool:
    ink, tried = picture[y, x], picture[y, x]
    for dy, dx in ((3, 3), (-3, -3), (3, -3), (-3, 3), (0, 2), (2, 0)):
        ground = picture[y + dy, x + dx]
        repeats = (
            ground == picture[y + dy, x + dx - np.sign(dx)] == picture[y + dy - np.sign(dy), x + dx]
        )
        if not repeats or ground in (ink, tried):
            continue
        tried, flat = ground, 0
        for row in range(y - 3, y + 4):
            value = load(picture, row, x - 3)
            flat += _count_seven(bits((value == ink) | (value == ground)))
        if flat >= _FLAT and _has_strokes(picture, y, x, ink, ground):
            return True
    return False


@inline
def _count_seven(lanes: int) -> int:
    count = 0
    for lane in range(7):
        count += lanes >> lane & 1
    return count


@inline
def _has_strokes(picture: Array, y: int, x: int, ink: float, ground: float) -> bool:
    found = 0
    for row in range(y - INK_SPAN, y + INK_SPAN):
        for column in range(x - INK_SPAN, x + INK_SPAN, LANES):
            inked = load(picture, row, column) == ink
            for down in range(2 if bits(inked) else 0):
                stroke = inked
                for i in range(_STROKE):
                    at = row + i * down, column + i * (1 - down)
                    stroke &= load(picture, at[0], at[1]) == ink
                    stroke &= load(picture, at[0] - 1 + down, at[1] - down) == ground
                found |= (bits(stroke) != 0) << down
        if found == 3:
            return True
    return False

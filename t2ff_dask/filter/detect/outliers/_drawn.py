"""The last stage: marks become states, but for drawn lines and text, as in an SEM's data bar.

Drawings lie on a ground without noise, near hard-edged strokes that run both across and down. A
stuck line runs one way only, and a saturated spot has no hard edge. Both signs are looked up in
cells anchored to the image's origin, each when it is first needed.
"""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FAULTY, LEVEL, LINE
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    Box,
    bits,
    inline,
    kernel,
    load,
    next_lane,
    size,
    store,
    where,
)
from t2ff_dask.filter.model import CELL, INK_CELLS, LANES

Array = np.ndarray

_STROKE, _CONTRAST = 4, 32  # pixels long, and steps from the ground
_ACROSS, _DOWN, _FLAT, _KNOWN = 1, 2, 4, 8


@kernel
def settle_marks(
    picture: Array, marks: Array, box: Box, phase: int, cells: Array, strokes: Array, state: Array
) -> None:
    """`phase` is the frame's first row within its cell; `cells` and `strokes` start at zero."""
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            code, mark = load(state, y, start), load(marks, y, start)
            faulty = ((mark & (FAULTY - LEVEL)) != 0) & (code == GOOD)
            if not bits(faulty) or _is_drawing(
                picture, (y + phase) // CELL, start, phase, cells, strokes
            ):
                continue
            store(state, y, start, where(faulty, NOISY, code))
            lanes = bits(faulty & ((mark & LINE) != 0))
            while lanes:
                x, lanes = next_lane(lanes, start)
                if box.left <= x < box.right and _is_rule(picture, y, x):
                    state[y, x] = GOOD


@inline
def _is_drawing(picture: Array, row: int, x: int, phase: int, cells: Array, strokes: Array) -> bool:
    flat = signs = 0
    for other in range(row - 1, row + 2):
        for column in range(x - CELL, x + 2 * CELL, CELL):
            if not cells[other, column // CELL]:
                cells[other, column // CELL] = _flatness(picture, other * CELL - phase, column)
            flat |= cells[other, column // CELL] & _FLAT
    for other in range(row - INK_CELLS, (row + INK_CELLS + 1) * (flat != 0)):
        for column in range(x - INK_CELLS * CELL, x + (INK_CELLS + 1) * CELL, CELL):
            if not strokes[other, column // CELL]:
                strokes[other, column // CELL] = _strokes(picture, other * CELL - phase, column)
            signs |= strokes[other, column // CELL]
    return signs & (_ACROSS | _DOWN) == _ACROSS | _DOWN


@inline
def _flatness(picture: Array, top: int, x: int) -> int:
    """Do two of a cell's every other rows run on without any noise?"""
    flat_rows = 0
    for y in range(top, top + CELL, 2):
        own = load(picture, y, x)
        flat_rows += _has_run(
            bits((own == load(picture, y, x + 1)) & (own == load(picture, y + 1, x)))
        )
    return _KNOWN | _FLAT * (flat_rows >= 2)


@inline
def _strokes(picture: Array, top: int, x: int) -> int:
    signs = _KNOWN
    for y in range(top, top + CELL):
        own = load(picture, y, x)
        for down in range(2):
            dy, dx = down, 1 - down
            ground = load(picture, y - dx, x - dy)
            stroke = size(own - ground) > _CONTRAST
            for i in range(1, _STROKE if bits(stroke) else 0):
                stroke &= load(picture, y + i * dy, x + i * dx) == own
                stroke &= load(picture, y + i * dy - dx, x + i * dx - dy) == ground
            signs |= (bits(stroke) != 0) << down
    return signs


@inline
def _has_run(lanes: int) -> bool:
    """Are eight lanes in a row set?"""
    for shift in (1, 2, 4):
        lanes &= lanes >> shift
    return lanes != 0


@inline
def _is_rule(picture: Array, y: int, x: int) -> bool:
    """A bright row beside a ground without noise is a scale bar or a border, however long."""
    ink = picture[y, x]
    if ink != picture[y, x - 1] and ink != picture[y, x + 1]:
        return False
    for dy in (-4, -3, -2, -1, 1, 2, 3, 4):
        ground, further = picture[y + dy, x], y + dy + np.sign(dy)
        # A void is neither equal nor unequal to anything.
        rough = (load(picture, y + dy, x - 8) != ground) | (load(picture, further, x - 8) != ground)
        if ink - ground > _CONTRAST and not bits(rough):
            return True
    return False

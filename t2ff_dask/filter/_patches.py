"""Find patches of noise that the sample missed, such as one bad frame or one bad corner."""

import numpy as np

from t2ff_dask.filter._context import DENSITY, LEVEL, REMOTE_GRADE, SLACK, TRUSTED, context
from t2ff_dask.filter._jit import PEPPER, SALT, VOID, helper, inline
from t2ff_dask.filter._reach import CELL

Array = np.ndarray

_WITNESSES = 5
_MOST_ONE_SIDED = 0.6


@helper
def cell_densities(values: Array, kind: Array, phase_y: int, phase_x: int, sides: Array) -> Array:
    """The channel's densities, raised in cells that are plainly noisier than the sample was."""
    counts = _cell_counts(kind, phase_y, phase_x)
    witnesses = np.full((counts.shape[0], counts.shape[1], 2), -1)
    density = np.zeros((counts.shape[0], counts.shape[1], 2))
    local = np.zeros(2)
    for row in range(1, counts.shape[0] - 1):
        for column in range(1, counts.shape[1] - 1):
            total = _around(counts, row, column, 2)
            for side in range(2):
                local[side], expected = 0, sides[side, DENSITY] * total
                found = _around(counts, row, column, side)
                if found < 1.2 * expected + 5 * np.sqrt(expected) + _WITNESSES:
                    continue
                _find_witnesses(
                    values, kind, row, column, phase_y, phase_x, side, sides[side], witnesses
                )
                # Denser noise has fewer solitary pixels, so only sparse noise must exceed chance.
                chance = expected * (1 - sides[side, DENSITY]) ** 8
                needed = _WITNESSES + 5 * np.sqrt(chance) + chance * (found < 0.15 * total)
                if _around(witnesses, row, column, side) >= needed:
                    local[side] = _densest(counts, row, column, side)
            for side in range(2):
                trusted = sides[side, TRUSTED] and local[side] < _MOST_ONE_SIDED
                proven = local[side] if trusted else min(local[0], local[1], 0.5)
                density[row, column, side] = max(proven, sides[side, DENSITY])
    return density


@inline
def _densest(counts: Array, row: int, column: int, side: int) -> float:
    """The highest share among the cells around: at a patch's edge their mean is too low."""
    share = 0.0
    for y in range(row - 1, row + 2):
        for x in range(column - 1, column + 2):
            share = max(share, counts[y, x, side] / max(counts[y, x, 2], CELL * CELL // 2))
    return share


@inline
def _around(cells: Array, row: int, column: int, field: int) -> int:
    total = 0
    for y in range(row - 1, row + 2):
        total += cells[y, column - 1, field] + cells[y, column, field] + cells[y, column + 1, field]
    return total


@helper
def _cell_counts(kind: Array, phase_y: int, phase_x: int) -> Array:
    """Pepper, salt and valid pixels in each cell."""
    rows, columns = kind.shape
    cells = (rows + phase_y + CELL - 1) // CELL, (columns + phase_x + CELL - 1) // CELL
    counts = np.zeros((cells[0], cells[1], 3), np.int64)
    strip = np.zeros((3, columns), np.uint8)
    for y in range(rows):
        for x in range(columns):
            code = kind[y, x]
            strip[0, x] += code == PEPPER
            strip[1, x] += code == SALT
            strip[2, x] += code != VOID
        if (y + phase_y) % CELL == CELL - 1 or y == rows - 1:
            for field in range(3):
                for x in range(columns):
                    counts[(y + phase_y) // CELL, (x + phase_x) // CELL, field] += strip[field, x]
                    strip[field, x] = 0
    return counts


@helper
def _find_witnesses(
    values: Array,
    kind: Array,
    row: int,
    column: int,
    phase_y: int,
    phase_x: int,
    number: int,
    side: Array,
    witnesses: Array,
) -> None:
    """Count, once per cell around this one, the solitary pixels remote from their neighbours."""
    code = number + 1
    for cell_y in range(row - 1, row + 2):
        for cell_x in range(column - 1, column + 2):
            if witnesses[cell_y, cell_x, number] >= 0:
                continue
            top, left, count = cell_y * CELL - phase_y, cell_x * CELL - phase_x, 0
            for y in range(max(top, 1), min(top + CELL, kind.shape[0] - 1)):
                for x in range(max(left, 1), min(left + CELL, kind.shape[1] - 1)):
                    if kind[y, x] == code and kind[y, x - 1] != code and kind[y, x + 1] != code:
                        own, grade = context(values, kind, y, x, code, side[LEVEL], side[SLACK])
                        count += own == 0 and (grade == 0 or grade >= REMOTE_GRADE)
            witnesses[cell_y, cell_x, number] = count

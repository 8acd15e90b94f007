"""Find patches of noise that the sample missed, such as one bad frame or one bad corner."""

import numpy as np

from t2ff_dask.filter.detect._context import DENSITY, LEVEL, REMOTE_GRADE, SLACK, TRUSTED, context
from t2ff_dask.filter.kernel import PEPPER, SALT, bits, kernel, load, spread, store
from t2ff_dask.filter.model import CELL

Array = np.ndarray

_WITNESSES = 5
_MOST_ONE_SIDED = 0.6


def cell_densities(values: Array, kind: Array, phase: int, sides: Array) -> Array:
    """By cell and level: the channel's density, raised where 3x3 cells are plainly noisier.

    Where no cell is, one cell stands for all.
    """
    counts, usual = _cell_counts(kind, phase), sides[:, DENSITY]
    suspect = _suspects(counts, usual[0], usual[1])
    if not suspect.any():
        return usual.reshape(1, 1, 2)
    around = _around(counts, np.add)
    found, total = around[..., :2], around[..., 2:]
    witnesses = _witnesses(values, kind, phase, sides, _around(suspect, np.logical_or))
    # Denser noise has fewer solitary pixels, so only sparse noise must exceed chance.
    chance = usual * (1 - usual) ** 8 * total
    needed = _WITNESSES + 5 * np.sqrt(chance) + chance * (found < 0.15 * total)
    # The highest share among the cells, as at a patch's edge their mean is too low.
    shares = _around(counts[..., :2] / np.maximum(counts[..., 2:], CELL * CELL // 2), np.maximum)
    local = shares * (suspect & (_around(witnesses, np.add) >= needed))
    two_sided = np.minimum(local.min(axis=-1, keepdims=True), 0.5)
    trusted = (sides[:, TRUSTED] > 0) & (local < _MOST_ONE_SIDED)
    return np.maximum(np.where(trusted, local, two_sided), usual)


def _around(cells: Array, combine: np.ufunc) -> Array:
    """Combine each cell with its eight neighbours."""
    rows = cells.copy()
    combine(rows[1:], cells[:-1], out=rows[1:])
    combine(rows[:-1], cells[1:], out=rows[:-1])
    result = rows.copy()
    combine(result[:, 1:], rows[:, :-1], out=result[:, 1:])
    combine(result[:, :-1], rows[:, 1:], out=result[:, :-1])
    return result


@kernel
def _cell_counts(kind: Array, phase: int) -> Array:
    """Pepper, salt and valid pixels in each cell."""
    rows, columns = kind.shape
    counts = np.empty(((rows + phase + CELL - 1) // CELL, columns // CELL, 3), np.int32)
    lanes = np.empty((1, CELL), np.int32)
    for row in range(counts.shape[0]):
        for column in range(counts.shape[1]):
            # Ten bits each for good, pepper and salt; void overflows and is lost.
            packed = spread(kind, 0)
            for y in range(max(row * CELL - phase, 0), min((row + 1) * CELL - phase, rows)):
                packed += 1 << load(kind, y, column * CELL) * 10
            store(lanes, 0, 0, packed)
            total = 0
            for lane in range(CELL):
                total += lanes[0, lane]
            pepper, salt = (total >> 10 * PEPPER) & 1023, (total >> 10 * SALT) & 1023
            counts[row, column, 0], counts[row, column, 1] = pepper, salt
            counts[row, column, 2] = pepper + salt + (total & 1023)
    return counts


@kernel
def _suspects(counts: Array, pepper: float, salt: float) -> Array:
    """By cell and level: do 3x3 cells hold clearly more than these densities would give?"""
    suspect = np.zeros((counts.shape[0], counts.shape[1], 2), np.bool_)
    for row in range(1, counts.shape[0] - 1):
        for column in range(1, counts.shape[1] - 1):
            for side, density in enumerate((pepper, salt)):
                found = total = 0
                for y in range(row - 1, row + 2):
                    for x in range(column - 1, column + 2):
                        found, total = found + counts[y, x, side], total + counts[y, x, 2]
                expected = density * total
                excess = found - 1.2 * expected - _WITNESSES
                suspect[row, column, side] = excess >= 0 and excess * excess >= 25 * expected
    return suspect


@kernel
def _witnesses(values: Array, kind: Array, phase: int, sides: Array, wanted: Array) -> Array:
    """In each wanted cell, the solitary pixels at a level that are remote from their neighbours."""
    counts = np.zeros(wanted.shape, np.int32)
    for y in range(1, kind.shape[0] - 1):
        row = (y + phase) // CELL
        for column in range(1, wanted.shape[1] - 1):
            for side in range(2):
                if not wanted[row, column, side]:
                    continue
                code, x = side + 1, column * CELL
                alone = (load(kind, y, x - 1) != code) & (load(kind, y, x + 1) != code)
                lanes = bits(alone & (load(kind, y, x) == code) & (load(kind, y - 1, x) != code))
                while lanes:
                    if lanes & 1:
                        level, slack = sides[side, LEVEL], sides[side, SLACK]
                        own, grade = context(values, kind, y, x, code, level, slack)
                        counts[row, column, side] += own == 0 and (
                            grade == 0 or grade >= REMOTE_GRADE
                        )
                    lanes, x = lanes >> 1, x + 1
    return counts

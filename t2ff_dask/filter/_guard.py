"""Tell noise from true black and white among the pixels that sit at a noise level.

Where there is noise, such a pixel is noise unless more of its kind surround it than chance allows.
Where there is none, it is true unless it stands alone and nothing around it leads up to it.
"""

from typing import Any

import numpy as np

from t2ff_dask.filter._context import NATIVE, SLACK
from t2ff_dask.filter._jit import GOOD, NOISY, PEPPER, SALT, helper, inline, kernel, lesser
from t2ff_dask.filter._lone import in_dead_line, is_lone
from t2ff_dask.filter._patches import cell_densities
from t2ff_dask.filter._reach import CELL, GUARD_REACH

Array = np.ndarray

# Terms of the tests. Evidence per pixel: for a solid area, for it over one of the opposite level,
# for a ragged area and against it. Then the share of neighbours and the evidence needed.
_SOLID, _LEAD, _RAGGED, _GAPS, _SUPPORT, _NEEDED = range(6)

_EVIDENCE = 14.0  # log-likelihood ratio: chance passes for a true area under once in a million
_NATIVE_EVIDENCE = 8.0  # less is needed of a level that the picture is known to hold
_EVEN = np.float32(0.55)
# A pixel's marks: its own code if it is in a crowd, and these bits.
_DOUBTFUL, _INSIDE, _QUIET = 4, 8, 16
_GROWTH = 2  # a crowd vouches for pixels this near, since windows on an area's edge are mixed
_MARGIN = GUARD_REACH - _GROWTH


@kernel
def guard(
    values: Array, kind: Array, phase_y: int, phase_x: int, sides: Array, lines: bool
) -> Array:
    """States for the tile less GUARD_REACH; the phases are its origin modulo CELL."""
    density = cell_densities(values, kind, phase_y, phase_x, sides)
    marks = _mark(kind, density, sides, phase_y, phase_x)
    state = np.empty((marks.shape[0] - 2 * _GROWTH, marks.shape[1] - 2 * _GROWTH), np.uint8)
    nearby = np.empty(marks.shape[1], np.uint8)
    for row in range(state.shape[0]):
        y = row + GUARD_REACH
        if _decide_row(kind[y, GUARD_REACH:], marks, row, nearby, state[row]):
            for column in range(state.shape[1]):
                if state[row, column] == _DOUBTFUL:
                    x = column + GUARD_REACH
                    side = sides[kind[y, x] - 1]
                    dead = lines and in_dead_line(values, kind, y, x, side[SLACK])
                    state[row, column] = dead or is_lone(values, kind, y, x, side)
    return state


@helper
def _mark(kind: Array, density: Array, sides: Array, phase_y: int, phase_x: int) -> Array:
    marks = np.empty((kind.shape[0] - 2 * _MARGIN, kind.shape[1] - 2 * _MARGIN), np.uint8)
    packed = _pack(kind)
    sums = np.empty((3, packed.shape[1]), np.int32)
    tests = np.empty((2, 6, marks.shape[1]), np.float32)
    for row in range(marks.shape[0]):
        cell, within = divmod(row + _MARGIN + phase_y, CELL)
        if row == 0 or within == 0:
            _spread_tests(density[cell], sides, phase_x, tests)
        _column_sums(packed, row, sums)
        _mark_row(packed[row + 4], sums, tests, marks[row])
    return marks


@helper
def _decide_row(kind: Array, marks: Array, top: int, nearby: Array, state: Array) -> bool:
    """Keep a pixel that lies inside an area with a crowd of its kind; true if any is doubtful."""
    for x in range(len(nearby)):
        nearby[x] = marks[top, x] | marks[top + 1, x] | marks[top + 2, x]
        nearby[x] |= marks[top + 3, x] | marks[top + 4, x]
    seen = np.uint8(0)
    for x in range(len(state)):
        code, mark = kind[x], marks[top + 2, x + 2]
        crowds = nearby[x] | nearby[x + 1] | nearby[x + 2] | nearby[x + 3] | nearby[x + 4]
        true = ((crowds & code) != 0) & ((mark & _INSIDE) != 0)
        in_noise = np.uint8(GOOD) if true else np.uint8(NOISY)
        extreme = np.uint8(mark & _DOUBTFUL) if mark & _QUIET else in_noise
        state[x] = verdict = extreme if (code == PEPPER) | (code == SALT) else code
        seen = np.uint8(seen | verdict)
    return bool(seen & _DOUBTFUL)


@helper
def _pack(kind: Array) -> Array:
    """One byte each for good, pepper and salt, so that one sum counts all three."""
    margin = _MARGIN - 4
    packed = np.empty((kind.shape[0] - 2 * margin, kind.shape[1] - 2 * margin), np.int32)
    for y in range(packed.shape[0]):
        row = kind[y + margin, margin:]
        for x in range(packed.shape[1]):
            packed[y, x] = (row[x] == GOOD) + 256 * (row[x] == PEPPER) + 65536 * (row[x] == SALT)
    return packed


@helper
def _column_sums(packed: Array, top: int, sums: Array) -> None:
    for x in range(packed.shape[1]):
        three = packed[top + 3, x] + packed[top + 4, x] + packed[top + 5, x]
        five = three + packed[top + 2, x] + packed[top + 6, x]
        sums[0, x] = three
        sums[1, x] = five
        sums[2, x] = (
            five + packed[top, x] + packed[top + 1, x] + packed[top + 7, x] + packed[top + 8, x]
        )


@helper
def _spread_tests(density: Array, sides: Array, phase_x: int, tests: Array) -> None:
    """For each level and column, the terms of its tests at that cell's densities."""
    for cell in range(len(density)):
        start = max(cell * CELL - phase_x - _MARGIN, 0)
        stop = min((cell + 1) * CELL - phase_x - _MARGIN, tests.shape[2])
        for side in range(2):
            own, other = max(density[cell, side], 1e-4), max(density[cell, 1 - side], 1e-4)
            chance = min(own / max(1 - other, 1e-3), 0.999)
            ragged = own + 0.6 * max(1 - own - other, 1e-3)
            terms = (
                -np.log(chance) if density[cell, side] else 0.0,
                np.log(max(1 - other, own) / own),
                np.log(ragged / own),
                np.log((1 - own) / (1 - ragged)),
                min(0.36 + 0.45 * chance, 0.75) if own > 0.005 else 0.24,
                _NATIVE_EVIDENCE if sides[side, NATIVE] else _EVIDENCE,
            )
            for term in range(len(terms)):
                tests[side, term, start:stop] = terms[term]


@inline
def _counts(total: Any, is_salt: bool) -> tuple[Any, Any, Any]:
    """Pixels of the centre's own kind, good ones, and those of the opposite kind."""
    total = np.int32(total)
    pepper, salt = np.float32(np.int32((total >> 8) & 255)), np.float32(np.int32(total >> 16))
    good = np.float32(np.int32(total & 255))
    return (salt if is_salt else pepper), good, (pepper if is_salt else salt)


@inline
def _term(tests: Array, term: int, x: int, is_salt: bool) -> Any:
    for_pepper, for_salt = tests[0, term, x], tests[1, term, x]
    return for_salt if is_salt else for_pepper


@inline
def _is_crowd(total: Any, tests: Array, x: int, is_salt: bool) -> Any:
    """Does a window fit a true area, solid or 60 % full, far better than noise on anything else?"""
    own, good, opposite = _counts(total, is_salt)
    needed = _term(tests, _NEEDED, x, is_salt)
    solid = own * _term(tests, _SOLID, x, is_salt) - good * np.float32(5) > needed
    lead = own * _term(tests, _LEAD, x, is_salt) - opposite * _term(tests, _LEAD, x, not is_salt)
    ragged = own * _term(tests, _RAGGED, x, is_salt)
    ragged -= (good + opposite) * _term(tests, _GAPS, x, is_salt)
    return (solid & (lead > needed)) | (ragged > needed)


@helper
def _mark_row(packed: Array, sums: Array, tests: Array, marks: Array) -> None:
    for x in range(len(marks)):
        centre = packed[x + 4]
        is_salt = centre == 65536
        three = sums[0, x + 3] + sums[0, x + 4] + sums[0, x + 5] - centre
        cross = sums[0, x + 4] + packed[x + 3] + packed[x + 5] - centre
        five = sums[1, x + 2] + sums[1, x + 3] + sums[1, x + 4] + sums[1, x + 5] + sums[1, x + 6]
        nine = sums[2, x] + sums[2, x + 1] + sums[2, x + 2] + sums[2, x + 3] + sums[2, x + 4]
        nine += sums[2, x + 5] + sums[2, x + 6] + sums[2, x + 7] + sums[2, x + 8]
        crowd = (
            _is_crowd(three, tests, x, is_salt)
            | _is_crowd(five - centre, tests, x, is_salt)
            | _is_crowd(nine - centre, tests, x, is_salt)
        )
        # A crowd nearby is not enough: the pixel must be in it. Edge neighbours count twice.
        own, good, opposite = _counts(three + cross, is_salt)
        support = _term(tests, _SUPPORT, x, is_salt)
        inside = (own >= support * (own + good)) & (
            own >= lesser(support, _EVEN) * (own + opposite)
        )
        quiet = _term(tests, _SOLID, x, is_salt) == np.float32(0)
        marks[x] = (
            (crowd & (centre > 1)) * (SALT if is_salt else PEPPER)
            + inside * _INSIDE
            + quiet * _QUIET
            + (own <= np.float32(5)) * _DOUBTFUL
        )

"""The faults that are repaired even where a picture shows no noise."""

import numpy as np

from t2ff_dask.filter.detect._context import NATIVE, SLACK
from t2ff_dask.filter.detect._guard import DOUBTFUL
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    PEPPER,
    VOID,
    Box,
    bits,
    helper,
    inline,
    kernel,
    load,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray

_DEAD_RUN = 6


@kernel
def settle_doubts(
    values: Array, kind: Array, box: Box, sides: Array, lines: bool, grainy: bool, state: Array
) -> None:
    """Make each DOUBTFUL pixel NOISY or GOOD."""
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            if not bits(load(state, y, start) == DOUBTFUL):
                continue
            for x in range(start, start + LANES):
                if state[y, x] == DOUBTFUL:
                    side = sides[kind[y, x] - 1]
                    dead = lines and _in_dead_line(values, kind, y, x, side[SLACK], grainy)
                    state[y, x] = NOISY if dead or _is_lone(values, kind, y, x, side) else GOOD


@helper
def _is_lone(values: Array, kind: Array, y: int, x: int, side: Array) -> bool:
    """Is this an impulse in a picture that shows no noise? A native level needs more proof."""
    code = kind[y, x]
    sign = 1.0 if code == PEPPER else -1.0
    if _company(kind, y, x, 4 if side[NATIVE] else 2) > (0 if side[NATIVE] else 3):
        return False
    inner = outer = 0
    nearest, farthest, inner_sum, outer_sum, outer_squares = np.inf, -np.inf, 0.0, 0.0, 0.0
    for dy in range(-2, 3):
        for dx in range(-2, 3):
            distance = sign * (values[y + dy, x + dx] - values[y, x])
            if kind[y + dy, x + dx] == code or kind[y + dy, x + dx] == VOID:
                continue
            if max(abs(dy), abs(dx)) == 2:
                outer, outer_sum = outer + 1, outer_sum + distance
                outer_squares += distance * distance
            else:
                nearest, farthest = min(nearest, distance), max(farthest, distance)
                if dy == 0 or dx == 0:
                    inner, inner_sum = inner + 1, inner_sum + distance
    if inner == 0:
        return False
    if nearest <= side[SLACK] + (3 if side[NATIVE] else 0) * (farthest - nearest):
        return False
    if outer == 0:
        return True
    # A true spot that just saturates lifts its neighbours above the background.
    background = outer_sum / outer
    scatter = np.sqrt(max(outer_squares / outer - background * background, 0.0))
    return bool(background - inner_sum / inner <= max(0.15 * background, 1.5 * scatter))


@inline
def _company(kind: Array, y: int, x: int, half: int) -> int:
    """How many other pixels of its kind lie within `half` of a pixel."""
    count = -1
    for row in range(y - half, y + half + 1):
        for column in range(x - half, x + half + 1):
            count += kind[row, column] == kind[y, x]
    return count


@helper
def _in_dead_line(values: Array, kind: Array, y: int, x: int, slack: float, grainy: bool) -> bool:
    """Is the pixel in a straight run, one pixel wide, that its flanks do not lead down to?

    In a grainy picture, a run with a perfectly even flank is part of a drawing.
    """
    for dy in range(2):
        dx, length = 1 - dy, 1
        before, after = values[y + dx, x + dy], values[y - dx, x - dy]
        even_before = even_after = grainy
        for way in (-1, 1):
            for step in range(1, _DEAD_RUN):
                row, column = y + way * step * dy, x + way * step * dx
                flanked = kind[row + dx, column + dy] == kind[row - dx, column - dy] == GOOD
                if kind[row, column] != kind[y, x] or not flanked:
                    break
                length += 1
                even_before &= values[row + dx, column + dy] == before
                even_after &= values[row - dx, column - dy] == after
        flanked = kind[y + dx, x + dy] == kind[y - dx, x - dy] == GOOD
        gap = min(abs(before - values[y, x]), abs(after - values[y, x]))
        if length >= _DEAD_RUN and flanked and gap > slack / 4 and not (even_before or even_after):
            return True
    return False

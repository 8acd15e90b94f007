"""Refinement: bend the repaired pixels, and only those, to follow the edges around them.

Each round weighs four directions by how evenly the picture runs along each, then takes a few
momentum steps down the weighted sum of squared first and second differences. Only ratios of the
picture's own differences enter, so the result does not depend on its units or contrast. A
difference that touches a NaN counts for nothing.

It is all one sweep down the tile, each stage a few rows behind the last, in rings of rows that stay
in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.kernel import (
    NOISY,
    Box,
    Vector,
    fma,
    inline,
    is_number,
    kernel,
    least,
    load,
    most,
    slide,
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import LANES, LIGHT_STEPS, THOROUGH_STEPS

Array = np.ndarray

# A row for each round: these constants, then the rate and momentum of each step.
_FLOOR, _DIAGONAL, _SLOPE, _TENSION, _DIAGONAL_TENSION, _STEPS = range(6)
# Fitted by benchmarks/tune.py. Sparse noise leaves little for further steps to gain.
LIGHT = np.array(
    [
        [0.034, 1.49, 0.13, 2.51, 0.68, 0.926, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0545, 0.196, 0.0981, -0.328, 0.242, 1.42, 0.503, 1.0, 0.163, 0.0, 0.0],
    ]
)
THOROUGH = np.array(
    [
        [0.105, 0.834, 0.894, 1.59, 0.714, 0.813, 0.0, 0.639, 0.198, 0.0, 0.0],
        [0.03, 0.801, 0.146, 1.28, 0.89, 1.17, 0.107, 1.15, 1.03, 0.506, 0.856],
        [0.0328, 0.367, 0.0883, -0.0119, 0.515, 0.927, 0.782, 1.59, 0.208, 0.463, 0.0782],
    ]
)
_THOROUGH_FROM = 0.37  # the channel's noise density
_TINY = 1e-24

# Where each ring starts among the rows of the scratch array. A round keeps two rows of roughness
# and two of weights, in all four directions, and two rows of unfinished gradient for each step.
_PIXELS, _VELOCITY, _SUMS, _FIRST_ROUND = 0, 32, 64, 68
_ROUGHNESS, _WEIGHTS, _GRADIENTS = 0, 8, 16
_PER_ROUND = _GRADIENTS + 2 * max(THOROUGH_STEPS)
RING_ROWS = _FIRST_ROUND + _PER_ROUND * len(THOROUGH_STEPS)


class Schedule(NamedTuple):
    steps: Array
    constants: Array


def schedule_for(density: float) -> Schedule:
    if density < _THOROUGH_FROM:
        return Schedule(np.array(LIGHT_STEPS), LIGHT)
    return Schedule(np.array(THOROUGH_STEPS), THOROUGH)


@kernel
def refine(
    start: Array, state: Array, box: Box, top: int, schedule: Schedule, rings: Array, out: Array
) -> None:
    """Write improved estimates to `out`; they hold from REFINE_REACH inside `box`.

    `top` is the image row that the frame starts on.
    """
    columns = box.left & -LANES, box.right
    for newest in range(box.top, box.bottom):
        for x in range(columns[0], columns[1], LANES):
            store(rings, _PIXELS + newest % 32, x, load(start, newest, x))
            store(rings, _VELOCITY + newest % 32, x, 0)
        y = newest
        for number, steps in enumerate(schedule.steps):
            base, constants = _FIRST_ROUND + number * _PER_ROUND, schedule.constants[number]
            # Two rows share their weights, which halves the cost. Rounds take turns in which two.
            turn = (top + number) & 1
            if (y + turn) & 1:
                _roughness(rings, base, y - 1, (y + turn) >> 1 & 1, columns, constants[_SLOPE])
                row = base + _WEIGHTS + ((y - 3 + turn) >> 1 & 1) * 4
                _weights(rings, row, columns, constants[_FLOOR], constants[_DIAGONAL])
            y -= 2
            for step in range(steps):
                y -= 2
                weights = base + _WEIGHTS + ((y + 1 + turn) >> 1 & 1) * 4
                _step(rings, base, weights, state, y, columns, constants, step)
        if y >= box.top + newest - y:
            _hold_in_range(rings, start, state, y, columns, out)


@inline
def _around(rings: Array, y: int, x: int) -> tuple[tuple[Vector, Vector], ...]:
    """The pairs of neighbours across, falling, down and rising."""
    above, here, below = _PIXELS + (y - 1) % 32, _PIXELS + y % 32, _PIXELS + (y + 1) % 32
    return (
        (load(rings, here, x - 1), load(rings, here, x + 1)),
        (load(rings, above, x - 1), load(rings, below, x + 1)),
        (load(rings, above, x), load(rings, below, x)),
        (load(rings, above, x + 1), load(rings, below, x - 1)),
    )


@inline
def _add_roughness(
    rings: Array,
    older: int,
    newer: int,
    x: int,
    k: int,
    pair: tuple[Vector, ...],
    centre: Vector,
    slope: float,
) -> None:
    bend, rise = fma(centre, -2, pair[0] + pair[1]), pair[0] - pair[1]
    rough = where(is_number(bend), fma(bend, bend, rise * rise * slope), 0)
    store(rings, _SUMS + k, x, load(rings, older + k, x) + load(rings, newer + k, x) + rough)
    store(rings, older + k, x, rough)


@inline
def _roughness(
    rings: Array, base: int, y: int, slot: int, columns: tuple[int, int], slope: float
) -> None:
    """Each direction's roughness, summed over rows `y` - 4, `y` - 2 and `y`."""
    older, newer = base + _ROUGHNESS + 4 * slot, base + _ROUGHNESS + 4 * (1 - slot)
    for x in range(columns[0], columns[1], LANES):
        centre, pairs = load(rings, _PIXELS + y % 32, x), _around(rings, y, x)
        _add_roughness(rings, older, newer, x, 0, pairs[0], centre, slope)
        _add_roughness(rings, older, newer, x, 1, pairs[1], centre, slope)
        _add_roughness(rings, older, newer, x, 2, pairs[2], centre, slope)
        _add_roughness(rings, older, newer, x, 3, pairs[3], centre, slope)


@inline
def _energy(rings: Array, row: int, x: int) -> Vector:
    outer = load(rings, row, x - 2) + load(rings, row, x + 2)
    return outer + (load(rings, row, x - 1) + load(rings, row, x + 1)) + load(rings, row, x)


@inline
def _weights(
    rings: Array, row: int, columns: tuple[int, int], floor: float, diagonal: float
) -> None:
    """Weights that sum to 1, and fall with the square of a direction's share of the roughness."""
    for x in range(columns[0], columns[1], LANES):
        a, b = _energy(rings, _SUMS, x), _energy(rings, _SUMS + 1, x)
        c, d = _energy(rings, _SUMS + 2, x), _energy(rings, _SUMS + 3, x)
        share = 1 / ((a + b) + (c + d) + _TINY)
        a, b = fma(a, share, floor), fma(b, share, floor)
        c, d = fma(c, share, floor), fma(d, share, floor)
        a, b, c, d = a * a, b * b, c * c, d * d
        # 1/a to 1/d, up to a common factor that spares four divisions.
        straight, slanted = b * d, a * c * diagonal
        share = 1 / fma(straight, a + c, slanted * (b + d))
        straight, slanted = straight * share, slanted * share
        store(rings, row, x, straight * c)
        store(rings, row + 1, x, slanted * d)
        store(rings, row + 2, x, straight * a)
        store(rings, row + 3, x, slanted * b)


@inline
def _weighted_bend(pair: tuple[Vector, ...], centre: Vector, weight: Vector) -> Vector:
    bend = fma(centre, -2, pair[0] + pair[1])
    return where(is_number(bend), bend * weight, 0)


@inline
def _bends(rings: Array, weights: int, y: int, x: int) -> tuple[Vector, ...]:
    centre, pairs = load(rings, _PIXELS + y % 32, x), _around(rings, y, x)
    return (
        _weighted_bend(pairs[0], centre, load(rings, weights, x)),
        _weighted_bend(pairs[1], centre, load(rings, weights + 1, x)),
        _weighted_bend(pairs[2], centre, load(rings, weights + 2, x)),
        _weighted_bend(pairs[3], centre, load(rings, weights + 3, x)),
    )


@inline
def _step(
    rings: Array,
    base: int,
    weights: int,
    state: Array,
    y: int,
    columns: tuple[int, int],
    constants: Array,
    step: int,
) -> None:
    """Move row `y`. The bends of the row below complete its gradient, and begin the next two."""
    straight, slanted = -2 - constants[_TENSION], -2 - constants[_DIAGONAL_TENSION]
    rate, momentum = -constants[_STEPS + 2 * step] / 6, constants[_STEPS + 2 * step + 1]
    first = base + _GRADIENTS + 2 * step
    pixels, velocity, zero = _PIXELS + y % 32, _VELOCITY + y % 32, spread(rings, 0)
    before: tuple[Vector, ...] = zero, zero, zero, zero
    here = _bends(rings, weights, y + 1, columns[0])
    for x in range(columns[0], columns[1], LANES):
        after = _bends(rings, weights, y + 1, x + LANES)
        upwards = slide(here[1], after[1], 1) + here[2] + slide(before[3], here[3], 15)
        along = slide(before[0], here[0], 15) + slide(here[0], after[0], 1)
        along = fma(here[0] + here[2], straight, fma(here[1] + here[3], slanted, along))
        downwards = slide(before[1], here[1], 15) + here[2] + slide(here[3], after[3], 1)
        gradient = load(rings, first, x) + upwards
        store(rings, first, x, load(rings, first + 1, x) + along)
        store(rings, first + 1, x, downwards)
        move = fma(gradient, rate, load(rings, velocity, x) * momentum)
        move = where(load(state, max(y, 0), x) == NOISY, move, 0)
        store(rings, velocity, x, move)
        store(rings, pixels, x, load(rings, pixels, x) + move)
        before, here = here, after


@inline
def _hold_in_range(
    rings: Array, start: Array, state: Array, y: int, columns: tuple[int, int], out: Array
) -> None:
    """Hold each estimate within the range of its 5x5 window in `start`: no ringing, no new peak."""
    for x in range(columns[0], columns[1], LANES):
        value = load(start, y, x)
        low, high = least(value, np.inf), most(value, -np.inf)
        for dy in (-2, -1, 1, 2):
            value = load(start, y + dy, x)
            low, high = least(value, low), most(value, high)
        store(rings, _SUMS, x, low)
        store(rings, _SUMS + 1, x, high)
    for x in range(columns[0], columns[1], LANES):
        low, high = load(rings, _SUMS, x), load(rings, _SUMS + 1, x)
        for dx in (-2, -1, 1, 2):
            low = least(load(rings, _SUMS, x + dx), low)
            high = most(load(rings, _SUMS + 1, x + dx), high)
        value = load(rings, _PIXELS + y % 32, x)
        store(out, y, x, where(load(state, y, x) == NOISY, least(most(value, low), high), value))

"""Refinement: bend the repaired pixels, and only those, to follow the edges around them.

Each round weighs four directions by how straight the picture runs along each, then takes a few
momentum steps down the weighted sum of squared second differences.
"""

from typing import Any

import numpy as np

from t2ff_dask.filter._jit import NOISY, greater, helper, inline, kernel, lesser

Array = np.ndarray

# Per round: floor of the relative energies, weight of the diagonals, tension along axes and along
# diagonals, then the rate and momentum of each step.
ROUNDS = (
    np.array([0.2, 0.3, 0.3, 0.3, 0.8, 0.0, 0.8, 0.5]),
    np.array([0.03, 0.3, 0.3, 0.3, 0.8, 0.0, 0.8, 0.5, 0.8, 0.5, 0.8, 0.5]),
)
_WEIGHT_REACH = 4  # a second difference, a 5x5 mean, and the neighbours' weights
_TINY = 1e-18


def refine_reach() -> int:
    """How far refinement looks: each step reads two pixels further."""
    return sum(_WEIGHT_REACH + len(constants) - 4 for constants in ROUNDS)


def refine(estimate: Array, state: Array) -> None:
    """Improve the NOISY pixels of `estimate` in place."""
    for constants in ROUNDS:
        _round(estimate, state, constants)


@kernel
def _round(u: Array, state: Array, constants: Array) -> None:
    weights = _direction_weights(u, state, constants[0], constants[1])
    _descend(u, state, weights, constants[2], constants[3], constants[4:])


@inline
def _direction(k: int) -> tuple[int, int]:
    """The row offset, and the column offset plus one, of direction k's forward neighbour."""
    return (0 if k == 0 else 1), (2 if k < 2 else 3 - k)


@helper
def _direction_weights(u: Array, state: Array, floor: float, diagonal: float) -> Array:
    rows, columns = u.shape
    real = u.dtype.type
    weights = np.zeros((rows, 4, columns), u.dtype)
    usable = np.zeros((rows, 4, columns), np.uint8)
    squares = np.zeros((rows, 4, columns), u.dtype)
    column = np.zeros(columns, u.dtype)
    energy = np.zeros((4, columns), u.dtype)
    for y in range(1, rows - 1):
        for k in range(4):
            dy, ahead = _direction(k)
            a, b = u[y + dy, ahead:], u[y - dy, 2 - ahead :]
            sa, sb = state[y + dy, ahead:], state[y - dy, 2 - ahead :]
            for x in range(columns - 2):
                ok = (sa[x] | sb[x] | state[y, x + 1]) < 2
                d = (a[x] - u[y, x + 1]) + (b[x] - u[y, x + 1])
                squares[y, k, x + 1] = d * d if ok else real(0)
                usable[y, k, x + 1] = ok
    for y in range(2, rows - 2):
        for k in range(4):
            for x in range(columns):
                column[x] = (
                    squares[y - 2, k, x] + squares[y - 1, k, x] + squares[y, k, x]
                    + squares[y + 1, k, x] + squares[y + 2, k, x]
                )  # fmt: skip
            for x in range(columns - 4):
                energy[k, x + 2] = (
                    column[x] + column[x + 1] + column[x + 2] + column[x + 3] + column[x + 4]
                )
        for x in range(columns):
            e0, e1, e2, e3 = energy[0, x], energy[1, x], energy[2, x], energy[3, x]
            inverse = real(1) / (e0 + e1 + e2 + e3 + real(_TINY))
            w0 = real(1) / (e0 * inverse + real(floor)) ** 2
            w1 = real(diagonal) / (e1 * inverse + real(floor)) ** 2
            w2 = real(1) / (e2 * inverse + real(floor)) ** 2
            w3 = real(diagonal) / (e3 * inverse + real(floor)) ** 2
            share = real(1) / (w0 + w1 + w2 + w3)
            weights[y, 0, x] = w0 * share * usable[y, 0, x]
            weights[y, 1, x] = w1 * share * usable[y, 1, x]
            weights[y, 2, x] = w2 * share * usable[y, 2, x]
            weights[y, 3, x] = w3 * share * usable[y, 3, x]
    return weights


@helper
def _descend(
    u: Array, state: Array, weights: Array, tension: float, diagonal_tension: float, steps: Array
) -> None:
    rows, columns = u.shape
    count = len(steps) // 2
    flux = np.zeros((count, 3, 4, columns), u.dtype)
    velocity = np.zeros((rows, columns), u.dtype)
    for front in range(rows + 2 * count):
        for step in range(count):
            y = front - 2 * step
            if 0 <= y < rows - 2:
                _flux_row(u, weights, y + 1, flux[step, (y + 1) % 3])
                _step_row(
                    u[y], velocity[y], state[y],
                    flux[step, (y + 2) % 3], flux[step, y % 3], flux[step, (y + 1) % 3],
                    tension, diagonal_tension, steps[2 * step], steps[2 * step + 1],
                )  # fmt: skip


@helper
def _flux_row(u: Array, weights: Array, y: int, flux: Array) -> None:
    for x in range(u.shape[1] - 2):
        twice = u[y, x + 1] + u[y, x + 1]
        flux[0, x + 1] = weights[y, 0, x + 1] * (u[y, x] + u[y, x + 2] - twice)
        flux[1, x + 1] = weights[y, 1, x + 1] * (u[y - 1, x] + u[y + 1, x + 2] - twice)
        flux[2, x + 1] = weights[y, 2, x + 1] * (u[y - 1, x + 1] + u[y + 1, x + 1] - twice)
        flux[3, x + 1] = weights[y, 3, x + 1] * (u[y - 1, x + 2] + u[y + 1, x] - twice)


@helper
def _step_row(
    u: Array, velocity: Array, state: Array, above: Array, here: Array, below: Array,
    tension: float, diagonal_tension: float, rate: float, momentum: float,
) -> None:  # fmt: skip
    real: Any = u.dtype.type
    straight, slanted = real(2 + tension), real(2 + diagonal_tension)
    pace, carry = real(rate / 6), real(momentum)
    for x in range(len(u) - 2):
        slope = (
            (here[0, x] + here[0, x + 2]) + (above[2, x + 1] + below[2, x + 1])
            + (above[1, x] + below[1, x + 2]) + (above[3, x + 2] + below[3, x])
            - straight * (here[0, x + 1] + here[2, x + 1])
            - slanted * (here[1, x + 1] + here[3, x + 1])
        )  # fmt: skip
        move = carry * velocity[x + 1] - pace * slope
        velocity[x + 1] = move
        u[x + 1] += move if state[x + 1] == NOISY else real(0)

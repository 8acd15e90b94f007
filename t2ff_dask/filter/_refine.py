"""Refinement: bend the repaired pixels, and only those, to follow the edges around them.

Each round weighs four directions by how evenly the picture runs along each, then takes a few
momentum steps down the weighted sum of squared first and second differences. Only ratios of the
picture's own differences enter, so the result does not depend on its units or contrast.

A round is one sweep down the tile, each stage a few rows behind the last, so that its working rows
stay in the processor's cache.
"""

from typing import Any

import numpy as np

from t2ff_dask.filter._jit import NOISY, greater, helper, inline, kernel, lesser

Array = np.ndarray

# A round's constants, followed by the rate and momentum of each of its steps.
_FLOOR, _DIAGONAL, _SLOPE, _TENSION, _DIAGONAL_TENSION, _STEPS = range(6)
# Fitted by benchmarks/tune.py. `_reach.REFINE_REACH` is 2 per round plus 2 per step.
ROUNDS = (
    np.array([0.0914, 0.988, 0.818, 1.79, 0.787, 0.617, 0.0, 0.918, 0.0894]),
    np.array([0.0595, 0.489, 0.187, 0.616, 0.772, 0.557, -0.0628, 2.04, 0.918, 0.997, 1.2]),
)
_RING = 8
_TINY = 1e-24


def refine(estimate: Array, state: Array, rounds: tuple[Array, ...] = ROUNDS) -> None:
    """Improve the NOISY pixels of `estimate` in place."""
    start, velocity = estimate.copy(), np.zeros_like(estimate)
    for constants in rounds:
        _sweep(estimate, velocity, state, constants)
    keep_in_range(estimate, start, state)


@kernel
def _sweep(u: Array, velocity: Array, state: Array, constants: Array) -> None:
    rows, columns = u.shape
    steps = (len(constants) - _STEPS) // 2
    roughness = np.zeros((_RING, 4, columns), u.dtype)
    weights = np.zeros((_RING, 4, columns), u.dtype)
    flux = np.zeros((steps, 3, 4, columns), u.dtype)
    scratch = np.zeros((5, columns), u.dtype)
    for front in range(1, rows - 1):
        _roughness_row(u, state, front, constants[_SLOPE], roughness)
        if front < 5:
            continue
        _weights_row(roughness, state, front - 2, constants, scratch, weights)
        for step in range(steps):
            y = front - 3 - 2 * step
            if y >= 2:
                _flux_row(u, weights, y + 1, flux, step)
                _step_row(u, velocity, state, y, flux, step, constants)


@inline
def _direction(k: int) -> tuple[int, int]:
    """The row offset, and the column offset plus one, of direction k's forward neighbour."""
    return (0 if k == 0 else 1), (2 if k < 2 else 3 - k)


@helper
def _roughness_row(u: Array, state: Array, y: int, slope_weight: float, out: Array) -> None:
    real = u.dtype.type
    slope = real(slope_weight)
    for k in range(4):
        dy, ahead = _direction(k)
        ahead, behind = ahead & 3, (2 - ahead) & 3  # the mask tells the compiler they are positive
        for x in range(u.shape[1] - 2):
            forward = u[y + dy, x + ahead] - u[y, x + 1]
            backward = u[y - dy, x + behind] - u[y, x + 1]
            bend, rise = forward + backward, forward - backward
            known = (
                state[y + dy, x + ahead] | state[y - dy, x + behind] | state[y, x + 1]
            ) <= NOISY
            out[y % _RING, k, x + 1] = bend * bend + slope * rise * rise if known else real(0)


@helper
def _weights_row(
    roughness: Array, state: Array, y: int, constants: Array, energy: Array, weights: Array
) -> None:
    """Weights that sum to 1, from 5x5 sums of roughness; 0 along a direction that meets a void."""
    real, columns = energy.dtype.type, energy.shape[1]
    floor, diagonal = real(constants[_FLOOR]), real(constants[_DIAGONAL])
    a, b, c, d, e = (y - 2) % _RING, (y - 1) % _RING, y % _RING, (y + 1) % _RING, (y + 2) % _RING
    for k in range(4):
        for x in range(columns):
            outer = roughness[a, k, x] + roughness[e, k, x]
            energy[4, x] = outer + (roughness[b, k, x] + roughness[d, k, x]) + roughness[c, k, x]
        for x in range(columns - 4):
            outer = energy[4, x] + energy[4, x + 4]
            energy[k, x + 2] = outer + (energy[4, x + 1] + energy[4, x + 3]) + energy[4, x + 2]
    for x in range(columns):
        e0, e1, e2, e3 = energy[0, x], energy[1, x], energy[2, x], energy[3, x]
        share = real(1) / ((e0 + e1) + (e2 + e3) + real(_TINY))
        e0, e1, e2, e3 = (
            e0 * share + floor,
            e1 * share + floor,
            e2 * share + floor,
            e3 * share + floor,
        )
        e0, e1, e2, e3 = e0 * e0, e1 * e1, e2 * e2, e3 * e3
        # Each weight is 1 / e, up to a common factor that spares four divisions.
        straight, slanted = e1 * e3, diagonal * e0 * e2
        w0, w1, w2, w3 = straight * e2, slanted * e3, straight * e0, slanted * e1
        share = real(1) / ((w0 + w1) + (w2 + w3))
        energy[0, x], energy[1, x] = w0 * share, w1 * share
        energy[2, x], energy[3, x] = w2 * share, w3 * share
    for k in range(4):
        dy, ahead = _direction(k)
        ahead, behind = ahead & 3, (2 - ahead) & 3
        for x in range(columns - 2):
            known = (
                state[y + dy, x + ahead] | state[y - dy, x + behind] | state[y, x + 1]
            ) <= NOISY
            weight = energy[k, x + 1]
            weights[c, k, x + 1] = weight if known else real(0)


@helper
def _flux_row(u: Array, weights: Array, y: int, flux: Array, step: int) -> None:
    ring, row = y % _RING, y % 3
    for x in range(u.shape[1] - 2):
        twice = u[y, x + 1] + u[y, x + 1]
        across = weights[ring, 0, x + 1] * (u[y, x] + u[y, x + 2] - twice)
        falling = weights[ring, 1, x + 1] * (u[y - 1, x] + u[y + 1, x + 2] - twice)
        down = weights[ring, 2, x + 1] * (u[y - 1, x + 1] + u[y + 1, x + 1] - twice)
        rising = weights[ring, 3, x + 1] * (u[y - 1, x + 2] + u[y + 1, x] - twice)
        flux[step, row, 0, x + 1], flux[step, row, 1, x + 1] = across, falling
        flux[step, row, 2, x + 1], flux[step, row, 3, x + 1] = down, rising


@helper
def _step_row(
    u: Array, velocity: Array, state: Array, y: int, flux: Array, step: int, constants: Array
) -> None:
    real: Any = u.dtype.type
    straight, slanted = real(2 + constants[_TENSION]), real(2 + constants[_DIAGONAL_TENSION])
    rate, momentum = real(constants[_STEPS + 2 * step] / 6), real(constants[_STEPS + 2 * step + 1])
    above, here, below = (y - 1) % 3, y % 3, (y + 1) % 3
    for x in range(u.shape[1] - 2):
        gradient = (
            (flux[step, here, 0, x] + flux[step, here, 0, x + 2])
            + (flux[step, above, 1, x] + flux[step, below, 1, x + 2])
            + (flux[step, above, 2, x + 1] + flux[step, below, 2, x + 1])
            + (flux[step, above, 3, x + 2] + flux[step, below, 3, x])
        ) - (
            straight * (flux[step, here, 0, x + 1] + flux[step, here, 2, x + 1])
            + slanted * (flux[step, here, 1, x + 1] + flux[step, here, 3, x + 1])
        )
        move = momentum * velocity[y, x + 1] - rate * gradient
        move = move if state[y, x + 1] == NOISY else real(0)
        velocity[y, x + 1] = move
        u[y, x + 1] += move


@kernel
def keep_in_range(u: Array, start: Array, state: Array) -> None:
    """Hold each estimate within the range of its 5x5 window in `start`: no ringing, no new peak."""
    rows, columns = u.shape
    far = u.dtype.type(np.inf)
    low, high = np.empty((_RING + 1, columns), u.dtype), np.empty((_RING + 1, columns), u.dtype)
    for front in range(rows):
        for x in range(columns):
            value, known = start[front, x], state[front, x] <= NOISY
            low[front % _RING, x] = value if known else far
            high[front % _RING, x] = value if known else -far
        if front < 4:
            continue
        a, b, c = (front - 4) % _RING, (front - 3) % _RING, (front - 2) % _RING
        d, e = (front - 1) % _RING, front % _RING
        for x in range(columns):
            low[_RING, x] = _least(low[a, x], low[b, x], low[c, x], low[d, x], low[e, x])
        for x in range(columns):
            high[_RING, x] = _most(high[a, x], high[b, x], high[c, x], high[d, x], high[e, x])
        lo, hi = low[_RING], high[_RING]
        for x in range(columns - 4):
            least = _least(lo[x], lo[x + 1], lo[x + 2], lo[x + 3], lo[x + 4])
            most = _most(hi[x], hi[x + 1], hi[x + 2], hi[x + 3], hi[x + 4])
            value = u[front - 2, x + 2]
            held = lesser(greater(value, least), most)
            u[front - 2, x + 2] = held if state[front - 2, x + 2] == NOISY else value


@inline
def _least(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    return lesser(lesser(lesser(a, b), lesser(c, d)), e)


@inline
def _most(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    return greater(greater(greater(a, b), greater(c, d)), e)

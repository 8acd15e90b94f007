"""`method="best"`: continue textures through the repaired pixels.

Starting from `standard`, each round fades the weak coefficients of overlapping Fourier blocks and
moves the repaired pixels towards the result. The work is done in patches of a grid anchored to the
image's origin, each on its own, so the reach is one patch however many rounds there are.
"""

import numpy as np

from t2ff_dask.filter._fourier import hann, lane_count, shrink_blocks, work_size
from t2ff_dask.filter._jit import GOOD, NOISY, helper, kernel
from t2ff_dask.filter._reach import BEST_REACH, PATCH, PATCH_RIM

Array = np.ndarray

SIDES = np.array([32, 16] * 7 + [8, 32, 16, 8])
"""The block side of each round."""
# Fitted by benchmarks/tune.py. A row for each term below: its value in the first and last round,
# then what a block with nothing known adds to each. The last three rows depend on the block side.
CONSTANTS = np.array(
    [
        [2.0, -2.0, 0.5, 1.5],
        [0.3, 0.3, -0.2, -0.2],
        [1.6, 1.6, 0.0, 0.0],
        [0.3, 0.3, 0.0, 0.0],
        [0.0, 0.0, 0.25, 0.0],
        [0.0, 0.0, 0.25, 0.0],
        [0.0, 0.0, 0.25, 0.0],
        [0.3, 0.0, 0.0, 0.0],
    ]
)
_LOG_THRESHOLD, _SMOOTHING, _RATE, _MOMENTUM, _BY_SIDE = range(5)
_SIDE = PATCH + 2 * PATCH_RIM


@kernel
def continue_textures(
    estimate: Array, state: Array, top: int, left: int, sides: Array, constants: Array
) -> Array:
    """New estimates, valid BEST_REACH inside the tile whose first pixel is at (`top`, `left`)."""
    result = estimate.copy()
    work = np.empty(max([work_size(_SIDE, side) for side in sides]), np.float32)
    first_y = BEST_REACH - (top + BEST_REACH) % PATCH
    first_x = BEST_REACH - (left + BEST_REACH) % PATCH
    for y in range(first_y, len(state) - BEST_REACH, PATCH):
        for x in range(first_x, state.shape[1] - BEST_REACH, PATCH):
            rows = slice(y - PATCH_RIM, y + PATCH + PATCH_RIM)
            columns = slice(x - PATCH_RIM, x + PATCH + PATCH_RIM)
            if _has_noise(state[y : y + PATCH, x : x + PATCH]):
                core = result[y : y + PATCH, x : x + PATCH]
                _improve(
                    estimate[rows, columns], state[rows, columns], sides, constants, work, core
                )
    return result


@helper
def _has_noise(state: Array) -> bool:
    found = False
    for y in range(state.shape[0]):
        for x in range(state.shape[1]):
            found |= state[y, x] == NOISY
    return found


@helper
def _improve(
    values: Array, state: Array, sides: Array, constants: Array, work: Array, core: Array
) -> None:
    start, unknown, spread = _normalise(values, state)
    if not 0 < spread < np.inf:
        return
    u, target = start.copy(), np.empty_like(start)
    velocity, change = np.zeros_like(start), np.zeros_like(start)
    missing = _missing_share(state)
    blocks = [_describe_blocks(start, unknown, side, constants[7, 0]) for side in (8, 16, 32)]
    for number, side in enumerate(sides):
        late, size = number / (len(sides) - 1), side // 16
        contrast, gaps = blocks[size]
        own = constants[_BY_SIDE + size]
        base = _term(constants[_LOG_THRESHOLD], late, 0.0) + own[0]
        slope = _term(constants[_LOG_THRESHOLD], late, 1.0) + own[0] + own[1] - base
        thresholds = np.empty_like(contrast)
        for i in range(len(contrast)):
            thresholds[i] = contrast[i] * np.exp(np.float32(base + slope * gaps[i]))
        smoothing = max(_term(constants[_SMOOTHING], late, missing), 0.0)
        shrink_blocks(u, side, thresholds, smoothing, target, work)
        rate = np.float32(_term(constants[_RATE], late, missing))
        momentum = np.float32(_term(constants[_MOMENTUM], late, missing))
        # The answer blends the last round of each block side with the start.
        blend = np.float32(own[2] + own[3] * missing if number >= len(sides) - 3 else 0.0)
        for y in range(_SIDE):
            for x in range(_SIDE):
                pull = (target[y, x] - u[y, x]) * unknown[y, x]
                velocity[y, x] = momentum * velocity[y, x] + rate * pull
                u[y, x] += velocity[y, x]
                change[y, x] += blend * (u[y, x] - start[y, x])
    for y in range(PATCH):
        for x in range(PATCH):
            core[y, x] += spread * change[y + PATCH_RIM, x + PATCH_RIM]


@helper
def _term(row: Array, late: float, missing: float) -> float:
    return (row[0] + row[2] * missing) * (1 - late) + (row[1] + row[3] * missing) * late


@helper
def _missing_share(state: Array) -> float:
    noisy = good = 0
    for y in range(_SIDE):
        for x in range(_SIDE):
            noisy += state[y, x] == NOISY
            good += state[y, x] == GOOD
    return noisy / (noisy + good)


@helper
def _normalise(values: Array, state: Array) -> tuple[Array, Array, float]:
    """The patch scaled to 0..1 with its voids bridged, 1 where it is unknown, and its range."""
    low, high = np.inf, -np.inf
    for y in range(_SIDE):
        for x in range(_SIDE):
            if state[y, x] <= NOISY:
                low, high = min(low, values[y, x]), max(high, values[y, x])
    patch, unknown = np.empty((_SIDE, _SIDE), np.float32), np.empty((_SIDE, _SIDE), np.float32)
    for y in range(_SIDE):
        for x in range(_SIDE):
            patch[y, x] = (values[y, x] - low) / (high - low) if state[y, x] <= NOISY else -1
            unknown[y, x] = state[y, x] != GOOD
    for y in range(_SIDE):
        _bridge(patch[y, ::-1])
    for x in range(_SIDE):
        _bridge(patch[:, x])
    return patch, unknown, high - low


@helper
def _bridge(line: Array) -> None:
    """Carry values into the negative entries, which mark voids, so that no edge is seen there."""
    for i in range(1, len(line)):
        line[i] = line[i - 1] if line[i] < 0 else line[i]
    for i in range(len(line) - 2, -1, -1):
        line[i] = line[i + 1] if line[i] < 0 else line[i]


@helper
def _describe_blocks(
    patch: Array, unknown: Array, side: int, pooling: float
) -> tuple[Array, Array]:
    """By lane: a block's contrast, drawn towards the patch's, and its share of unknown pixels."""
    step, window = side // 4, hann(side) ** 2
    cells = _SIDE // step
    along = np.zeros((cells - 3, 2, _SIDE), np.float32)
    for block in range(cells - 3):
        for dy in range(1, side):
            y = block * step + dy
            for x in range(_SIDE - 1):
                across, down = patch[y, x + 1] - patch[y, x], patch[y, x + 1] - patch[y - 1, x + 1]
                along[block, 0, x + 1] += window[dy] * (across * across + down * down) / 4
                along[block, 1, x + 1] += window[dy] * unknown[y, x + 1]
    contrast = np.zeros(lane_count(_SIDE, side), np.float32)
    gaps, area = np.zeros_like(contrast), window.sum() ** 2
    for block_x in range(cells - 3):
        for block in range(cells - 3):
            lane = block_x * cells + block
            contrast[lane] = 1e-9
            for dx in range(side):
                contrast[lane] += window[dx] * along[block, 0, block_x * step + dx]
                gaps[lane] += window[dx] * along[block, 1, block_x * step + dx] / area
    typical = contrast.sum() / (cells - 3) ** 2
    for lane in range(len(contrast)):
        contrast[lane] = contrast[lane] ** (1 - pooling) * typical**pooling
    return contrast, gaps

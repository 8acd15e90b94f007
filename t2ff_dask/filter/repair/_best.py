"""`method="best"`: continue textures through the repaired pixels.

Starting from `standard`, each round fades the weak coefficients of overlapping Fourier blocks and
moves the repaired pixels towards the result. The work is done in patches of a grid anchored to the
image's origin, each on its own, so the reach is one patch however many rounds there are.
"""

import itertools

import numpy as np

from t2ff_dask.filter.kernel import GOOD, NOISY, Box, fma, half_to_the, inline, kernel, load, store
from t2ff_dask.filter.model import LANES, PATCH, PATCH_RIM
from t2ff_dask.filter.repair._fourier import Blocks, make_blocks, shrink_blocks

Array = np.ndarray

SIDES = np.array([32, 16, 32, 16, 32, 16, 32, 16, 8])
"""The block side of each round."""
# Fitted by benchmarks/tune.py. The first four rows give a term's value in the first and last round,
# then what having nothing known adds to each. The next three give, for blocks of 8, 16 and 32, the
# same two additions to the log threshold and to their share in the answer.
CONSTANTS = np.array(
    [
        [2.67, -2.18, 1.6, 1.1],
        [0.252, 0.808, -0.65, -0.93],
        [1.79, 2.1, 0.843, 0.19],
        [-0.432, 0.491, 0.687, -0.127],
        [2.2, 0.774, 0.755, -0.204],
        [-0.514, -0.327, 0.625, 0.319],
        [-1.21, 0.242, -0.519, 0.00198],
        [0.179, 0.0, 0.0, 0.0],
    ]
)
_LOG_THRESHOLD, _SMOOTHING, _RATE, _MOMENTUM, _BY_SIDE = range(5)
_POOLING = _BY_SIDE + 3
# Stopping short of the answer gives up a little on textures, and guards spiky or noisy pictures.
_CAUTION = 0.8
_OCTAVES = float(1 / np.log(2))
_SIDE = PATCH + 2 * PATCH_RIM


def continue_textures(
    estimate: Array,
    state: Array,
    core: Box,
    origin: tuple[int, int],
    out: Array,
) -> None:
    """Write new estimates for `core` to `out`. `origin` is where the frame lies in the image."""
    blocks = tuple(make_blocks(_SIDE, side) for side in (8, 16, 32))
    top, left = (
        core.top - (origin[0] + core.top) % PATCH,
        core.left - (origin[1] + core.left) % PATCH,
    )
    out[core.key] = estimate[core.key]
    for y, x in itertools.product(range(top, core.bottom, PATCH), range(left, core.right, PATCH)):
        patch = Box(y, y + PATCH, x, x + PATCH)
        wanted = Box(
            max(y, core.top),
            min(y + PATCH, core.bottom),
            max(x, core.left),
            min(x + PATCH, core.right),
        )
        if (state[wanted.key] == NOISY).any():
            whole = patch.grown(PATCH_RIM).key
            out[patch.key] = _improved(estimate[whole], state[whole], blocks)


def _improved(values: Array, state: Array, blocks: tuple[Blocks, ...]) -> Array:
    """A patch without its rim."""
    inner = (slice(PATCH_RIM, -PATCH_RIM),) * 2
    low, high = np.nanmin(values), np.nanmax(values)
    with np.errstate(over="ignore", invalid="ignore"):
        if not 0 < high - low < np.inf:
            return values[inner]
    start = ((values - low) / (high - low)).astype(np.float32)
    noisy, unknown = np.count_nonzero(state == NOISY), (state != GOOD).astype(np.float32)
    missing = noisy / (noisy + state.size - np.count_nonzero(state))
    change = _rounds(start, unknown, missing, blocks, CONSTANTS)
    return np.clip(values[inner] + (high - low) * _CAUTION * change[inner], low, high)


@kernel
def _rounds(
    start: Array, unknown: Array, missing: float, blocks: tuple[Blocks, ...], constants: Array
) -> Array:
    """What to add to `start`, a patch scaled to 0..1. Its voids, NaN, are bridged in place."""
    for y in range(_SIDE):
        _bridge(start, y, 0, 0, 1)
    for x in range(_SIDE):
        _bridge(start, 0, x, 1, 0)
    u, target = start.copy(), np.empty_like(start)
    velocity, change = np.zeros_like(start), np.zeros_like(start)
    described = [_describe_blocks(start, unknown, each, constants[_POOLING, 0]) for each in blocks]
    for number, side in enumerate(SIDES):
        late, size = number / (len(SIDES) - 1), side // 16
        own, thresholds = constants[_BY_SIDE + size], np.empty((1, blocks[size].lanes), np.float32)
        base = _term(constants[_LOG_THRESHOLD], late, 0.0) + own[0]
        slope = _term(constants[_LOG_THRESHOLD], late, 1.0) + own[0] + own[1] - base
        for lane in range(0, thresholds.shape[1], LANES):
            contrast, gaps = load(described[size], 0, lane), load(described[size], 1, lane)
            power = fma(gaps, -slope * _OCTAVES, 20 - base * _OCTAVES)
            store(thresholds, 0, lane, contrast * half_to_the(power) * 2.0**20)
        smoothing = max(_term(constants[_SMOOTHING], late, missing), 0.0)
        shrink_blocks(u, blocks[size], thresholds, smoothing, target)
        rate, momentum = (
            _term(constants[_RATE], late, missing),
            _term(constants[_MOMENTUM], late, missing),
        )
        # The answer blends the last round of each block side with the start.
        blend = own[2] + own[3] * missing if number >= len(SIDES) - 3 else 0.0
        for y in range(_SIDE):
            for x in range(0, _SIDE, LANES):
                pull = (load(target, y, x) - load(u, y, x)) * load(unknown, y, x)
                move = fma(pull, rate, load(velocity, y, x) * momentum)
                store(velocity, y, x, move)
                store(u, y, x, load(u, y, x) + move)
                store(
                    change, y, x, fma(load(u, y, x) - load(start, y, x), blend, load(change, y, x))
                )
    return change


@inline
def _term(row: Array, late: float, missing: float) -> float:
    return (row[0] + row[2] * missing) * (1 - late) + (row[1] + row[3] * missing) * late


@inline
def _bridge(patch: Array, y: int, x: int, dy: int, dx: int) -> None:
    """Carry values along a line into its voids, forwards and back, so no edge is seen there."""
    last = np.float32(np.nan)
    for turn in range(2 * _SIDE):
        i = min(turn, 2 * _SIDE - 1 - turn)
        value = patch[y + i * dy, x + i * dx]
        patch[y + i * dy, x + i * dx] = last = last if np.isnan(value) else value


@inline
def _describe_blocks(patch: Array, unknown: Array, blocks: Blocks, pooling: float) -> Array:
    """By lane: a block's contrast, drawn towards the patch's, and its share of unknown pixels."""
    window, cells = blocks.window, blocks.cells
    side, step, count = len(window), len(window) // 4, cells - 3
    described, along = np.zeros((2, blocks.lanes), np.float32), np.empty((2, _SIDE), np.float32)
    total, area = 0.0, (3 * side / 8) ** 2
    for row in range(count):
        along.fill(0)
        for dy in range(1, side):
            y, weight = row * step + dy, window[dy] ** 2
            for x in range(_SIDE - 1):
                across, down = patch[y, x + 1] - patch[y, x], patch[y, x + 1] - patch[y - 1, x + 1]
                along[0, x + 1] += weight * (across * across + down * down)
                along[1, x + 1] += weight * unknown[y, x + 1]
        for column in range(count):
            contrast, gaps = 4e-9, 0.0
            for dx in range(side):
                contrast += window[dx] ** 2 * along[0, column * step + dx]
                gaps += window[dx] ** 2 * along[1, column * step + dx]
            described[0, column * cells + row] = contrast / 4
            described[1, column * cells + row] = gaps / area
            total += contrast / 4
    for lane in range(blocks.lanes):
        described[0, lane] = described[0, lane] ** (1 - pooling) * (total / count**2) ** pooling
    return described

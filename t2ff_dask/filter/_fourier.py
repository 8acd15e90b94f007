"""Shrink the spectra of all overlapping blocks of a square patch at once.

Blocks are Hann-windowed and a quarter of their side apart. The patch is held in polyphase order,
`phases[y % step, x % step, (x // step) * cells + y // step]`, so the same pixel of every block is
one contiguous run. Each block is then a lane, and every loop below is a flat loop over lanes.
"""

import numpy as np

from t2ff_dask.filter._jit import helper

Array = np.ndarray

_TINY = np.float32(1e-18)
# The spectrum of a constant under the window, relative to its zero frequency.
_CONSTANT = ((0, 0, 1.0), (0, 1, -0.5), (0, -1, -0.5), (1, 0, -0.5), (1, 1, 0.25), (1, -1, 0.25))


@helper
def hann(side: int) -> Array:
    window = np.empty(side, np.float32)
    for i in range(side):
        window[i] = np.sin(np.pi * i / side) ** 2
    return window


@helper
def shrink_blocks(
    patch: Array, side: int, thresholds: Array, smoothing: float, out: Array, work: Array
) -> None:
    """Fade each block's coefficients whose power is below its threshold; average the blocks.

    `thresholds` has one entry per lane, and 0 for a lane that is no whole block. `work` is scratch
    space of `work_size` floats.
    """
    step, lanes = side // 4, len(thresholds)
    cells, half = len(patch) // step, side // 2 + 1
    size = half * side * lanes
    real = work[:size].reshape(half, side, lanes)
    imag = work[size : 2 * size].reshape(half, side, lanes)
    power = work[2 * size : 3 * size].reshape(half, side, lanes)
    phases = np.zeros((step, step, lanes + 3 * cells + 3), np.float32)
    for y in range(len(patch)):
        for cell in range(cells):
            for phase in range(step):
                phases[y % step, phase, cell * cells + y // step] = patch[y, cell * step + phase]
    window, order, turns = hann(side), _bit_reversal(side), _turns(side)
    _analyse(phases, cells, window, order, turns, real, imag)
    trust = _shrink(real, imag, power, order, thresholds, np.float32(smoothing))
    phases[:] = 0
    _synthesise(real, imag, trust, cells, window, order, turns, phases)
    coverage = _coverage(trust, cells, window)
    for y in range(len(patch)):
        for cell in range(cells):
            for phase in range(step):
                at, x = (y % step, phase, cell * cells + y // step), cell * step + phase
                out[y, x] = phases[at] / coverage[at] if coverage[at] > 0 else patch[y, x]


@helper
def lane_count(patch_side: int, side: int) -> int:
    """Enough lanes for the last whole block, rounded up to whole vectors."""
    cells = patch_side // (side // 4)
    return ((cells - 3) * cells + 15) // 16 * 16


@helper
def work_size(patch_side: int, side: int) -> int:
    return 3 * (side // 2 + 1) * side * lane_count(patch_side, side)


@helper
def _bit_reversal(side: int) -> Array:
    order = np.zeros(side, np.int64)
    for i in range(1, side):
        order[i] = order[i // 2] // 2 + i % 2 * (side // 2)
    return order


@helper
def _turns(side: int) -> Array:
    turns = np.empty((side // 2, 2), np.float32)
    for i in range(side // 2):
        turns[i, 0], turns[i, 1] = np.cos(2 * np.pi * i / side), -np.sin(2 * np.pi * i / side)
    return turns


@helper
def _forward(real: Array, imag: Array, turns: Array) -> None:
    """An FFT down the rows, in place; the frequencies come out in bit-reversed order."""
    span = len(real) // 2
    while span:
        for a in range(len(real)):
            if a & span:
                continue
            b, turn = a + span, a % span * (len(turns) // span)
            cos, sin = turns[turn, 0], turns[turn, 1]
            for i in range(real.shape[1]):
                ar, ai, br, bi = real[a, i], imag[a, i], real[b, i], imag[b, i]
                real[a, i], imag[a, i] = ar + br, ai + bi
                real[b, i] = (ar - br) * cos - (ai - bi) * sin
                imag[b, i] = (ar - br) * sin + (ai - bi) * cos
        span //= 2


@helper
def _backward(real: Array, imag: Array, turns: Array) -> None:
    """Undoes `_forward`, but for a factor of the length."""
    span = 1
    while span < len(real):
        for a in range(len(real)):
            if a & span:
                continue
            b, turn = a + span, a % span * (len(turns) // span)
            cos, sin = turns[turn, 0], turns[turn, 1]
            for i in range(real.shape[1]):
                ar, ai, br, bi = real[a, i], imag[a, i], real[b, i], imag[b, i]
                br, bi = br * cos + bi * sin, bi * cos - br * sin
                real[a, i], imag[a, i], real[b, i], imag[b, i] = ar + br, ai + bi, ar - br, ai - bi
        span *= 2


@helper
def _scaled(source: Array, factor: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = source[i] * np.float32(factor)


@helper
def _add_scaled(source: Array, factor: float, out: Array) -> None:
    for i in range(len(source)):
        out[i] += source[i] * np.float32(factor)


@helper
def _analyse(
    phases: Array, cells: int, window: Array, order: Array, turns: Array, real: Array, imag: Array
) -> None:
    """Columns first, once for all the blocks that share them; then rows."""
    side, step, length = len(window), len(phases), phases.shape[2] - 3
    column_real = np.empty((step, side, length), np.float32)
    column_imag = np.zeros((step, side, length), np.float32)
    for phase in range(step):
        for y in range(side):
            _scaled(phases[y % step, phase, y // step :], window[y], column_real[phase, y])
        _forward(column_real[phase], column_imag[phase], turns)
    for k in range(len(real)):
        for x in range(side):
            _scaled(column_real[x % step, order[k], x // step * cells :], window[x], real[k, x])
            _scaled(column_imag[x % step, order[k], x // step * cells :], window[x], imag[k, x])
        _forward(real[k], imag[k], turns)


@helper
def _shrink(
    real: Array, imag: Array, power: Array, order: Array, thresholds: Array, smoothing: float
) -> Array:
    """Returns how far to trust each block: more, the fewer and smaller its doubts."""
    half, side, lanes = real.shape
    mean = real[0, 0].copy()
    for ky, kx, share in _CONSTANT:
        _add_scaled(mean, -share, real[ky, order[kx]])
    for ky in range(half):
        for kx in range(side):
            for i in range(lanes):
                power[ky, kx, i] = real[ky, kx, i] ** 2 + imag[ky, kx, i] ** 2
    kept, gain = np.ones(lanes, np.float32), np.empty(lanes, np.float32)
    for ky in range(half):
        for kx in range(side):
            here, left, right, mirror = order[kx], order[kx - 1], order[kx + 1 - side], order[-kx]
            # Past its first and last row the spectrum of a real block is its own mirror image.
            up_y, up_x = (ky - 1, here) if ky else (1, mirror)
            down_y, down_x = (ky + 1, here) if ky < half - 1 else (ky - 1, mirror)
            for i in range(lanes):
                around = power[ky, left, i] + power[ky, right, i]
                around += power[up_y, up_x, i] + power[down_y, down_x, i]
                strength = (power[ky, here, i] + smoothing * around) ** 2
                gain[i] = strength / (strength + thresholds[i] ** 2 + _TINY)
            for i in range(lanes):
                real[ky, here, i] *= gain[i]
                imag[ky, here, i] *= gain[i]
                kept[i] += gain[i]
    for ky, kx, share in _CONSTANT:
        _add_scaled(mean, share, real[ky, order[kx]])
    for i in range(lanes):
        kept[i] = 1 / (kept[i] * thresholds[i]) if thresholds[i] else 0
    return kept


@helper
def _synthesise(
    real: Array,
    imag: Array,
    trust: Array,
    cells: int,
    window: Array,
    order: Array,
    turns: Array,
    phases: Array,
) -> None:
    side, step, length = len(window), len(phases), phases.shape[2] - 3
    column_real = np.zeros((step, side, length), np.float32)
    column_imag = np.zeros((step, side, length), np.float32)
    for k in range(len(real)):
        _backward(real[k], imag[k], turns)
        # The rows left out mirror the inner ones, which therefore count twice.
        share = (2 if 0 < k < len(real) - 1 else 1) / side**2
        for x in range(side):
            to_real = column_real[x % step, order[k], x // step * cells :]
            to_imag = column_imag[x % step, order[k], x // step * cells :]
            factor = np.float32(share * window[x])
            for i in range(len(trust)):
                to_real[i] += real[k, x, i] * (trust[i] * factor)
                to_imag[i] += imag[k, x, i] * (trust[i] * factor)
    for phase in range(step):
        _backward(column_real[phase], column_imag[phase], turns)
        for y in range(side):
            _add_scaled(column_real[phase, y], window[y], phases[y % step, phase, y // step :])


@helper
def _coverage(trust: Array, cells: int, window: Array) -> Array:
    """The total weight that blocks put on each pixel, in polyphase order."""
    step = len(window) // 4
    across = np.zeros((step, len(trust) + 3 * cells), np.float32)
    total = np.zeros((step, step, across.shape[1] + 3), np.float32)
    for x in range(len(window)):
        _add_scaled(trust, window[x] ** 2, across[x % step, x // step * cells :])
    for phase in range(step):
        for y in range(len(window)):
            _add_scaled(across[phase], window[y] ** 2, total[y % step, phase, y // step :])
    return total

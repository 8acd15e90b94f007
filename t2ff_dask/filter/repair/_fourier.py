"""Shrink the spectra of all overlapping blocks of a square patch, sixteen blocks at a time.

Blocks are Hann-windowed and a quarter of their side apart. The patch is held in polyphase order,
`phases[y % step * step + x % step, x // step * cells + y // step]`, so the same pixel of
neighbouring blocks is one vector, and each block is a lane.
"""

from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.kernel import Vector, fma, helper, inline, load, scratch, spread, store, where
from t2ff_dask.filter.model import LANES

Array = np.ndarray

_TINY = 1e-18
# The spectrum of a constant under the window, relative to its zero frequency.
_CONSTANT = ((0, 0, 1.0), (0, 1, -0.5), (0, -1, -0.5), (1, 0, -0.5), (1, 1, 0.25), (1, -1, 0.25))


class Blocks(NamedTuple):
    """Tables and scratch arrays for one block side. A complex value takes two rows."""

    cells: int
    lanes: int
    """Enough for the last whole block, rounded up to whole vectors."""
    window: Array
    order: Array
    """Where `_transform` leaves each frequency."""
    turns: Array
    phases: Array
    coverage: Array
    """The total weight that blocks put on each pixel."""
    across: Array
    """The same, before it is spread down the columns."""
    columns: Array
    """The transforms down the columns, which the blocks of a row share."""
    shrunk_columns: Array
    spectrum: Array
    power: Array
    line: Array


def make_blocks(patch_side: int, side: int) -> Blocks:
    step, half, index = side // 4, side // 2 + 1, np.arange(side)
    cells, digits = patch_side // step, side.bit_length() - 1
    lanes = ((cells - 3) * cells + LANES - 1) & -LANES
    length = (lanes + 3 * cells + 3 * LANES) & -LANES
    length += LANES * (length // LANES % 2 == 0)  # rows a power of two apart would fight for cache
    shapes = [(step * step, length)] * 2 + [(step, length)] + [(2 * step * half, length)] * 2
    shapes += [(2 * half * side, LANES), (half * side, LANES), (2 * side, LANES)]
    angles = 2 * np.pi * index / side
    return Blocks(
        cells,
        lanes,
        (np.sin(angles / 2) ** 2).astype(np.float32),
        np.array([int(f"{i:0{digits}b}"[::-1], 2) for i in index]),
        np.stack([np.cos(angles), -np.sin(angles)], axis=1).astype(np.float32),
        *(
            scratch(f"blocks{side}_{number}", shape, np.float32)
            for number, shape in enumerate(shapes)
        ),
    )


@helper
def shrink_blocks(patch: Array, b: Blocks, thresholds: Array, smoothing: float, out: Array) -> None:
    """Fade each block's coefficients whose power is below its threshold; average the blocks.

    `thresholds` is one row with an entry per lane, 0 for a lane that is no whole block.
    """
    step = len(b.window) // 4
    b.phases.fill(0)
    b.coverage.fill(0)
    b.across.fill(0)
    b.shrunk_columns.fill(0)
    for y in range(len(patch)):
        for phase in range(step):
            row, first = y % step * step + phase, y // step
            for cell in range(b.cells):
                b.phases[row, cell * b.cells + first] = patch[y, cell * step + phase]
    _transform_columns(b)
    for lane in range(0, b.lanes, LANES):
        _transform_rows(b, lane)
        _shrink_and_add(b, lane, thresholds, smoothing)
    b.phases.fill(0)
    _restore_columns(b)
    for y in range(len(patch)):
        for phase in range(step):
            row, first = y % step * step + phase, y // step
            for cell in range(b.cells):
                at, x = (row, cell * b.cells + first), cell * step + phase
                out[y, x] = b.phases[at] / b.coverage[at] if b.coverage[at] > 0 else patch[y, x]


@inline
def _get(array: Array, index: int, lane: int) -> tuple[Vector, Vector]:
    return load(array, 2 * index, lane), load(array, 2 * index + 1, lane)


@inline
def _put(array: Array, index: int, lane: int, real: Vector, imag: Vector) -> None:
    store(array, 2 * index, lane, real)
    store(array, 2 * index + 1, lane, imag)


@inline
def _put_turned(
    array: Array, index: int, real: Vector, imag: Vector, turns: Array, turn: int
) -> None:
    cos, sin = turns[np.uint64(turn), 0], turns[np.uint64(turn), 1]
    _put(array, index, 0, fma(real, cos, imag * -sin), fma(real, sin, imag * cos))


@helper
def _transform(data: Array, first: int, turns: Array) -> None:
    """An FFT in place, two radix-2 stages at a time. With real and imaginary parts swapped, going
    in and coming out, it is the inverse."""
    side = len(turns)
    span, pace = side, 1
    while span >= 4:
        quarter = span // 4
        for start in range(first, first + side, span):
            for i in range(quarter):
                at = start + i
                a, b = _get(data, at, 0), _get(data, at + quarter, 0)
                c, d = _get(data, at + 2 * quarter, 0), _get(data, at + 3 * quarter, 0)
                a, c = (a[0] + c[0], a[1] + c[1]), (a[0] - c[0], a[1] - c[1])
                b, d = (b[0] + d[0], b[1] + d[1]), (b[0] - d[0], b[1] - d[1])
                _put(data, at, 0, a[0] + b[0], a[1] + b[1])
                _put_turned(data, at + quarter, a[0] - b[0], a[1] - b[1], turns, 2 * i * pace)
                _put_turned(data, at + 2 * quarter, c[0] + d[1], c[1] - d[0], turns, i * pace)
                _put_turned(data, at + 3 * quarter, c[0] - d[1], c[1] + d[0], turns, 3 * i * pace)
        span, pace = quarter, pace * 4
    for at in range(first, first + side * (span == 2), 2):
        a, b = _get(data, at, 0), _get(data, at + 1, 0)
        _put(data, at, 0, a[0] + b[0], a[1] + b[1])
        _put(data, at + 1, 0, a[0] - b[0], a[1] - b[1])


@inline
def _transform_columns(b: Blocks) -> None:
    side, step, half = len(b.window), len(b.window) // 4, len(b.window) // 2 + 1
    for phase in range(step):
        for lane in range(0, b.lanes + 3 * b.cells, LANES):
            for cell in range(4):
                for within in range(step):
                    y = cell * step + within
                    pixels = load(b.phases, within * step + phase, lane + cell) * b.window[y]
                    _put(b.line, y, 0, pixels, spread(b.line, 0))
            _transform(b.line, 0, b.turns)
            for k in range(side // 2 + 1):
                real, imag = _get(b.line, b.order[k], 0)
                _put(b.columns, phase * half + k, lane, real, imag)


@inline
def _transform_rows(b: Blocks, lane: int) -> None:
    side, step, half = len(b.window), len(b.window) // 4, len(b.window) // 2 + 1
    for k in range(half):
        for cell in range(4):
            for phase in range(step):
                x = cell * step + phase
                real, imag = _get(b.columns, phase * half + k, lane + cell * b.cells)
                _put(b.spectrum, k * side + x, 0, real * b.window[x], imag * b.window[x])
        _transform(b.spectrum, k * side, b.turns)


@inline
def _add_constant(b: Blocks, amount: Vector) -> None:
    for ky, kx, share in _CONSTANT:
        row = 2 * (ky * len(b.window) + b.order[kx])
        store(b.spectrum, row, 0, fma(amount, share, load(b.spectrum, row, 0)))


@inline
def _fade(b: Blocks, threshold: Vector, smoothing: float) -> Vector:
    """Fade the spectrum, apart from its mean; returns how many coefficients' worth is kept."""
    side, half, order = len(b.window), len(b.window) // 2 + 1, b.order
    mean, kept, floor = load(b.spectrum, 0, 0), spread(b.line, 1), fma(threshold, threshold, _TINY)
    _add_constant(b, 0 - mean)
    for at in range(half * side):
        real, imag = _get(b.spectrum, at, 0)
        store(b.power, at, 0, fma(real, real, imag * imag))
    for kx in range(side):
        here, left, right, mirror = order[kx], order[kx - 1], order[kx + 1 - side], order[-kx]
        for ky in range(half):
            # Past its first and last row the spectrum of a real block is its own mirror image.
            up = (ky - 1) * side + here if ky else side + mirror
            down = (ky + 1) * side + here if ky < half - 1 else (ky - 1) * side + mirror
            around = load(b.power, ky * side + left, 0) + load(b.power, ky * side + right, 0)
            around += load(b.power, up, 0) + load(b.power, down, 0)
            strength = fma(around, smoothing, load(b.power, ky * side + here, 0))
            gain = strength * strength / fma(strength, strength, floor)
            real, imag = _get(b.spectrum, ky * side + here, 0)
            _put(b.spectrum, ky * side + here, 0, real * gain, imag * gain)
            kept += gain
    _add_constant(b, mean)
    return kept


@inline
def _shrink_and_add(b: Blocks, lane: int, thresholds: Array, smoothing: float) -> None:
    side, step, half = len(b.window), len(b.window) // 4, len(b.window) // 2 + 1
    threshold = load(thresholds, 0, lane)
    # A block counts for more, the fewer and the smaller its doubts.
    trust = where(threshold > 0, 1 / (_fade(b, threshold, smoothing) * threshold), 0)
    for k in range(half):
        for kx in range(side):
            real, imag = _get(b.spectrum, k * side + b.order[kx], 0)
            _put(b.line, kx, 0, imag, real)
        _transform(b.line, 0, b.turns)
        # The rows left out mirror the inner ones, which therefore count twice.
        share = trust * ((2 if 0 < k < half - 1 else 1) / side**2)
        for cell in range(4):
            for phase in range(step):
                x, at = cell * step + phase, lane + cell * b.cells
                imag, real = _get(b.line, b.order[x], 0)
                old, factor = _get(b.shrunk_columns, phase * half + k, at), share * b.window[x]
                real, imag = fma(real, factor, old[0]), fma(imag, factor, old[1])
                _put(b.shrunk_columns, phase * half + k, at, real, imag)
    for cell in range(4):
        for phase in range(step):
            row, at = phase, lane + cell * b.cells
            weight = b.window[cell * step + phase] ** 2
            store(b.across, row, at, fma(trust, weight, load(b.across, row, at)))


@inline
def _restore_columns(b: Blocks) -> None:
    side, step, half = len(b.window), len(b.window) // 4, len(b.window) // 2 + 1
    zero = spread(b.line, 0)
    for phase in range(step):
        for lane in range(0, b.lanes + 3 * b.cells, LANES):
            for k in range(side):
                real, imag = (
                    _get(b.shrunk_columns, phase * half + k, lane) if k < half else (zero, zero)
                )
                _put(b.line, k, 0, imag, real)
            _transform(b.line, 0, b.turns)
            weight = load(b.across, phase, lane)
            for cell in range(4):
                for within in range(step):
                    y, row, at = cell * step + within, within * step + phase, lane + cell
                    pixels, factor = _get(b.line, b.order[y], 0)[1], b.window[y]
                    store(b.phases, row, at, fma(pixels, factor, load(b.phases, row, at)))
                    store(b.coverage, row, at, fma(weight, factor**2, load(b.coverage, row, at)))

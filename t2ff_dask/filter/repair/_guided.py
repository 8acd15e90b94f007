"""`cross_channel=True`: give repaired pixels the detail that related channels show there.

A pixel's *bend* is how far it lies from the mean of its four neighbours. In each cell of a patch,
every channel's bends are regressed on the others'. The repaired pixels then relax towards the
bends so predicted, and the regression is made again. A *hold* keeps the part of the first repair's
own bend that no guide explains: where the channels are unrelated, or are all bad at the same
pixels, nothing moves.

As in `_best`, each patch of a grid anchored to the image's origin is solved on its own.
"""

from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    Vector,
    fma,
    helper,
    inline,
    is_number,
    kernel,
    least,
    load,
    most,
    scratch,
    size,
    slide,
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import GUIDED_RIM, LANES, PATCH
from t2ff_dask.filter.repair._regression import CELLS, Fit, lane_sum, regress, sum_products

Array = np.ndarray

# Each term's value with nothing missing, and with everything. Fitted to other pictures than those
# that benchmarks/channels.py reports on.
CONSTANTS = np.array(
    [
        [1.15, 1.3],  # over-relaxation; past 4/3 a row that is wholly missing would diverge
        [0.012, 0.03],
        [0.015, 0.01],
        [0.4, 1.0],
        [15.0, 3.0],
        [0.9, 1.0],
        [2.0, 7.0],
        [2.0, 3.5],
    ]
)
_RATE, _RIDGE, _CHANCE, _POOLING, _TRUST, _CREDIT, _ROUNDS, _SWEEPS = range(8)
_SIDE = PATCH + 2 * GUIDED_RIM
_ROWS = _SIDE + 1  # a row of NaN parts one channel from the next, and a vector of it the rows
assert _SIDE == CELLS * LANES == 80


class Work(NamedTuple):
    """A patch's arrays. Row y of channel c is row 1 + c * _ROWS + y of the first three."""

    pixels: Array
    first_bends: Array
    holds: Array
    rows: Array
    limits: Array


def make_work(count: int, dtype: type[np.floating]) -> Work:
    shape = count * _ROWS + 1, _SIDE + LANES
    pixels, first_bends, holds = (scratch(f"guided {number}", shape, dtype) for number in range(3))
    pixels[:] = np.nan
    rows = scratch("guided rows", (count * LANES + 1, _SIDE), dtype)
    return Work(pixels, first_bends, holds, rows, np.zeros((count, 2), dtype))


@kernel
def follow_guides(
    start: Array, state: Array, constants: Array, work: Work, fit: Fit, out: Array
) -> None:
    """`start`, `state` and `out` hold the channels one below another: whole patches, and a rim."""
    count = len(work.limits)
    height, terms = len(start) // count, np.empty(len(constants))
    for top in range(0, height - _SIDE + 1, PATCH):
        for left in range(0, start.shape[1] - _SIDE + 1, PATCH):
            place = top, left, height
            missing = _read_patch(start, state, place, work)
            for term in range(len(terms)):
                terms[term] = constants[term, 0] * (1 - missing) + constants[term, 1] * missing
            _judge_first_repair(state, place, work, fit.foreseen, terms[_CREDIT])
            for _ in range(int(terms[_ROUNDS] + 0.5) if missing else 0):
                _measure(work, fit.products)
                regress(fit, terms[_POOLING], terms[_RIDGE], terms[_CHANCE])
                _set_holds(state, place, work, fit, terms[_TRUST])
                for _ in range(int(terms[_SWEEPS])):
                    _sweep(state, place, work, fit.weights, terms[_RATE])
            _write_patch(place, work, out)


Place = tuple[int, int, int]
"""A patch's first row and column, rim included, and the rows from one channel to the next."""


@inline
def _codes(state: Array, place: Place, channel: int, y: int, x: int) -> Vector:
    return load(state, place[0] + channel * place[2] + y, place[1] + x)


@helper
def _read_patch(start: Array, state: Array, place: Place, work: Work) -> float:
    """Returns the share of the pixels that were repaired."""
    pixels, rows, limits = work.pixels, work.rows, work.limits
    noisy = present = zero = spread(pixels, 0)
    for channel in range(len(limits)):
        low, high = zero + np.inf, zero - np.inf
        for y in range(_SIDE):
            for x in range(0, _SIDE, LANES):
                code = _codes(state, place, channel, y, x)
                value = load(start, place[0] + channel * place[2] + y, place[1] + x)
                value = where(code <= NOISY, value, np.nan)
                store(pixels, 1 + channel * _ROWS + y, x, value)
                low, high = least(value, low), most(value, high)
                noisy = where(code == NOISY, noisy + 1, noisy)
                present = where(code <= NOISY, present + 1, present)
        store(rows, 0, 0, low)
        store(rows, 1, 0, high)
        limits[channel, 0], limits[channel, 1] = np.inf, -np.inf
        for lane in range(LANES):
            limits[channel, 0] = min(limits[channel, 0], rows[0, lane])
            limits[channel, 1] = max(limits[channel, 1], rows[1, lane])
    return lane_sum(noisy, rows) / max(lane_sum(present, rows), 1)


@helper
def _write_patch(place: Place, work: Work, out: Array) -> None:
    """No estimate leaves the range that its own channel has in the patch."""
    pixels, limits = work.pixels, work.limits
    for channel in range(len(limits)):
        low, high = limits[channel, 0], limits[channel, 1]
        for y in range(GUIDED_RIM, GUIDED_RIM + PATCH):
            for x in range(GUIDED_RIM, GUIDED_RIM + PATCH, LANES):
                value = least(most(load(pixels, 1 + channel * _ROWS + y, x), low), high)
                store(out, place[0] + channel * place[2] + y, place[1] + x, value)


@inline
def _known(difference: Vector) -> Vector:
    return where(is_number(difference), difference, 0)


@inline
def _bend(pixels: Array, y: int, x: int) -> Vector:
    centre = load(pixels, y, x)
    across = _known(centre - load(pixels, y, x - 1)) + _known(centre - load(pixels, y, x + 1))
    down = _known(centre - load(pixels, y - 1, x)) + _known(centre - load(pixels, y + 1, x))
    return (across + down) * 0.25


@helper
def _judge_first_repair(
    state: Array, place: Place, work: Work, foreseen: Array, credit: float
) -> None:
    """Keep its bends. The nearer they come in size to good pixels', the more it has foreseen."""
    pixels, first_bends, rows = work.pixels, work.first_bends, work.rows
    for channel in range(len(foreseen)):
        repaired = repaired_count = good = good_count = spread(pixels, 0)
        for y in range(_SIDE):
            row = 1 + channel * _ROWS + y
            for x in range(0, _SIDE, LANES):
                bend, code = _bend(pixels, row, x), _codes(state, place, channel, y, x)
                store(first_bends, row, x, where(code == NOISY, bend, 0))
                repaired = where(code == NOISY, repaired + size(bend), repaired)
                repaired_count = where(code == NOISY, repaired_count + 1, repaired_count)
                good = where(code == GOOD, good + size(bend), good)
                good_count = where(code == GOOD, good_count + 1, good_count)
        ratio = lane_sum(repaired, rows) / lane_sum(repaired_count, rows)
        ratio *= lane_sum(good_count, rows) / lane_sum(good, rows)
        foreseen[channel] = min((ratio * credit) ** 2, 0.97) if ratio < np.inf else 0.0


@helper
def _measure(work: Work, products: Array) -> None:
    """Sum the products of the channels' bends over each cell."""
    pixels, rows = work.pixels, work.rows
    for band in range(CELLS):
        for channel in range(len(work.limits)):
            for line in range(LANES):
                row = 1 + channel * _ROWS + band * LANES + line
                for x in range(0, _SIDE, LANES):
                    store(rows, 1 + channel * LANES + line, x, _bend(pixels, row, x))
        sum_products(rows, band, products)


@helper
def _set_holds(state: Array, place: Place, work: Work, fit: Fit, trust: float) -> None:
    """Let go of a first repair as far as guides explain its channel, and are good at its pixel."""
    first_bends, holds, reliance = work.first_bends, work.holds, fit.reliance
    count, zero = len(work.limits), spread(holds, 0)
    for band in range(CELLS):
        for cell in range(CELLS):
            x = cell * LANES
            for channel in range(count):
                share = fit.explained[band, cell, channel]
                for y in range(band * LANES, (band + 1) * LANES):
                    seen = zero
                    for guide in range(count):
                        more = seen + reliance[band, cell, channel, guide]
                        seen = where(_codes(state, place, guide, y, x) == GOOD, more, seen)
                    row = 1 + channel * _ROWS + y
                    kept = fma(least(seen * trust, 1), -share, 1)
                    store(holds, row, x, load(first_bends, row, x) * kept)


@inline
def _move(
    state: Array, place: Place, pixels: Array, channel: int, y: int, cell: int, step: Vector
) -> Vector:
    row, x = 1 + channel * _ROWS + y, cell * LANES
    step = where(_codes(state, place, channel, y, x) == NOISY, step, 0)
    store(pixels, row, x, load(pixels, row, x) + step)
    return step


@inline
def _settle(
    rows: Array, channel: int, cell: int, before: Vector, here: Vector, after: Vector
) -> None:
    """Bring a row's excess bends up to date with its steps."""
    change = fma(slide(before, here, 15) + slide(here, after, 1), -0.25, here)
    store(rows, channel, cell * LANES, load(rows, channel, cell * LANES) + change)


@helper
def _sweep(state: Array, place: Place, work: Work, weights: Array, rate: float) -> None:
    """Row by row and channel by channel, each seeing the last: all at once would diverge."""
    pixels, holds, rows = work.pixels, work.holds, work.rows
    count, zero = len(work.limits), spread(pixels, 0)
    for y in range(_SIDE):
        for channel in range(count):
            row = 1 + channel * _ROWS + y
            for x in range(0, _SIDE, LANES):
                store(rows, channel, x, _bend(pixels, row, x) - load(holds, row, x))
        band = y // LANES
        for channel in range(count):
            a = b = c = d = e = zero
            for guide in range(count):
                a = fma(load(rows, guide, 0), weights[band, 0, channel, guide], a)
                b = fma(load(rows, guide, LANES), weights[band, 1, channel, guide], b)
                c = fma(load(rows, guide, 2 * LANES), weights[band, 2, channel, guide], c)
                d = fma(load(rows, guide, 3 * LANES), weights[band, 3, channel, guide], d)
                e = fma(load(rows, guide, 4 * LANES), weights[band, 4, channel, guide], e)
            a = _move(state, place, pixels, channel, y, 0, a * -rate)
            b = _move(state, place, pixels, channel, y, 1, b * -rate)
            c = _move(state, place, pixels, channel, y, 2, c * -rate)
            d = _move(state, place, pixels, channel, y, 3, d * -rate)
            e = _move(state, place, pixels, channel, y, 4, e * -rate)
            _settle(rows, channel, 0, zero, a, b)
            _settle(rows, channel, 1, a, b, c)
            _settle(rows, channel, 2, b, c, d)
            _settle(rows, channel, 3, c, d, e)
            _settle(rows, channel, 4, d, e, zero)

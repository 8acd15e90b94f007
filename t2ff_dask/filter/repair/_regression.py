"""For `_guided`: regress each channel's bends on the others', in every cell of a patch."""

from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.kernel import Vector, fma, helper, inline, load, slide, spread, store
from t2ff_dask.filter.model import GUIDED_RIM, LANES, PATCH

Array = np.ndarray

CELLS = (PATCH + 2 * GUIDED_RIM) // LANES
"""Along each side of a patch; a cell is a vector wide, and as high."""


class Fit(NamedTuple):
    """By the cell's row and column, then channel, then guide."""

    products: Array
    weights: Array
    """1 for the channel itself, and for a guide minus its slope."""
    reliance: Array
    """Each guide's share in the prediction."""
    explained: Array
    """The share of the channel's bends that is predicted."""
    foreseen: Array
    """By channel alone: the share of its bends that the first repair had right already."""
    matrix: Array
    scales: Array


def make_fit(count: int, dtype: type[np.floating]) -> Fit:
    shape = CELLS, CELLS, count, count
    by_guide = np.zeros(shape), np.zeros(shape, dtype), np.zeros(shape, dtype)
    return Fit(
        *by_guide, np.zeros(shape[:3]), np.zeros(count), np.zeros(shape[2:]), np.zeros(count)
    )


@inline
def lane_sum(lanes: Vector, rows: Array) -> float:
    """Overwrites the start of the first row of `rows`."""
    lanes += slide(lanes, lanes, 8)
    lanes += slide(lanes, lanes, 4)
    lanes += slide(lanes, lanes, 2)
    store(rows, 0, 0, lanes + slide(lanes, lanes, 1))
    return float(rows[0, 0])


@helper
def sum_products(bends: Array, band: int, products: Array) -> None:
    """After a spare row, `bends` holds one band of cells of each channel in turn."""
    for cell in range(CELLS):
        for channel in range(products.shape[2]):
            for guide in range(channel + 1):
                total = spread(bends, 0)
                for line in range(1, LANES + 1):
                    own = load(bends, channel * LANES + line, cell * LANES)
                    total = fma(own, load(bends, guide * LANES + line, cell * LANES), total)
                products[band, cell, channel, guide] = lane_sum(total, bends)


@helper
def regress(fit: Fit, pooling: float, ridge: float, chance: float) -> None:
    """A neighbouring cell counts `pooling` times as much as the cell itself.

    Guides that explain less than `chance` are ignored, or each round would make more of a fluke.
    """
    products, weights, reliance, explained, foreseen, matrix, scales = fit
    count = len(scales)
    for band in range(CELLS):
        for cell in range(CELLS):
            _pool(products, band, cell, pooling, matrix)
            _correlate(matrix, scales, ridge)
            _invert(matrix)
            for channel in range(count):
                unexplained, total = 1 / matrix[channel, channel], 1e-12
                share = min(max(1 + ridge - unexplained, 0.0), 1.0)
                # The least-squares blend of two predictions: the guides' and the first repair's.
                heed = (1 - foreseen[channel]) / (1 - foreseen[channel] * share)
                heed *= max(1 - chance / share, 0.0) if share else 0.0
                explained[band, cell, channel] = heed * share
                for guide in range(count):
                    total += abs(matrix[channel, guide]) * (guide != channel)
                back = heed * unexplained / scales[channel] if scales[channel] else 0.0
                for guide in range(count):
                    entry = matrix[channel, guide]
                    weights[band, cell, channel, guide] = entry * back * scales[guide]
                    reliance[band, cell, channel, guide] = abs(entry) / total
                weights[band, cell, channel, channel] = 1


@inline
def _pool(products: Array, band: int, cell: int, pooling: float, matrix: Array) -> None:
    for channel in range(len(matrix)):
        for guide in range(channel + 1):
            matrix[channel, guide] = 0
    for y in range(max(band - 1, 0), min(band + 2, CELLS)):
        for x in range(max(cell - 1, 0), min(cell + 2, CELLS)):
            weight = (1.0 if y == band else pooling) * (1.0 if x == cell else pooling)
            for channel in range(len(matrix)):
                for guide in range(channel + 1):
                    matrix[channel, guide] += weight * products[y, x, channel, guide]


@inline
def _correlate(matrix: Array, scales: Array, ridge: float) -> None:
    """Units drop out. A channel that is flat, void or overflows here neither guides nor moves."""
    for channel in range(len(matrix)):
        energy = matrix[channel, channel]
        scales[channel] = 1 / np.sqrt(energy) if 1e-30 < energy < np.inf else 0.0
        matrix[channel, channel] = 1 + ridge
        for guide in range(channel):
            scale = scales[channel] * scales[guide]
            correlation = matrix[channel, guide] * scale if scale else 0.0
            matrix[channel, guide] = matrix[guide, channel] = correlation


@inline
def _invert(matrix: Array) -> None:
    """Gauss-Jordan in place. The ridge keeps every pivot well above zero."""
    for pivot in range(len(matrix)):
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1
        for column in range(len(matrix)):
            matrix[pivot, column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]

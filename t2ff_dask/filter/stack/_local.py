"""Statistics of a pixel's surroundings, and of its values over time. NaN stands for no value."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

CELL = 16
"""The side of the squares, counted from the image's corner, in which noise is measured."""
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_MAD_TO_SIGMA = 1.4826
_IQR_TO_SIGMA = 1 / 1.349
# Batcher's merge sort for eight values, after each pair is in order.
_NETWORK = (
    *((0, 2), (1, 3), (4, 6), (5, 7), (1, 2), (5, 6)),
    *((0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4), (5, 6)),
)

Pair = tuple[np.ndarray, np.ndarray]


def middle_of_pairs(pairs: list[Pair]) -> Pair:
    """The median and the inner range of four pairs of opposite neighbours.

    A pair that lacks one is dropped whole, or a slope would pass for a fault along every border.
    """
    values = []
    for first, second in pairs:
        values += [
            np.fmax(np.minimum(first, second), -np.inf),
            np.fmin(np.maximum(first, second), np.inf),
        ]
    for low, high in _NETWORK:
        pair = values[low], values[high]
        values[low], values[high] = np.minimum(*pair), np.maximum(*pair)
    span = values[6] - values[1]
    return (values[3] + values[4]) / 2, np.where(span < np.inf, span, values[4] - values[3])


def ring(plane: np.ndarray) -> Pair:
    """`middle_of_pairs` of each pixel's eight neighbours."""
    views = sliding_window_view(np.pad(plane, 1, constant_values=np.nan), plane.shape)
    return middle_of_pairs([(views[1 + y, 1 + x], views[1 - y, 1 - x]) for y, x in DIRECTIONS])


def beside(mask: np.ndarray) -> np.ndarray:
    """Where one of the eight neighbours is in `mask`."""
    return sliding_window_view(np.pad(mask, 1), mask.shape).sum((0, 1), np.uint8) > mask


def curvature(plane: np.ndarray) -> np.ndarray:
    """The residual from a quadratic surface through the eight neighbours."""
    padded = np.pad(plane, 1, constant_values=np.nan)
    across = padded[:, 1:-1] - (padded[:, :-2] + padded[:, 2:]) / 2
    return across[1:-1] - (across[:-2] + across[2:]) / 2


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis. NumPy's nanquantile loops over the other axes in Python."""
    ordered = np.sort(values)
    last = np.maximum(np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(ordered, np.rint(share * last).astype(np.intp), -1)[..., 0]


def background(plane: np.ndarray, reach: int) -> np.ndarray:
    """A median along rows, then columns: it ignores lines and clusters up to `reach` wide."""
    for _ in range(2):
        padded = np.pad(plane, ((0, 0), (reach, reach)), constant_values=np.nan)
        plane = quantile(sliding_window_view(padded, 2 * reach + 1, axis=1), 0.5).T
    return plane


def around(plane: np.ndarray, where: np.ndarray, reach: int, share: float) -> np.ndarray:
    """A quantile of the window about each pixel of the mask `where`; elsewhere NaN."""
    side = 2 * reach + 1
    windows = sliding_window_view(np.pad(plane, reach, constant_values=np.nan), (side, side))
    found = np.full(plane.shape, np.nan, np.float32)
    for top in range(0, len(plane), 4 * CELL):  # in bands, as the mask may be full
        band = slice(top, top + 4 * CELL)
        chosen = windows[band][where[band]].reshape(-1, side * side)
        found[band][where[band]] = quantile(chosen, share)
    return found


def cells(plane: np.ndarray) -> np.ndarray:
    """The values of each cell along a last axis. A cell cut by the edge borrows from inside."""
    padded = np.pad(plane, [(0, -side % CELL) for side in plane.shape], mode="reflect")
    rows, columns = (side // CELL for side in padded.shape)
    return padded.reshape(rows, CELL, columns, CELL).swapaxes(1, 2).reshape(rows, columns, -1)


def at_pixels(per_cell: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return per_cell.repeat(CELL, 0).repeat(CELL, 1)[: shape[0], : shape[1]]


def in_cell(plane: np.ndarray, share: float = 0.5) -> np.ndarray:
    """A quantile of each pixel's cell."""
    return at_pixels(quantile(cells(plane), share), plane.shape)


def sigma_in_cell(residual: np.ndarray) -> np.ndarray:
    return _MAD_TO_SIGMA * in_cell(np.abs(residual))


def sigma_around(residual: np.ndarray, where: np.ndarray, reach: int) -> np.ndarray:
    return _MAD_TO_SIGMA * around(np.abs(residual), where, reach, 0.5)


def over_time(frames: np.ndarray) -> Pair:
    """Each pixel's mean and sigma, both from the middle half of its values."""
    ordered = np.sort(frames, axis=0)
    count = np.count_nonzero(ordered == ordered, axis=0)
    first = (count + 1) // 4
    last = np.maximum(count - 1 - first, 0)
    total = np.zeros(frames.shape[1:])
    for rank, values in enumerate(ordered):
        np.add(total, values, out=total, where=(first <= rank) & (rank <= last))
    low, high = (np.take_along_axis(ordered, rank[None], 0)[0] for rank in (first, last))
    return (total / (last - first + 1)).astype(np.float32), (high - low) * _IQR_TO_SIGMA

"""Find where an image changed, reading a bounded number of pixels however large it is."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from t2ff_dask.api import Box, FinishedImage, Grid, Shape, shape_of, shifted, size_of, start_of
from t2ff_dask.report._pictures import colour_axis

CROP_SIDE = 256
MOST_CROPS = 4
COMPARED_PIXELS = 2**25
_PIECE_SIDE = 2048
_BUSIEST_BLOCKS = 1024
_MAP_CELLS = 128
_SMALLEST_CELL = 8
_CROP_STEP = 32


@dataclass(frozen=True)
class Changes:
    density: np.ndarray
    """The share of pixels repaired, over all planes, on a coarse grid across the image."""
    is_per_block: bool
    """Too much changed to compare it all, so the map is as coarse as the blocks."""
    crops: list[Box]
    """Boxes on single planes, the most changed first."""


class _DensityMap:
    def __init__(self, result: FinishedImage) -> None:
        self._axes, shape = result.outline.image_axes, result.outline.shape
        sides = [shape[axis] for axis in self._axes]
        cell = max(math.ceil(max(sides) / _MAP_CELLS), _SMALLEST_CELL)
        self._edges = [
            np.linspace(0, side, math.ceil(side / cell) + 1).round().astype(int) for side in sides
        ]
        self._planes = math.prod(shape) // math.prod(sides)
        self._counts = np.zeros([len(edges) - 1 for edges in self._edges])

    def spread(self, box: Box, count: int) -> None:
        """Add `count` repairs, evenly over `box`."""
        (rows, heights), (columns, widths) = self._overlaps(box)
        areas = np.outer(heights, widths)
        self._counts[rows, columns] += areas * (count / areas.sum())

    def add(self, box: Box, planes: np.ndarray) -> None:
        """Add the repairs flagged in the (N, H, W) `planes` of `box`."""
        (rows, heights), (columns, widths) = self._overlaps(box)
        starts = (np.cumsum(lengths) - lengths for lengths in (heights, widths))
        self._counts[rows, columns] += _binned(planes, *starts).sum(axis=0)

    def shares(self) -> np.ndarray:
        return self._counts / np.outer(*map(np.diff, self._edges)) / self._planes

    def _overlaps(self, box: Box) -> Iterator[tuple[slice, np.ndarray]]:
        """Per image axis: the cells that `box` touches, and by how many pixels."""
        for axis, edges in zip(self._axes, self._edges, strict=True):
            lengths = np.diff(edges.clip(box[axis].start, box[axis].stop))
            touched = np.flatnonzero(lengths)
            yield slice(touched[0], touched[-1] + 1), lengths[touched]


def find_changes(result: FinishedImage) -> Changes:
    """The ledger's counts say which blocks are worth comparing with the source."""
    coarse, fine = _DensityMap(result), _DensityMap(result)
    busiest, is_all = _busiest_blocks(result, coarse)
    if not result.knows_changes or not busiest:
        centres = [_crop_around(result, _centre(box)) for box in busiest[:MOST_CROPS]]
        return Changes(coarse.shares(), bool(busiest), _apart(centres))
    is_all = is_all and sum(map(size_of, busiest)) <= COMPARED_PIXELS
    candidates: list[tuple[int, int, Box]] = []
    for piece in _pieces(busiest, result.outline.image_axes):
        changed = np.moveaxis(result.changed(piece), result.outline.image_axes, (-2, -1))
        planes = changed.reshape(-1, *changed.shape[-2:])
        fine.add(piece, planes)
        ranked = enumerate(_busiest_crops(result, piece, planes))
        candidates += [(rank, -count, box) for rank, (count, box) in ranked]
    # Each piece's best comes before any second best, so that the crops show different places.
    crops = _apart(box for _, _, box in sorted(candidates))
    return Changes((fine if is_all else coarse).shares(), not is_all, crops)


def _busiest_blocks(result: FinishedImage, density: _DensityMap) -> tuple[list[Box], bool]:
    """Blocks with repairs, the most first, and whether that is all of them. Fills `density`."""
    heap: list[tuple[int, Shape, Box]] = []
    found = 0
    for box, count in result.block_counts():
        if count:
            found += 1
            density.spread(box, count)
            heapq.heappush(heap, (count, start_of(box), box))
            if len(heap) > _BUSIEST_BLOCKS:
                heapq.heappop(heap)
    return [box for _, _, box in sorted(heap, reverse=True)], found == len(heap)


def _pieces(blocks: list[Box], image_axes: tuple[int, int]) -> Iterator[Box]:
    """The blocks in parts that are safe to hold, until the budget is spent."""
    budget = COMPARED_PIXELS
    for block in blocks:
        shape = shape_of(block)
        step = [min(side, _PIECE_SIDE) if a in image_axes else 1 for a, side in enumerate(shape)]
        for axis in reversed(range(len(shape))):
            if axis not in image_axes:
                step[axis] = min(shape[axis], _PIECE_SIDE**2 // math.prod(step))
        for part in Grid(shape, tuple(step)):
            if budget <= 0:
                return
            budget -= size_of(part)
            yield shifted(part, start_of(block))


def _binned(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Count flags in the cells that begin at `rows` and `columns`."""
    return np.add.reduceat(np.add.reduceat(planes, columns, axis=2, dtype=np.int32), rows, axis=1)


def _busiest_crops(
    result: FinishedImage, piece: Box, planes: np.ndarray
) -> Iterator[tuple[int, Box]]:
    """The crops of `piece` with the most changes, and their counts."""
    bins = _binned(planes, *(np.arange(0, side, _CROP_STEP) for side in planes.shape[1:]))
    reach = [min(CROP_SIDE // _CROP_STEP, side) for side in bins.shape[1:]]
    windows = np.lib.stride_tricks.sliding_window_view(bins, reach, axis=(1, 2))
    totals = windows.sum(axis=(-2, -1))
    axes = result.outline.image_axes
    stack = [1 if axis in axes else side for axis, side in enumerate(shape_of(piece))]
    for _ in range(MOST_CROPS):
        plane, row, column = np.unravel_index(totals.argmax(), totals.shape)
        if not (count := int(totals[plane, row, column])):
            return
        position = np.add(start_of(piece), np.unravel_index(plane, stack))
        position[list(axes)] += np.array([row, column]) * _CROP_STEP + CROP_SIDE // 2
        yield count, _crop_around(result, position.tolist())
        near_rows = slice(max(row - reach[0] + 1, 0), row + reach[0])
        totals[plane, near_rows, max(column - reach[1] + 1, 0) : column + reach[1]] = 0


def _centre(box: Box) -> list[int]:
    return [(span.start + span.stop - 1) // 2 for span in box]


def centre_crop(result: FinishedImage) -> Box:
    return _crop_around(result, _centre(tuple(slice(0, side) for side in result.outline.shape)))


def _crop_around(result: FinishedImage, position: list[int]) -> Box:
    box = [slice(index, index + 1) for index in position]
    for axis in result.outline.image_axes:
        length = result.outline.shape[axis]
        start = max(min(position[axis] - CROP_SIDE // 2, length - CROP_SIDE), 0)
        box[axis] = slice(start, min(start + CROP_SIDE, length))
    return _in_colour(result, tuple(box))


def _in_colour(result: FinishedImage, box: Box) -> Box:
    """A box on one plane, widened to red, green and blue if it is one of them."""
    entry = result.entry
    axis = colour_axis(entry["shape"], entry["settings"]["channel_axes"], entry["channel_names"])
    if axis is None or box[axis].start >= 3:
        return box
    return (*box[:axis], slice(0, 3), *box[axis + 1 :])


def _apart(boxes: Iterable[Box]) -> list[Box]:
    """The first few boxes that mostly show something new."""
    chosen: list[Box] = []
    fresh = (box for box in boxes if all(4 * _shared(box, seen) <= size_of(box) for seen in chosen))
    for box in itertools.islice(fresh, MOST_CROPS):
        chosen.append(box)
    return chosen


def _shared(first: Box, second: Box) -> int:
    spans = zip(first, second, strict=True)
    return math.prod(max(min(a.stop, b.stop) - max(a.start, b.start), 0) for a, b in spans)

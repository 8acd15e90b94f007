"""The tiles of a Zarr array in the order of a TIFF file, read a little ahead of their use."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from t2ff_dask.formats.arrays import SegmentCache
from t2ff_dask.formats.output import OutputArray

_TILE_SIDE = 512
_READ_SIDE = 1024
_READ_BYTES = 4 * 2**20
_READS_AHEAD = 4
_CACHE_BYTES = 96 * 2**20

Corner = tuple[int, ...]


class Tiles:
    """`order` lists the array's axes as the file has them, and `letters` names them."""

    def __init__(self, array: OutputArray, order: Sequence[int], letters: str) -> None:
        self._array, self._order, self._y = array, order, letters.index("y")
        self._shape = [array.shape[axis] for axis in order]
        y, plane = self._y, slice(self._y, self._y + 2)
        self.dtype = array.dtype
        self.tile = tuple(min(_TILE_SIDE, -(-n // 16) * 16) for n in self._shape[plane])
        stacked = y - ("s" in letters[:y])
        self.file_shape = (math.prod(self._shape[:stacked]), *self._shape[stacked:])
        # Whole chunks are read, so that the tiles and planes that share one decode it once.
        self._block = [array.chunks[axis] for axis in order]
        self._block[y:] = [
            -(-max(side, _READ_SIDE) // _TILE_SIDE) * _TILE_SIDE for side in self._block[plane]
        ] + self._shape[y + 2 :]
        self._block[y + 1] *= max(1, _READ_BYTES // (math.prod(self._block) * self.dtype.itemsize))
        self._cache = SegmentCache()
        self._is_one_read = all(n <= side for n, side in zip(self._shape, self._block, strict=True))

    def __iter__(self) -> Iterator[np.ndarray]:
        steps = [1] * self._y + list(self.tile)
        corners = itertools.product(*map(range, [0] * len(steps), self._shape, steps))
        runs = ((cell, list(inside)) for cell, inside in itertools.groupby(corners, self._cell))
        if self._is_one_read:
            yield from self._cut(*next(runs))
            return
        waiting: deque[Future[list[np.ndarray]]] = deque()
        with ThreadPoolExecutor(2) as pool:
            for run in runs:
                waiting.append(pool.submit(self._cut, *run))
                if len(waiting) > _READS_AHEAD:
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()

    def _cell(self, corner: Corner) -> Corner:
        return tuple(at // side * side for at, side in zip(corner, self._block, strict=False))

    def _cut(self, cell: Corner, corners: list[Corner]) -> list[np.ndarray]:
        [(_, block)] = self._cache.fetch(0, [cell], self._read, _CACHE_BYTES)
        tiles = []
        for corner in corners:
            *plane, row, column = (at - start for at, start in zip(corner, cell, strict=True))
            tile = block[tuple(plane)][row : row + self.tile[0], column : column + self.tile[1]]
            tiles.append(tile.copy())  # a view that waits to be encoded would hold its whole block
        return tiles

    def _read(self, cell: Corner) -> np.ndarray:
        key = [slice(None)] * len(self._order)
        for axis, start, side in zip(self._order, cell, self._block, strict=False):
            key[axis] = slice(start, start + side)
        return self._array.read(tuple(key)).transpose(self._order)

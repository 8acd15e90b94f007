"""The tiles of a Zarr array in the order of a TIFF file, compressed ahead of their use."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import imagecodecs
import numpy as np

from t2ff_dask.formats.arrays import SegmentCache
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.support import usable_cores

_TILE_SIDE = 512
_READ_SIDE = 1024
_READ_BYTES = 4 * 2**20
_MOST_THREADS = 8
_CACHE_BYTES = 96 * 2**20

Corner = tuple[int, ...]


class Tiles:
    """`order` lists the array's axes as the file has them, and `letters` names them."""

    def __init__(self, array: OutputArray, order: Sequence[int], letters: str) -> None:
        self._array, self._order, self._y = array, order, letters.index("y")
        self._shape = [array.shape[axis] for axis in order]
        y, plane = self._y, slice(self._y, self._y + 2)
        self.dtype = array.dtype.newbyteorder("<")
        self.has_predictor = self.dtype.kind in "iu" and self.dtype.itemsize <= 2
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

    def __iter__(self) -> Iterator[bytes]:
        steps = [1] * self._y + list(self.tile)
        corners = itertools.product(*map(range, [0] * len(steps), self._shape, steps))
        runs = ((cell, list(inside)) for cell, inside in itertools.groupby(corners, self._cell))
        if self._is_one_read:
            yield from self._cut(*next(runs))
            return
        waiting: deque[Future[list[bytes]]] = deque()
        threads = min(usable_cores(), _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            for run in runs:
                waiting.append(pool.submit(self._cut, *run))
                if len(waiting) > 2 * threads:
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()

    def _cell(self, corner: Corner) -> Corner:
        return tuple(at // side * side for at, side in zip(corner, self._block, strict=False))

    def _cut(self, cell: Corner, corners: list[Corner]) -> list[bytes]:
        [(_, block)] = self._cache.fetch(0, [cell], self._read, _CACHE_BYTES)
        tiles = []
        for corner in corners:
            *plane, row, column = (at - start for at, start in zip(corner, cell, strict=True))
            tile = block[tuple(plane)][row : row + self.tile[0], column : column + self.tile[1]]
            tiles.append(self._encoded(tile))
        return tiles

    def _encoded(self, pixels: np.ndarray) -> bytes:
        """Here and not in tifffile, whose threads rest while it gathers and writes each batch."""
        tile = np.zeros((*self.tile, *pixels.shape[2:]), self.dtype)
        tile[: pixels.shape[0], : pixels.shape[1]] = pixels
        if self.has_predictor:
            tile[:, 1:] = np.diff(tile, axis=1)
        return bytes(imagecodecs.deflate_encode(tile.tobytes(), 1))

    def _read(self, cell: Corner) -> np.ndarray:
        key = [slice(None)] * len(self._order)
        for axis, start, side in zip(self._order, cell, self._block, strict=False):
            key[axis] = slice(start, start + side)
        return self._array.read(tuple(key)).transpose(self._order)

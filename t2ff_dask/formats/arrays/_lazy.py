"""`Pixels` as a dask array."""

import numpy as np
from dask.array import Array, from_array

from t2ff_dask.formats.model import Pixels
from t2ff_dask.support import refuse_query_planning


def lazy_array(pixels: Pixels, chunks: str | tuple[int | tuple[int, ...], ...]) -> Array:
    refuse_query_planning()
    meta = np.empty((0,) * len(pixels.shape), pixels.dtype)
    # Unnamed, so that dask never takes an overwritten result for the one it replaced.
    return from_array(_Indexable(pixels), chunks, name=False, fancy=False, meta=meta)


class _Indexable:
    """`Pixels` that also take integers and strides, which dask hands down from later indexing."""

    def __init__(self, pixels: Pixels) -> None:
        self._pixels, self.ndim = pixels, len(pixels.shape)
        self.shape, self.dtype, self.chunks = pixels.shape, pixels.dtype, pixels.chunks

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        box: list[slice] = []
        within: list[int | slice] = []
        for axis, length in enumerate(self.shape):
            taken = range(length)[key[axis]] if axis < len(key) else range(length)
            if isinstance(taken, int):
                box.append(slice(taken, taken + 1))
                within.append(0)
            else:
                ends = sorted((taken[0], taken[-1])) if taken else (0, -1)
                box.append(slice(ends[0], ends[1] + 1))
                within.append(slice(None, None, taken.step))
        return self._pixels[tuple(box)][tuple(within)]

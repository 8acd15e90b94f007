"""Present files and arrays alike as images that are read box by box."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Image, Selection
from t2ff_dask.pipeline.arrays import nodata_of
from t2ff_dask.pipeline.plan import Box, Shape

_EVERYTHING = Selection()


def is_location(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def open_images(
    item: Any, selection: Selection = _EVERYTHING, storage_options: Mapping[str, Any] | None = None
) -> tuple[Image, ...]:
    if is_location(item):
        return open_source(os.fspath(item), selection, storage_options).images
    if hasattr(item, "data_vars"):
        raise InputError("A Dataset may hold many images. Give one of them: dataset[name].")
    if hasattr(item, "dims"):
        pixels = _ArrayPixels(item.variable, np.asarray)
        return (Image("", pixels, tuple(map(str, item.dims)), nodata=nodata_of(item)),)
    array = item if hasattr(item, "shape") else np.asarray(item)
    valid = _ArrayPixels(array, _unmasked) if np.ma.isMaskedArray(array) else None
    dims = tuple(f"dim_{axis}" for axis in range(len(array.shape)))
    return (Image("", _ArrayPixels(array, np.asarray), dims, valid=valid),)


@dataclass(frozen=True)
class _ArrayPixels:
    array: Any
    load: Callable[[Any], np.ndarray]

    @property
    def shape(self) -> Shape:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    @property
    def chunks(self) -> Shape:
        return self.shape

    def __getitem__(self, box: Box, /) -> np.ndarray:
        return self.load(self.array[box])


def _unmasked(part: Any) -> np.ndarray:
    return ~np.ma.getmaskarray(part)

"""Present files and arrays alike as images that are read, and tried out, box by box."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeGuard, Unpack, cast

import numpy as np

from t2ff_dask import filter as filtering
from t2ff_dask.errors import InputError, T2ffWarning
from t2ff_dask.filter.model import Layout, Options, Settings, fills_as_nan, guided_side
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import redact
from t2ff_dask.keywords import Location, PreviewKeywords
from t2ff_dask.pipeline import arrays
from t2ff_dask.pipeline.model import Request
from t2ff_dask.pipeline.plan import (
    Box,
    Grid,
    Shape,
    layout_of,
    read_box,
    relative,
    settle_image,
    shape_of,
    shifted,
    start_of,
    widened,
)

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Input:
    """One image of a file or array, and the options that it would be filtered with."""

    image: Image
    options: Options

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.image, self.options)

    @cached_property
    def settings(self) -> Settings:
        """As a run would settle them. Reads the sample."""
        return settle_image(self.image, self.options)

    def read(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """The pixels of `box`, and which are real: not nodata, masked or transparent."""
        pixels, valid = read_box(self.image, box)
        pixels = pixels.astype(self.layout.dtype.newbyteorder("="), copy=False)
        real = real_pixels(pixels, self.image.nodata)
        if valid is not None:
            real &= valid != 0
        if self.layout.alpha is not None:
            axis, index = self.layout.alpha
            real &= self.image.pixels[(*box[:axis], slice(index, index + 1), *box[axis + 1 :])] != 0
        return pixels, real

    def filtered(self, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pixels of `box` before and after a run, and which it would repair."""
        layout, shape = self.settings.layout, shape_of(box)
        side = guided_side(layout, max(shape)) if layout.guided else max(shape)
        step = tuple(side if axis in layout.image_axes else n for axis, n in enumerate(shape))
        before, after, repaired = (np.empty(shape, kind) for kind in (*[layout.dtype] * 2, bool))
        for part in Grid(shape, step):
            before[part], after[part], repaired[part] = self._filtered(shifted(part, start_of(box)))
        return before, after, repaired

    def _filtered(self, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        settings, layout = self.settings, self.settings.layout
        y, x = layout.image_axes
        depth = tuple(
            length if axis in layout.whole_axes else settings.halo * (axis in (y, x))
            for axis, length in enumerate(layout.shape)
        )
        window = widened(box, depth, layout.shape)
        pixels, valid = read_box(self.image, window)
        core = relative(box, window)
        after, state = filtering.filter_block(
            pixels, settings, start_of(window), valid, (core[y], core[x])
        )
        shown = tuple(slice(None) if axis in (y, x) else span for axis, span in enumerate(core))
        return pixels[core], after[shown], state[shown] == filtering.REPAIRED


def open_inputs(item: object, **options: Unpack[PreviewKeywords]) -> list[Input]:
    """The images of a file, or the one that an array is."""
    request = Request.from_keywords(**options)
    if not is_location(item):
        return [Input(_as_image(item), request.options)]
    source = open_source(os.fspath(item), request.selection, request.storage_options)
    for warning in source.warnings:
        warnings.warn(f"{label_of(item)}: {warning}", T2ffWarning, stacklevel=3)
    return [Input(image, request.options) for image in source.images]


def is_location(item: object) -> TypeGuard[Location]:
    return isinstance(item, str | os.PathLike)


def label_of(location: Location) -> str:
    """A path or URL, less any secret in it."""
    return redact(os.fspath(location))


def real_pixels(pixels: np.ndarray, nodata: float | None) -> np.ndarray:
    """False at nodata, NaN, infinities and the fill values that files leave undeclared."""
    finite = np.isfinite(fills_as_nan(pixels))
    return finite if nodata is None else finite & (pixels != nodata)


def _as_image(item: object) -> Image:
    if hasattr(item, "data_vars"):
        raise InputError("A Dataset may hold many images. Give one of them: dataset[name].")
    if hasattr(item, "dims"):
        labelled = cast("xr.DataArray", item)
        image, hidden = arrays.described(labelled)
        pixels = _ArrayPixels(labelled.variable, np.asarray, image.pixels.dtype)
        shown = None if hidden is None else _ArrayPixels(~hidden, np.asarray, np.dtype(bool))
        return replace(image, name="", pixels=pixels, valid=shown)
    array = cast(_Array, item if hasattr(item, "shape") else np.asarray(item))
    is_masked = np.ma.isMaskedArray(getattr(array, "_meta", array))  # dask keeps a specimen there
    valid = _ArrayPixels(array, _unmasked, np.dtype(bool)) if is_masked else None
    dims = tuple(f"dim_{axis}" for axis in range(len(array.shape)))
    return Image("", _ArrayPixels(array, np.asarray, np.dtype(array.dtype)), dims, valid=valid)


class _Array(Protocol):
    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, box: Box, /) -> object: ...


@dataclass(frozen=True)
class _ArrayPixels:
    array: _Array
    load: Callable[[object], np.ndarray]
    dtype: np.dtype
    """Of the values, which netCDF's `_Unsigned` stores in the signed type."""

    @property
    def shape(self) -> Shape:
        return tuple(self.array.shape)

    @property
    def chunks(self) -> Shape:
        return self.shape

    def __getitem__(self, box: Box, /) -> np.ndarray:
        return self.load(self.array[box]).astype(self.dtype, copy=False)


def _unmasked(part: object) -> np.ndarray:
    return ~np.ma.getmaskarray(np.asanyarray(part.compute() if hasattr(part, "compute") else part))

"""Read boxes of one finished image, before and after, all in the source's axis order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from t2ff_dask.errors import RunError
from t2ff_dask.formats import open_result
from t2ff_dask.formats.model import Pixels
from t2ff_dask.formats.storage import Store
from t2ff_dask.pipeline.plan import Box, Outline, Shape, in_source_order, shape_of
from t2ff_dask.pipeline.record import is_tiff
from t2ff_dask.report._pictures import as_picture, colour_axis, differing


@dataclass(frozen=True)
class Layer:
    """One array of the output: the image, its mask or a pyramid level."""

    shape: Shape
    chunks: Shape
    dtype: Any
    """Of the values, which netCDF's `_Unsigned` stores in the signed type."""
    fetch: Callable[[Box], np.ndarray]
    store: Store

    def __getitem__(self, box: Box) -> np.ndarray:
        try:
            return self.fetch(box).astype(self.dtype, copy=False)
        except (RuntimeError, ValueError) as error:  # each codec has its own way to fail
            raise RunError(
                f"{self.store} cannot be decoded ({error}). Run `t2ff verify` on it."
            ) from error


@dataclass(frozen=True)
class Result:
    """Image `number` of an output, with its provenance `entry` and its source, if at hand."""

    store: Store
    number: int
    entry: Mapping[str, Any]
    before: Pixels | None

    @cached_property
    def outline(self) -> Outline:
        return Outline.from_dict(self.entry)

    @cached_property
    def after(self) -> Layer:
        return self._open(self.outline.target.path, self.entry["dtype"])

    @cached_property
    def mask(self) -> Layer | None:
        path = self.outline.target.mask_path
        return self._open(path, np.uint8) if path and not is_tiff(self.store) else None

    @property
    def levels(self) -> list[Layer]:
        """The image and its pyramid, from fine to coarse."""
        pyramid = () if is_tiff(self.store) else self.outline.target.levels
        return [self.after, *(self._open(level.path, self.after.dtype) for level in pyramid)]

    @property
    def nodata(self) -> float | None:
        value = self.entry["settings"]["nodata"]
        return None if isinstance(value, str) else value

    @property
    def knows_changes(self) -> bool:
        return self.before is not None or self.mask is not None

    def changed(self, box: Box) -> np.ndarray:
        if self.mask is not None:
            return self.mask[box] != 0
        assert self.before is not None
        return differing(self.before[box], self.after[box])

    def in_colour(self, box: Box) -> Box:
        """A box on one plane, widened to red, green and blue if it is one of them."""
        entry, channel_axes = self.entry, self.entry["settings"]["channel_axes"]
        axis = colour_axis(entry["shape"], channel_axes, entry["channel_names"])
        if axis is None or box[axis].start >= 3:
            return box
        return (*box[:axis], slice(0, 3), *box[axis + 1 :])

    def as_picture(self, pixels: np.ndarray) -> np.ndarray:
        return as_picture(pixels, self.outline.image_axes)

    def _open(self, path: str, dtype: Any) -> Layer:
        outline = self.outline
        if is_tiff(self.store):
            lazy = open_result(self.store.location, path, self.store.options).data
            return Layer(outline.shape, lazy.chunksize, dtype, partial(_compute, lazy), self.store)
        try:
            array = self.store.array(path)
        except (FileNotFoundError, ValueError) as error:
            raise RunError(f"{self.store} has lost {path}. Run `t2ff verify` on it.") from error
        shape, chunks = (
            in_source_order(sides, outline.target, len(outline.shape))
            for sides in (array.shape, array.chunks)
        )
        return Layer(shape, chunks, dtype, partial(_read_stored, array, outline), self.store)


def _compute(lazy: Any, box: Box) -> np.ndarray:
    return np.asarray(lazy[box].compute(scheduler="threads"))


def _read_stored(array: Any, outline: Outline, box: Box) -> np.ndarray:
    stored = array[outline.stored_box(box)]
    order = np.argsort([-1 if axis is None else axis for axis in outline.target.axes])
    return stored.transpose(order).reshape(shape_of(box))

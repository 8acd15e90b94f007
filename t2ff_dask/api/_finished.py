"""Read boxes of a finished job, before and after, all in the source's axis order."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from t2ff_dask.errors import IncompleteOutputError, InputError, RunError, T2ffError
from t2ff_dask.filter.model import phase_names
from t2ff_dask.formats import open_result, open_source
from t2ff_dask.formats.model import Pixels, Source
from t2ff_dask.formats.storage import Store, is_url, redact
from t2ff_dask.keywords import Location
from t2ff_dask.pipeline.model import ImageRecord, Request
from t2ff_dask.pipeline.plan import Box, Outline, Shape, in_source_order, shape_of
from t2ff_dask.pipeline.record import block_counts, is_complete, is_tiff, locate

if TYPE_CHECKING:
    import dask.array as da
    import zarr


@dataclass(frozen=True)
class Layer:
    """One array of the output: the image, its mask or a pyramid level."""

    shape: Shape
    chunks: Shape
    dtype: npt.DTypeLike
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
class FinishedImage:
    """Image `number` of an output, with its provenance `entry` and its source, if at hand."""

    store: Store
    number: int
    entry: ImageRecord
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
    def channel_names(self) -> list[str]:
        """A name for each count of `repaired_per_channel`, or none. A mosaic counts by phase."""
        names, counts = self.entry["channel_names"], len(self.entry["repaired_per_channel"])
        channels = math.prod(self.entry["shape"][a] for a in self.entry["settings"]["channel_axes"])
        is_named = len(names) == channels
        if counts == channels:
            return names if is_named else []
        return phase_names(names if is_named else [str(number) for number in range(channels)])

    @property
    def knows_changes(self) -> bool:
        return self.before is not None or self.mask is not None

    def changed(self, box: Box) -> np.ndarray:
        if self.mask is not None:
            return self.mask[box] != 0
        assert self.before is not None
        return differing(self.before[box], self.after[box])

    def block_counts(self) -> Iterator[tuple[Box, int]]:
        """Each block, and how many of its pixels were repaired."""
        return block_counts(self.store.location, self.number, self.store.options)

    def _open(self, path: str, dtype: npt.DTypeLike) -> Layer:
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


class FinishedJob:
    """A complete output, and the way to the source that it was made from."""

    def __init__(self, dest: Location, storage_options: Mapping[str, object] | None) -> None:
        self.store, self.provenance = locate(dest, storage_options)
        self._storage_options = storage_options
        if not is_complete(self.provenance):
            raise IncompleteOutputError(
                f"{self.store} is not finished. Repeat its `t2ff denoise` command, then ask for "
                "the report."
            )

    def images(self, source: Source | None) -> list[FinishedImage]:
        return [
            FinishedImage(
                self.store, number, entry, source.images[number].pixels if source else None
            )
            for number, entry in enumerate(self.provenance["images"])
        ]

    def source_holds(self, path: Path, given: Location | None) -> bool:
        """Does `path` lie in the source, where it was or where it is said to be now?"""
        places = [self.provenance["source"]["location"], *([os.fspath(given)] if given else [])]
        return any(
            path.resolve().is_relative_to(Path(place).resolve())
            for place in places
            if not is_url(place)
        )

    def find_source(self, given: Location | None) -> tuple[Source | None, str | None]:
        """The source if it can be trusted to show "before", and what is amiss with it."""
        recorded = self.provenance["source"]
        selection = Request.from_keywords(**recorded["selection"]).selection
        try:
            source = open_source(given or recorded["location"], selection, self._storage_options)
        except (T2ffError, OSError) as error:
            if given:
                raise
            gone = isinstance(error, FileNotFoundError)
            return None, "has moved" if gone else f"cannot be opened ({error})"
        entries = self.provenance["images"]
        found = [(list(image.pixels.shape), image.pixels.dtype.name) for image in source.images]
        fits = found == [(entry["shape"], np.dtype(entry["dtype"]).name) for entry in entries]
        if fits and recorded["fingerprint"] in (source.fingerprint, source.former_fingerprint):
            return source, None
        if not given:
            return None, "has changed since the run"
        if not fits:
            raise InputError(
                f"{redact(source.location)} is not this output's source: its shape or dtype "
                f"differs. Give the file that was at {recorded['location']}."
            )
        return (
            source,
            f"comes from {redact(source.location)}, whose fingerprint is not the recorded one",
        )


def differing(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    changed = before != after
    return changed & ~np.isnan(before) if before.dtype.kind == "f" else changed


def _compute(lazy: "da.Array", box: Box) -> np.ndarray:
    return np.asarray(lazy[box].compute(scheduler="threads"))


def _read_stored(array: "zarr.Array", outline: Outline, box: Box) -> np.ndarray:
    stored = np.asarray(array[outline.stored_box(box)])
    order = np.argsort([-1 if axis is None else axis for axis in outline.target.axes])
    return stored.transpose(order).reshape(shape_of(box))

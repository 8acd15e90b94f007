"""Read windows of a raster through GDAL, from any thread, in bounded memory."""

from __future__ import annotations

import contextlib
import math
import threading
import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.formats.geo._handle import GeoFile

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_SLAB_BYTES = 2**25
_RAW_SLAB_BYTES = 2**22
_STRIP_CACHE_BYTES = 2**27
_IDLE_HANDLES = 2
# Their rows are stored as they are, so reading one again costs less than keeping it.
_RAW_DRIVERS = {
    *("ENVI", "EHdr", "VICAR", "ISIS2", "ISIS3", "PDS", "PDS4", "ERS", "PAux", "GenBin"),
    *("ISCE", "ROI_PAC", "RRASTER", "LAN", "PNM", "SAGA", "RST"),
}

_pool = threading.Lock()
_idle: list[_Handle] = []


@dataclass(eq=False)
class _Handle:
    owner: str
    dataset: DatasetReader
    rows: set[int] = field(default_factory=set)
    """The rows of blocks that GDAL has decoded, and keeps until the dataset is closed."""


def _take(handle: _Handle) -> None:
    with contextlib.suppress(ValueError):
        _idle.remove(handle)


def _release(owner: str) -> None:
    """Drop the datasets of a source that is gone. No lock: garbage is collected at any moment."""
    for handle in [handle for handle in _idle if handle.owner == owner]:
        _take(handle)


class GeoPixels:
    """The bands as (y, x) or (band, y, x), or the masks of the first `masks` bands. See `Pixels`.

    GDAL's cache grows to a share of the machine's memory and is the whole process's to set, so it
    is bounded here by closing datasets. Only strips are worth keeping between reads.
    """

    def __init__(self, file: GeoFile, dataset: DatasetReader, masks: int = 0) -> None:
        self._file, self._is_mask, self._token = file, masks > 0, uuid.uuid4().hex
        stored = {name.replace("complex_int16", "complex64") for name in dataset.dtypes}
        self.dtype = np.dtype("uint8") if masks else np.result_type(*stored)
        self._is_mixed = len(stored) > 1
        count = masks or dataset.count
        interleave = dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE", "")
        together = count if interleave.upper() == "PIXEL" else 1
        rank = 2 if count == 1 else 3
        self.shape: tuple[int, ...] = (count, *dataset.shape)[-rank:]
        self.chunks: tuple[int, ...] = (together, *dataset.block_shapes[0])[-rank:]
        self.block_bytes = math.prod(self.chunks) * self.dtype.itemsize
        is_striped = self.chunks[-1] == dataset.width
        size = math.prod(self.shape) * self.dtype.itemsize
        self._is_raw = dataset.driver in _RAW_DRIVERS
        keeps = is_striped and size > _SLAB_BYTES and not (file.remote or self._is_raw)
        self.cache_bytes = _IDLE_HANDLES * min(size, _STRIP_CACHE_BYTES) if keeps else 0
        weakref.finalize(self, _release, self._token)

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        spans = [range(*span.indices(n)) for span, n in zip(key, self.shape, strict=True)]
        bands, rows, columns = [range(1), *spans][-3:]
        values = np.empty((len(bands), len(rows), len(columns)), self.dtype)
        height, width = self.chunks[-2:]
        decoded = max(len(bands), math.prod(self.chunks[:-2])) * max(len(columns), width)
        room = _RAW_SLAB_BYTES if self._is_raw else _SLAB_BYTES
        step = height * max(1, room // (decoded * height * self.dtype.itemsize))
        for top in range(rows.start - rows.start % height, rows.stop, step) if values.size else ():
            slab = range(max(top, rows.start), min(top + step, rows.stop))
            window = ((slab.start, slab.stop), (columns.start, columns.stop))
            out = values[:, slab.start - rows.start : slab.stop - rows.start]
            with self._kept(slab, bands) if self.cache_bytes else self._file.opened() as dataset:
                read = dataset.read_masks if self._is_mask else dataset.read
                if self._is_mixed:  # rasterio reads only bands of one type together
                    for band, plane in zip(bands, out, strict=True):
                        plane[...] = read(band + 1, window=window)
                else:
                    read([band + 1 for band in bands], window=window, out=out)
        if self._is_mask:
            np.minimum(values, 1, out=values)
        return values if len(self.shape) == 3 else values[0]

    @contextlib.contextmanager
    def _kept(self, rows: range, bands: range) -> Iterator[DatasetReader]:
        """A dataset that may still hold these strips from the block to their left."""
        height, together = self.chunks[-2], math.prod(self.chunks[:-2])
        strips = range(rows.start // height, (rows.stop - 1) // height + 1)
        wanted = {band // together * self.shape[-2] + strip for band in bands for strip in strips}
        with _pool:
            own = [handle for handle in _idle if handle.owner == self._token]
            handle = max(own, key=lambda each: len(each.rows & wanted), default=None)
            if handle:
                _take(handle)
        if handle and len(handle.rows | wanted) > max(1, _STRIP_CACHE_BYTES // self.block_bytes):
            handle.dataset.close()
            handle = None
        with self._file.strictly():
            handle = handle or _Handle(self._token, self._file.open())
            handle.rows |= wanted
            yield handle.dataset
        with _pool:
            _idle.append(handle)
            while len(_idle) > _IDLE_HANDLES:
                _idle.pop(0).dataset.close()

"""Read windows of a GeoTIFF through GDAL, from any thread, in bounded memory."""

import contextlib
import math
import threading
import uuid
import warnings
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from t2ff_dask.formats.storage import Remote, damaged, storage_faults
from t2ff_dask.support import require

_STRICT = {"GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE", "GTIFF_IGNORE_READ_ERRORS": "FALSE"}
_SLAB_BYTES = 2**25
_STRIP_CACHE_BYTES = 2**27
_IDLE_HANDLES = 2

_opening = threading.Lock()  # guards the warning filters and `_idle`
_remote = threading.Lock()  # rasterio changes GDAL's table of file systems for each Python opener
_idle: list["_Handle"] = []


@dataclass(frozen=True)
class GeoFile:
    """One image of a GeoTIFF."""

    location: str = field(repr=False)
    page: int
    remote: tuple[Remote, ...]
    """For a URL: the file, then its sidecars."""

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        """A rasterio dataset that is closed after the block."""
        with contextlib.ExitStack() as stack:
            if not self.remote:
                stack.enter_context(self.strictly())
                yield stack.enter_context(contextlib.closing(self.open()))
                return
            from t2ff_dask.formats.geo._remote import RemoteFolder

            stack.enter_context(_remote)
            folder = RemoteFolder(self.remote, stack.enter_context(storage_faults()))
            stack.enter_context(self.strictly())
            # The first image holds the way to the folder, so it stays open for a later one.
            first = stack.enter_context(contextlib.closing(_open(folder.main, 0, folder)))
            later = contextlib.closing(_open(first.name, self.page)) if self.page else None
            yield stack.enter_context(later) if later else first

    @contextlib.contextmanager
    def strictly(self) -> Iterator[None]:
        """Make GDAL fail on damage, and name the file when it does."""
        rasterio = require("rasterio", "geo", "Reading a GeoTIFF")
        try:
            with rasterio.Env(**_STRICT):
                yield
        except rasterio.errors.RasterioError as error:
            if not self.remote:
                open(self.location, "rb").close()  # a file that is gone is not a damaged one
            raise damaged(self.location, error.__cause__ or error) from error

    def open(self) -> Any:
        """A rasterio dataset of a local file."""
        return _open(self.location, self.page)


def _open(name: str, page: int, opener: Any = None) -> Any:
    import rasterio

    with _opening, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        name = f"GTIFF_DIR:{page + 1}:{name}" if page else name
        return rasterio.open(name, driver="GTiff", opener=opener)


@dataclass(eq=False)
class _Handle:
    owner: str
    dataset: Any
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
    """The bands as (y, x) or (band, y, x), or the mask band as (y, x). See `Pixels`.

    GDAL's cache grows to a share of the machine's memory and is the whole process's to set, so it
    is bounded here by closing datasets. Only strips are worth keeping between reads.
    """

    def __init__(self, file: GeoFile, dataset: Any, is_mask: bool = False) -> None:
        self._file, self._is_mask, self._token = file, is_mask, uuid.uuid4().hex
        stored = "complex64" if dataset.dtypes[0] == "complex_int16" else dataset.dtypes[0]
        self.dtype = np.dtype("uint8" if is_mask else stored)
        count = 1 if is_mask else dataset.count
        together = count if dataset.profile.get("interleave") == "pixel" else 1
        rank = 2 if count == 1 else 3
        self.shape: tuple[int, ...] = (count, *dataset.shape)[-rank:]
        self.chunks: tuple[int, ...] = (together, *dataset.block_shapes[0])[-rank:]
        self.block_bytes = math.prod(self.chunks) * self.dtype.itemsize
        is_striped = self.chunks[-1] == dataset.width
        size = math.prod(self.shape) * self.dtype.itemsize
        keeps = is_striped and size > _SLAB_BYTES and not file.remote
        self.cache_bytes = _IDLE_HANDLES * min(size, _STRIP_CACHE_BYTES) if keeps else 0
        weakref.finalize(self, _release, self._token)

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        spans = [range(*span.indices(n)) for span, n in zip(key, self.shape, strict=True)]
        bands, rows, columns = [range(1), *spans][-3:]
        values = np.empty((len(bands), len(rows), len(columns)), self.dtype)
        height, width = self.chunks[-2:]
        decoded = max(len(bands), math.prod(self.chunks[:-2])) * max(len(columns), width)
        step = height * max(1, _SLAB_BYTES // (decoded * height * self.dtype.itemsize))
        for top in range(rows.start - rows.start % height, rows.stop, step) if values.size else ():
            slab = range(max(top, rows.start), min(top + step, rows.stop))
            window = ((slab.start, slab.stop), (columns.start, columns.stop))
            out = values[:, slab.start - rows.start : slab.stop - rows.start]
            with self._kept(slab, bands) if self.cache_bytes else self._file.opened() as dataset:
                read = dataset.read_masks if self._is_mask else dataset.read
                read([band + 1 for band in bands], window=window, out=out)
        if self._is_mask:
            np.minimum(values, 1, out=values)
        return values if len(self.shape) == 3 else values[0]

    @contextlib.contextmanager
    def _kept(self, rows: range, bands: range) -> Iterator[Any]:
        """A dataset that may still hold these strips from the block to their left."""
        height, together = self.chunks[-2], math.prod(self.chunks[:-2])
        strips = range(rows.start // height, (rows.stop - 1) // height + 1)
        wanted = {band // together * self.shape[-2] + strip for band in bands for strip in strips}
        with _opening:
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
        with _opening:
            _idle.append(handle)
            while len(_idle) > _IDLE_HANDLES:
                _idle.pop(0).dataset.close()

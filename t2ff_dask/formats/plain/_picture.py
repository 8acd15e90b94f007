"""What PNG and JPEG share: one picture, which can only be decoded whole."""

import math
import weakref
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from t2ff_dask.formats.arrays import LARGE_SEGMENT_BYTES, MIN_BYTES, SEGMENTS, PortablePixels
from t2ff_dask.formats.model import (
    Description,
    Image,
    Selection,
    Source,
    pick,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import StorageOptions, Store, check_chunk_fits, damaged, fingerprint
from t2ff_dask.support import byte_size


class Picture(ABC):
    """The pixels, as stored. Making one reads its header."""

    kind: str

    def __init__(self, location: str, storage_options: StorageOptions) -> None:
        self.file = Store(location, storage_options)
        height, width, self.samples, bits = self._read_header()
        self.shape = self.chunks = (height, width, self.samples)[: 3 if self.samples > 1 else 2]
        self.dtype = np.dtype("u2" if bits > 8 else "u1")
        self.cache_bytes = math.prod(self.shape) * self.dtype.itemsize
        check_chunk_fits(location, self.shape, self.dtype.itemsize)
        self._owner = SEGMENTS.new_owner()
        weakref.finalize(self, SEGMENTS.forget, self._owner)

    @abstractmethod
    def _read_header(self) -> tuple[int, int, int, int]:
        """Height, width, samples and bits a sample."""

    @abstractmethod
    def _decode(self) -> np.ndarray: ...

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        budget = max(MIN_BYTES, 2 * self.cache_bytes)
        [(_, pixels)] = SEGMENTS.fetch(self._owner, [0], self._decoded, budget)
        return pixels[key].copy()

    def _decoded(self, _: int) -> np.ndarray:
        try:
            return self._decode().reshape(self.shape)
        except (RuntimeError, ValueError) as error:
            raise damaged(self.file.location, f"its pixels cannot be decoded ({error})") from error

    def source(self, description: Description, selection: Selection) -> Source:
        refuse_variables(selection, f"a {self.kind}")
        pick(selection.series or 0, ["image"], "series")
        location, options = self.file.location, dict(self.file.options or {})
        stamp = fingerprint([location], options)
        names = tuple(channel.name for channel in description.channels)
        image = Image(
            name="image",
            pixels=PortablePixels.of(
                self, (location, stamp), partial(type(self), location, options)
            ),
            dims=tuple(axis.name for axis in description.axes),
            image_axes=(0, 1),
            alpha=(2, self.samples - 1) if names[-1] == "alpha" else None,
            channel_names=names if self.samples > 1 else (),
            copied_channels=unselected_channels(selection, names, self.samples),
        )
        need = (
            f"A {self.kind} is decoded whole: every process needs {byte_size(self.cache_bytes)} of "
            "memory for reading, and the file's size on top. A tiled TIFF needs far less."
        )
        notes = (need,) if self.cache_bytes >= LARGE_SEGMENT_BYTES else ()
        return Source(
            location, self.kind, "microscopy", (image,), stamp, notes, (description,), options
        )

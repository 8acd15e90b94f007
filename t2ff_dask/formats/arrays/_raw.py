"""Uncompressed pixels at known places in a file, local or remote.

They are read, not mapped: a map's pages count as memory, and a file that shrinks under one kills
the process.
"""

import errno
import io
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from t2ff_dask.errors import InputError, T2ffError
from t2ff_dask.formats.storage import (
    Remote,
    RemoteFile,
    StorageOptions,
    damaged,
    is_url,
    redact,
    storage_faults,
)

_GAP_BYTES = 4096  # reading past fewer unwanted bytes is cheaper than another call
_READ_BYTES = 16 * 2**20


class StoredFile:
    """A file that any thread may open for a moment. It pickles."""

    def __init__(self, location: str, options: StorageOptions) -> None:
        self.location = location
        self.remote = Remote.at(location, options) if is_url(location) else None
        self.size = self.remote.size if self.remote else os.path.getsize(location)

    @contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        """What a library raises inside is taken for damage, unless the storage failed."""
        with storage_faults() as faults:
            raw = RemoteFile(self.remote, faults) if self.remote else io.FileIO(self.location)
            handle: io.BufferedReader = io.BufferedReader(raw)
            with handle:
                try:
                    yield handle
                except (T2ffError, MemoryError):
                    raise
                except (NotImplementedError, NameError, AttributeError, AssertionError) as error:
                    raise InputError(
                        f"{redact(self.location)} has something that its library cannot read "
                        f"({error!r:.300}). Update the library, or export the file as OME-TIFF."
                    ) from error
                except Exception as error:
                    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                        raise
                    raise damaged(self.location, str(error)[:300] or repr(error)) from error

    def check_holds(self, end: int) -> None:
        if end > self.size:
            raise damaged(self.location, f"it has {self.size:,} bytes, but needs {end:,}")


class RawPixels:
    """`Pixels` whose first value is at `offset`. `strides` are in bytes, in C order by default."""

    def __init__(
        self,
        file: StoredFile,
        shape: Sequence[int],
        dtype: np.dtype,
        offset: int,
        strides: Sequence[int] | None = None,
    ) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), dtype.newbyteorder("=")
        if min(self.shape, default=0) < 0 or offset < 0:
            raise damaged(file.location, f"it claims the shape {self.shape} at byte {offset:,}")
        packed = [math.prod(self.shape[a + 1 :]) * dtype.itemsize for a in range(len(shape))]
        self._file, self._stored, self._offset = file, dtype, offset
        self._strides = tuple(strides or packed)
        if all(self.shape):
            file.check_holds(offset + _reach(self.shape, self._strides)[1] + dtype.itemsize)
        # Storage behind a URL is fetched by the megabyte, so narrow blocks would gain nothing.
        whole = _READ_BYTES // 256 if file.remote else 0
        self.chunks = tuple(
            n if 0 < abs(stride) * n <= whole and abs(stride) <= 32 else 1
            for n, stride in zip(self.shape, self._strides, strict=True)
        )

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        spans = [range(n)[part] for n, part in zip(self.shape, key, strict=True)]
        result = np.empty([len(span) for span in spans], self.dtype)
        if result.size:
            order = sorted(range(len(spans)), key=lambda axis: -abs(self._strides[axis]))
            start = sum(span.start * s for span, s in zip(spans, self._strides, strict=True))
            strides = [self._strides[axis] for axis in order]
            self._fill(result.transpose(order), self._offset + start, strides)
        return result

    def _fill(self, box: np.ndarray, offset: int, strides: list[int]) -> None:
        """The axes of `box` are in the file's order."""
        outer = self._axes_to_step_through(box.shape, strides)
        low, high = _reach(box.shape[outer:], strides[outer:])
        buffer = np.empty(high - low + box.itemsize, np.uint8)
        piece = np.ndarray(box.shape[outer:], self._stored, buffer, -low, strides[outer:])
        is_packed = piece.flags.c_contiguous and box[(0,) * outer + (...,)].flags.c_contiguous
        needs_no_copy = is_packed and self._stored == box.dtype
        starts = np.full((), offset + low)
        for length, stride in zip(box.shape[:outer], strides, strict=False):
            starts = np.add.outer(starts, np.arange(length) * stride)
        with self._file.opened() as handle:
            for index, start in zip(np.ndindex(starts.shape), starts.ravel().tolist(), strict=True):
                handle.seek(start)
                target = box[(*index, ...)].reshape(-1).view(np.uint8) if needs_no_copy else buffer
                if handle.readinto(target.data) != len(buffer):
                    raise damaged(self._file.location, "it ends before its last pixel")
                if not needs_no_copy:
                    box[index] = piece

    def _axes_to_step_through(self, shape: Sequence[int], strides: Sequence[int]) -> int:
        """How many leading axes take a read for each index. The rest come in one."""
        span = self.dtype.itemsize
        for axis in reversed(range(len(shape))):
            gap = abs(strides[axis]) - span
            span += abs(strides[axis]) * (shape[axis] - 1)
            is_long = span > _READ_BYTES and abs(strides[axis]) > 256
            if shape[axis] > 1 and (gap > _GAP_BYTES or is_long):
                return axis + 1
        return 0


def _reach(shape: Sequence[int], strides: Sequence[int]) -> tuple[int, int]:
    """The lowest and the highest offset of a value, from that of the first."""
    ends = [stride * (length - 1) for length, stride in zip(shape, strides, strict=True)]
    return sum(min(end, 0) for end in ends), sum(max(end, 0) for end in ends)

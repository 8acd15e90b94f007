"""A file behind a URL, for C libraries that read through a Python file object."""

import functools
import io
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from t2ff_dask.formats.storage._limits import damaged
from t2ff_dask.formats.storage._locations import StorageOptions, filesystem

_BLOCK = 2**20
_CACHED_BLOCKS = 32


@dataclass(frozen=True)
class Remote:
    """A file as it was when its source was opened. Its blocks are cached under this identity."""

    location: str = field(repr=False)
    options: StorageOptions = field(repr=False, compare=False)
    size: int
    token: str

    @classmethod
    def at(cls, location: str, options: StorageOptions) -> "Remote":
        fs, path = filesystem(location, options)
        return cls(location, dict(options or {}), int(fs.size(path)), uuid.uuid4().hex)

    def read(self) -> bytes:
        return b"".join(_block(self, number) for number in range(-(-self.size // _BLOCK)))


@functools.lru_cache(_CACHED_BLOCKS)
def _block(remote: Remote, number: int) -> bytes:
    fs, path = filesystem(remote.location, remote.options)
    start, end = number * _BLOCK, min((number + 1) * _BLOCK, remote.size)
    content = bytes(fs.cat_file(path, start=start, end=end))
    if len(content) == remote.size:  # all of it, if the server knows no ranges
        return content[start:end]
    if len(content) != end - start:
        raise damaged(remote.location, f"it no longer has {remote.size:,} bytes")
    return content


class RemoteFile(io.RawIOBase):
    """Keeps storage errors in `faults`: through GDAL or HDF5 they would look like damage."""

    def __init__(self, remote: Remote, faults: list[BaseException]) -> None:
        self._remote, self._faults, self._position = remote, faults, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._remote.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, done = memoryview(buffer).cast("B"), 0
        try:
            while done < len(view) and self._position < self._remote.size and not self._faults:
                number, start = divmod(self._position, _BLOCK)
                piece = memoryview(_block(self._remote, number))[start : start + len(view) - done]
                view[done : done + len(piece)] = piece
                done, self._position = done + len(piece), self._position + len(piece)
        except BaseException as error:  # Ctrl-C would not get through the C library either
            self._faults.append(error)
        return done


@contextmanager
def storage_faults() -> Iterator[list[BaseException]]:
    """A list for `RemoteFile`. Its first error replaces whatever else came of the block."""
    faults: list[BaseException] = []
    try:
        yield faults
    finally:
        if faults:
            raise faults[0]

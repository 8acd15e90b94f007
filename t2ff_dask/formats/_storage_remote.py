"""A file behind a URL, for C libraries that read through a Python file object."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from t2ff_dask.formats._storage import StorageOptions, filesystem

_BLOCK = 2**19


class RemoteFile(io.RawIOBase):
    """Keeps storage errors in `faults`: through GDAL or HDF5 they would look like damage."""

    def __init__(self, location: str, options: StorageOptions, faults: list[Exception]) -> None:
        fs, path = filesystem(location, options)
        self._file = fs.open(path, "rb", block_size=_BLOCK, cache_type="blockcache")
        self._faults = faults

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return int(self._file.seek(offset, whence))

    def tell(self) -> int:
        return int(self._file.tell())

    def readinto(self, buffer: Any) -> int:
        try:
            return 0 if self._faults else int(self._file.readinto(buffer))
        except Exception as error:
            self._faults.append(error)
            return 0


@contextmanager
def storage_faults() -> Iterator[list[Exception]]:
    """A list for `RemoteFile`. Its first error replaces whatever else came of the block."""
    faults: list[Exception] = []
    try:
        yield faults
    finally:
        if faults:
            raise faults[0]

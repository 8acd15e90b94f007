"""Files for readers and their libraries: first bytes, file objects and local paths."""

import functools
import io
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, BinaryIO, cast

from t2ff_dask.formats.storage._access import locate
from t2ff_dask.formats.storage._backends import Entry
from t2ff_dask.formats.storage._limits import damaged
from t2ff_dask.formats.storage._locations import StorageOptions, absolute, is_url
from t2ff_dask.formats.storage._retry import missing
from t2ff_dask.formats.storage._scratch import scratch_folder

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BLOCK = 2**20
_HEADER_BLOCK = 2**18
_COPY_BLOCK = 2**24
_CACHED_BLOCKS = 32


def leading_bytes(location: str, count: int, storage_options: StorageOptions = None) -> bytes:
    """The start of a file; nothing for a folder or a missing file."""
    storage, path = locate(location, storage_options)
    if not storage.is_file(path):
        return b""
    with open_file(location, storage_options) as file:
        return file.read(count)


def open_file(location: str, storage_options: StorageOptions = None) -> BinaryIO:
    """A seekable file to read. Behind a URL it is fetched in blocks, each with retries."""
    if not is_url(location):
        return open(absolute(location), "rb")
    return cast(BinaryIO, RemoteFile(Remote.at(location, storage_options), None, _HEADER_BLOCK))


def local_path(
    location: str, storage_options: StorageOptions = None, beside: Sequence[str] = ()
) -> str:
    """A path for a library that takes nothing else.

    A remote file or folder is downloaded under its own name, once in each process, together with
    the locations `beside` it.
    """
    if not is_url(location):
        return absolute(location)
    storage, path = locate(location, storage_options)
    files: dict[str, tuple[str, Entry]] = {}
    for each in (path, *(locate(other, storage_options)[1] for other in beside)):
        if not (found := storage.walk(each)):
            raise missing(each)
        home = each[: each.rfind("/") + 1]
        files |= {name.removeprefix(home): (name, entry) for name, entry in found.items()}

    def download(folder: str) -> None:
        for name, (source, entry) in files.items():
            if name.endswith("/") or ".." in name.replace("\\", "/").split("/"):
                continue
            target = os.path.join(folder, *name.split("/"))
            os.makedirs(os.path.dirname(target), exist_ok=True)
            with open(target, "wb") as file:
                while piece := storage.read(source, file.tell(), file.tell() + _COPY_BLOCK):
                    if file.write(piece) and file.tell() == entry.size:
                        break
                if piece is None or entry.size not in (None, file.tell()):
                    raise damaged(source, "it changed while it was downloaded")

    is_dated = all(entry.version for _, entry in files.values())
    identity = (storage, *files.values()) if is_dated else uuid.uuid4()
    return os.path.join(scratch_folder(identity, download), path.rpartition("/")[2])


@dataclass(frozen=True)
class Remote:
    """A file as it was when its source was opened. Its blocks are cached under this identity."""

    location: str = field(repr=False)
    options: StorageOptions = field(repr=False, compare=False)
    size: int
    token: str

    @classmethod
    def at(cls, location: str, options: StorageOptions) -> "Remote":
        storage, path = locate(location, options)

        def look() -> Remote:
            if (entry := storage.stat(path)) is None or entry.is_folder:
                raise missing(location)
            size = len(storage.read(path) or b"") if entry.size is None else entry.size
            return cls(location, dict(options or {}), size, uuid.uuid4().hex)

        return storage.once("file", path, look)

    def read(self) -> bytes:
        return _block(self, 0, self.size) if self.size <= _BLOCK else _fetch(self, 0, self.size)


def _fetch(remote: Remote, start: int, end: int) -> bytes:
    storage, path = locate(remote.location, remote.options)
    content = b""
    while len(content) < end - start:  # a server may send less than it was asked for
        if (piece := storage.read(path, start + len(content), end)) is None:
            raise missing(remote.location)
        if not piece:
            raise damaged(remote.location, f"it no longer has {remote.size:,} bytes")
        content += piece
    return content


_block = functools.lru_cache(_CACHED_BLOCKS)(_fetch)


class RemoteFile(io.RawIOBase):
    """Given `faults`, keeps storage errors there: through GDAL or HDF5 they look like damage."""

    def __init__(
        self, remote: Remote, faults: list[BaseException] | None, block: int | None = None
    ) -> None:
        self._remote, self._faults, self._position = remote, faults, 0
        self._block_size = block or _BLOCK

    def __reduce__(self) -> tuple[object, ...]:
        return RemoteFile, (self._remote, self._faults, self._block_size)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, int(offset) + (0, self._position, self._remote.size)[whence])
        return self._position

    def read(self, size: int | None = -1, /) -> bytes:
        left = max(0, self._remote.size - self._position)
        buffer = bytearray(left if size is None or size < 0 else min(size, left))
        return bytes(memoryview(buffer)[: self.readinto(buffer)])

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view, done = memoryview(buffer).cast("B"), 0
        try:
            while done < len(view) and self._position < self._remote.size and not self._faults:
                piece = self._next(len(view) - done)
                view[done : done + len(piece)] = piece
                done, self._position = done + len(piece), self._position + len(piece)
        except BaseException as error:  # Ctrl-C would not get through the C library either
            if self._faults is None:
                raise
            self._faults.append(error)
        return done

    def _next(self, count: int) -> memoryview:
        remote, here, side = self._remote, self._position, self._block_size
        if count > 2 * side:
            return memoryview(
                _fetch(remote, here, min(here + min(count, _COPY_BLOCK), remote.size))
            )
        start = here - here % side
        return memoryview(_block(remote, start, min(start + side, remote.size)))[here - start :][
            :count
        ]


@contextmanager
def storage_faults() -> Iterator[list[BaseException]]:
    """A list for `RemoteFile`. Its first error replaces whatever else came of the block."""
    faults: list[BaseException] = []
    try:
        yield faults
    finally:
        if faults:
            raise faults[0]

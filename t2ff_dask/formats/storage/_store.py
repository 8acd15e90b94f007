"""A file or a folder, on a disk or behind a URL."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from t2ff_dask.formats.storage._access import Storage, locate
from t2ff_dask.formats.storage._backends import Entry
from t2ff_dask.formats.storage._json import parse_json, strict_json
from t2ff_dask.formats.storage._locations import (
    Location,
    StorageOptions,
    absolute,
    is_url,
    is_web,
    redact,
)
from t2ff_dask.formats.storage._remote import open_file
from t2ff_dask.formats.storage._retry import retried
from t2ff_dask.formats.storage._zarr import open_group, open_store

if TYPE_CHECKING:
    import zarr
    from zarr.types import AnyArray

_PARTIAL_NAME = re.compile(r"\.[0-9a-f]{32}\.partial$")
_PARALLEL_READS = 16
ROOT_DOCUMENTS = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")


@dataclass(frozen=True)
class Store:
    """A location and the keys below it. It pickles, and opens nothing until it is used.

    Every call retries. False, None and an empty list mean that storage said "absent"; any other
    failure is raised as an `OSError`. No name is read as a pattern.
    """

    location: str
    options: StorageOptions = field(default=None, repr=False)

    @classmethod
    def at(cls, location: Location, options: StorageOptions) -> Store:
        return cls(absolute(os.fspath(location)), options)

    def __str__(self) -> str:
        return redact(self.location)

    @property
    def is_local(self) -> bool:
        return not is_url(self.location)

    @property
    def name(self) -> str:
        return os.path.basename(self._split()[0])

    def child(self, key: str) -> Store:
        path, rest = self._split()
        return Store(f"{path.rstrip('/')}/{key}{rest}", self.options) if key else self

    def sibling(self, name: str) -> Store:
        path, rest = self._split()
        return Store(path.removesuffix(self.name) + name + rest, self.options)

    def _split(self) -> tuple[str, str]:
        """The path, and the query or the outer URL that follows it."""
        mark = "?" if is_web(self.location) else "::"
        at = -1 if self.is_local else self.location.find(mark, self.location.index("://"))
        return (self.location, "") if at < 0 else (self.location[:at], self.location[at:])

    def _at(self, key: str) -> tuple[Storage, str]:
        storage, root = locate(self.location, self.options)
        return storage, f"{root.rstrip('/')}/{key}" if key else root

    def _entry(self, key: str) -> Entry | None:
        return Storage.stat(*self._at(key))

    def exists(self, key: str = "") -> bool:
        return self._entry(key) is not None

    def is_file(self, key: str = "") -> bool:
        return Storage.is_file(*self._at(key))

    def is_folder(self, key: str = "") -> bool:
        return (entry := self._entry(key)) is not None and entry.is_folder

    def size(self, key: str = "") -> int | None:
        """A file's length in bytes; None if it is absent or its server does not say."""
        return entry.size if (entry := self._entry(key)) else None

    def read(self, key: str = "", start: int = 0, end: int | None = None) -> bytes | None:
        """A file, or its bytes from `start` to `end`: fewer if it ends sooner."""
        return Storage.read(*self._at(key), start, end)

    def open(self, key: str = "") -> BinaryIO:
        return open_file(self.child(key).location, self.options)

    def read_json(self, key: str) -> dict[str, Any] | None:
        return parse_json(self.read(key))

    def read_folder(self, key: str) -> dict[str, bytes]:
        """Every file in the folder `key`, by name."""
        names = self.names(key)
        contents = self.read_all([f"{key}/{name}" for name in names])
        return {name: content or b"" for name, content in zip(names, contents, strict=True)}

    def read_all(self, keys: Sequence[str]) -> list[bytes | None]:
        if self.is_local:
            return list(map(self.read, keys))
        with ThreadPoolExecutor(_PARALLEL_READS) as pool:
            return list(pool.map(self.read, keys))

    def listing(self, key: str = "") -> dict[str, bool]:
        """What is directly inside the folder `key`, and whether each is a folder.

        A web server lists nothing.
        """
        return dict(sorted(Storage.listing(*self._at(key)).items()))

    def names(self, key: str = "") -> list[str]:
        return list(self.listing(key))

    def files(self, key: str = "") -> list[str]:
        """Every file below the folder `key`, relative to it."""
        storage, folder = self._at(key)
        below = (path for path in storage.walk(folder) if path != folder and path[-1] != "/")
        return sorted(path.removeprefix(folder).lstrip("/") for path in below)

    def write(self, key: str, content: bytes) -> None:
        """Store `content` whole or not at all."""
        Storage.write(*self._at(key), content)

    def write_json(self, key: str, value: Mapping[str, object]) -> None:
        self.write(key, strict_json(value).encode())

    def move_in(self, local: str) -> None:
        """Make the finished file `local` this location, in one step."""
        storage, path = self._at("")
        retried(storage.backend.move_in, local, path)

    def delete(self, key: str = "") -> None:
        """Remove a file or a folder. Links are not followed."""
        Storage.delete(*self._at(key))

    def delete_file(self, key: str) -> None:
        """As `delete`, without asking first what `key` is."""
        Storage.delete_file(*self._at(key))

    def sweep(self, path: str = "") -> None:
        """Remove the half-written files that a killed run leaves on a disk."""
        for folder, _, names in os.walk(os.path.join(self.location, path)) if self.is_local else ():
            for name in names:
                if is_partial(name):
                    with contextlib.suppress(FileNotFoundError):
                        os.unlink(os.path.join(folder, name))

    def group(
        self, mode: Literal["r", "r+", "a"] = "r", zarr_format: Literal[2, 3] | None = None
    ) -> zarr.Group:
        return retried(open_group, self.location, mode, self.options, zarr_format)

    def array(self, path: str, mode: Literal["r", "r+"] = "r") -> AnyArray:
        """Open one array without reading the root's metadata, which can be large."""
        import zarr

        store, _ = open_store(self.location, self.options, read_only=mode == "r")
        array = retried(lambda: zarr.open_array(store, path=path, mode=mode))
        # Otherwise a black chunk and a lost one would look alike.
        return array.with_config({"write_empty_chunks": True})


def is_partial(name: str) -> bool:
    return bool(_PARTIAL_NAME.search(name))

"""The files of an output store, on a disk or behind a URL."""

from __future__ import annotations

import contextlib
import json
import os
import re
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from t2ff_dask.formats.storage._locations import (
    absolute,
    filesystem,
    is_url,
    open_group,
    open_store,
    redact,
)
from t2ff_dask.formats.storage._retry import retried

if TYPE_CHECKING:
    import zarr

PARTIAL = ".partial"
"""Ends the name of a file that is being written, by Zarr or by us."""
_PARTIAL_NAME = re.compile(r"\.[0-9a-f]{32}\.partial$")
ROOT_DOCUMENTS = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")


@dataclass(frozen=True)
class Store:
    """A location and the keys below it. It pickles, and opens nothing until it is used."""

    location: str
    options: Mapping[str, Any] | None = field(default=None, repr=False)

    @classmethod
    def at(cls, location: str | os.PathLike[str], options: Mapping[str, Any] | None) -> Store:
        return cls(absolute(os.fspath(location)), options)

    def __str__(self) -> str:
        return redact(self.location)

    @property
    def is_local(self) -> bool:
        return not is_url(self.location)

    def resolve(self, key: str = "") -> tuple[Any, str]:
        """The file system, and the path of `key` in it."""
        fs, root = filesystem(self.location, self.options)
        # Workers and other runs write here too, so a remembered listing may be stale.
        fs.invalidate_cache()
        return fs, f"{root.rstrip('/')}/{key}" if key else root

    def _info(self, key: str) -> dict[str, Any] | None:
        fs, path = self.resolve(key)
        try:
            return dict(retried(fs.info, path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def exists(self, key: str = "") -> bool:
        return self._info(key) is not None

    def is_file(self, key: str = "") -> bool:
        return (self._info(key) or {}).get("type") == "file"

    def is_folder(self, key: str = "") -> bool:
        return (self._info(key) or {}).get("type") == "directory"

    def size(self, key: str = "") -> int | None:
        """A file's length in bytes; None if it is absent or its server does not say."""
        return (self._info(key) or {}).get("size")

    def read(self, key: str) -> bytes | None:
        fs, path = self.resolve(key)
        try:
            return retried(fs.cat_file, path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_json(self, key: str) -> dict[str, Any] | None:
        return parse_json(self.read(key))

    def read_folder(self, key: str) -> dict[str, bytes]:
        """Every file in the folder `key`, by name, fetched together where storage allows."""
        fs, folder = self.resolve(key)
        names = self.names(key)
        paths = [f"{folder}/{name}" for name in names]
        if fs.async_impl and paths:
            contents = retried(fs.cat_ranges, paths, [None] * len(paths), [None] * len(paths))
        else:
            contents = [None] * len(paths)
        return {
            name: content if isinstance(content, bytes) else self.read(f"{key}/{name}") or b""
            for name, content in zip(names, contents, strict=True)
        }

    def names(self, key: str = "") -> list[str]:
        """What is directly inside the folder `key`."""
        fs, path = self.resolve(key)
        try:
            entries = retried(lambda: fs.ls(path, detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        inside = (entry.rstrip("/") for entry in entries)
        return sorted(entry.rpartition("/")[2] for entry in inside if entry != path.rstrip("/"))

    def write(self, key: str, content: bytes) -> None:
        """Store `content` whole or not at all."""
        fs, path = self.resolve(key)
        retried(_replace_file if self.is_local else fs.pipe_file, path, content)

    def write_json(self, key: str, value: Mapping[str, Any]) -> None:
        self.write(key, json.dumps(value, separators=(",", ":")).encode())

    def delete(self, key: str = "") -> None:
        """Remove a file or a folder. Names are never read as patterns, nor links followed."""
        fs, path = self.resolve(key)
        with contextlib.suppress(FileNotFoundError):
            if not self.is_local:
                for file in retried(fs.find, path):
                    retried(fs.rm_file, file)
            elif os.path.isdir(path) and not os.path.islink(path):
                import shutil

                shutil.rmtree(path)
            else:
                os.unlink(path)

    def sweep(self) -> None:
        """Remove the half-written files that a killed run leaves on a disk."""
        for folder, _, names in os.walk(self.location) if self.is_local else ():
            for name in names:
                if is_partial(name):
                    with contextlib.suppress(FileNotFoundError):
                        os.unlink(os.path.join(folder, name))

    def group(self, mode: Any = "r") -> zarr.Group:
        return retried(open_group, self.location, mode, self.options)

    def array(self, path: str, mode: Any = "r") -> zarr.Array[Any]:
        """Open one array without reading the root's metadata, which can be large."""
        import zarr

        store, _ = open_store(self.location, self.options, read_only=mode == "r")
        array = retried(lambda: zarr.open_array(store, path=path, mode=mode))
        # Otherwise a black chunk and a lost one would look alike.
        return array.with_config({"write_empty_chunks": True})


def is_partial(name: str) -> bool:
    return bool(_PARTIAL_NAME.search(name))


def parse_json(content: bytes | None) -> dict[str, Any] | None:
    """The JSON object in `content`; None if it is missing, cut short or something else."""
    try:
        value = json.loads(content or b"")
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def _replace_file(path: str, content: bytes) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    partial = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
    try:
        with open(partial, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(partial)

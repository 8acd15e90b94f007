"""Single attempts at each kind of storage. A path is a name, never a pattern.

fsspec's `exists`, `isfile` and `isdir` answer False to any error, and its `rm` expands
wildcards, so none of them is used.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

PARTIAL = ".partial"
"""Ends the name of a file that is being written, by Zarr or by us."""
_VERSION_KEYS = (
    *("ETag", "etag", "md5Hash", "Content-MD5", "LastModified", "last_modified"),
    *("Last-Modified", "mtime", "updated", "created"),
)


@dataclass(frozen=True)
class Entry:
    is_folder: bool
    size: int | None = None
    version: object = None
    may_hold_files: bool = False
    """A web page may be a folder's index, and an empty object a folder's marker."""


def entry_of(details: Mapping[str, object]) -> Entry:
    size = details.get("size", details.get("Size"))
    version = next((details[key] for key in _VERSION_KEYS if details.get(key)), None)
    is_folder = details.get("type") == "directory"
    return Entry(is_folder, size if isinstance(size, int) else None, version, is_folder or not size)


class Backend(Protocol):
    """What is absent raises `FileNotFoundError`, and what is forbidden `PermissionError`."""

    def stat(self, path: str) -> Entry: ...

    def read(self, path: str, start: int, end: int | None) -> bytes: ...

    def listing(self, path: str) -> dict[str, bool]:
        """The names in a folder, and whether each is a folder."""

    def walk(self, path: str) -> dict[str, Entry]:
        """Every file at or below `path`, by its whole path."""

    def write(self, path: str, content: bytes) -> None: ...

    def move_in(self, local: str, path: str) -> None: ...

    def delete(self, path: str) -> None: ...

    def delete_file(self, path: str) -> None: ...


@dataclass(frozen=True)
class Disk:
    def stat(self, path: str) -> Entry:
        status = os.stat(path)
        return Entry(stat.S_ISDIR(status.st_mode), status.st_size, status.st_mtime_ns)

    def read(self, path: str, start: int, end: int | None) -> bytes:
        with open(path, "rb") as file:
            file.seek(start)
            return file.read(-1 if end is None else end - start)

    def listing(self, path: str) -> dict[str, bool]:
        with os.scandir(path) as entries:
            return {entry.name: entry.is_dir() for entry in entries}

    def walk(self, path: str) -> dict[str, Entry]:
        if not (entry := self.stat(path)).is_folder:
            return {path: entry}
        found: dict[str, Entry] = {}
        for name in self.listing(path):
            with contextlib.suppress(FileNotFoundError):  # a link to nothing
                found |= self.walk(f"{path}/{name}")
        return found

    def write(self, path: str, content: bytes) -> None:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        partial = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
        try:
            with open(partial, "wb") as file:
                file.write(content)
            os.replace(partial, path)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(partial)

    def move_in(self, local: str, path: str) -> None:
        os.replace(local, path)

    def delete(self, path: str) -> None:
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            self.delete_file(path)

    def delete_file(self, path: str) -> None:
        os.unlink(path)


@dataclass(frozen=True)
class Service:
    """Any fsspec file system."""

    fs: AbstractFileSystem

    def _fresh(self) -> AbstractFileSystem:
        """Workers and other runs write here too, so a remembered listing may be stale."""
        self.fs.invalidate_cache()
        return self.fs

    def stat(self, path: str) -> Entry:
        return entry_of(self._fresh().info(path))

    def read(self, path: str, start: int, end: int | None) -> bytes:
        span = {"start": start, "end": end} if start or end else {}
        return bytes(self.fs.cat_file(path, **span))

    def listing(self, path: str) -> dict[str, bool]:
        inside = {item["name"].rstrip("/"): item for item in self._fresh().ls(path, detail=True)}
        inside.pop(path.rstrip("/"), None)
        return {name.rpartition("/")[2]: entry_of(item).is_folder for name, item in inside.items()}

    def walk(self, path: str) -> dict[str, Entry]:
        # fsspec's `find` passes over a folder that it fails to list.
        if not (entry := self.stat(path)).is_folder:
            return {path: entry}
        found: dict[str, Entry] = {}
        for item in self.fs.ls(path, detail=True):
            if not (entry := entry_of(item)).is_folder:
                found[item["name"]] = entry
            elif item["name"].rstrip("/") != path.rstrip("/"):
                found |= self.walk(item["name"])
        return found

    def write(self, path: str, content: bytes) -> None:
        self.fs.pipe_file(path, content)

    def move_in(self, local: str, path: str) -> None:
        self.fs.put_file(local, path)

    def delete(self, path: str) -> None:
        self._delete_files(list(self.walk(path)))

    def delete_file(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(path)

    def _delete_files(self, paths: Sequence[str]) -> None:
        for path in paths:
            self.delete_file(path)

"""Look at a Zarr store file by file. OME-Zarr in the wild skips groups and has stale indexes."""

from __future__ import annotations

import json
from collections.abc import AsyncIterator, Coroutine
from typing import TYPE_CHECKING, Any, TypeVar

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import StorageOptions, is_web, open_group, redact

if TYPE_CHECKING:  # a source that is no Zarr is spared the import
    from zarr.types import AnyArray

    from t2ff_dask.formats.arrays._zarr_pixels import ZarrPixels

T = TypeVar("T")

METADATA_FILES = frozenset({"zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata"})


def join(*parts: str) -> str:
    return "/".join(part for part in parts if part)


class Tree:
    """The nodes and files of a store, to read."""

    def __init__(self, location: str, storage_options: StorageOptions) -> None:
        self.group = root = open_group(location, "r", storage_options)
        self._options = storage_options
        self._root = root.store_path
        self.zarr_format = root.metadata.zarr_format
        self.location = location

    def damaged(self, path: str, cause: str) -> InputError:
        return InputError(
            f"{join(redact(self.location), path)} {cause}. Copy or export the store again."
        )

    def file(self, key: str) -> bytes | None:
        try:
            content = _sync((self._root / key).get())
        except (IsADirectoryError, NotADirectoryError):
            return None
        return None if content is None else content.to_bytes()

    def is_array(self, path: str) -> bool:
        if self.zarr_format == 2:
            return self._document(path, ".zarray") is not None
        return (self._document(path, "zarr.json") or {}).get("node_type") == "array"

    def attributes(self, path: str) -> dict[str, Any] | None:
        """The attributes of the group at `path`; None where there is no group."""
        if self.zarr_format == 3:
            document = self._document(path, "zarr.json") or {}
            return document.get("attributes", {}) if document.get("node_type") == "group" else None
        attributes = self._document(path, ".zattrs")
        if self._document(path, ".zgroup") is not None:
            return attributes or {}
        return None if self.is_array(path) else attributes

    def array(self, path: str) -> AnyArray:
        import zarr

        if not self.is_array(path):
            raise self.damaged(path, "is named in the metadata, but the array is missing")
        try:
            return zarr.open_array(self._root / path, mode="r", zarr_format=self.zarr_format)
        except (ValueError, TypeError, KeyError) as error:
            raise self.damaged(path, f"has metadata that cannot be read ({error})") from error

    def pixels(self, path: str) -> ZarrPixels:
        from t2ff_dask.formats.arrays._zarr_pixels import ZarrPixels

        return ZarrPixels(self.location, path, self._options)

    def children(self, path: str) -> list[str]:
        """The names in a folder; none on a web server, which may not list them."""
        if is_web(self.location):
            return []
        names = _sync(_gather(self._root.store.list_dir((self._root / path).path)))
        return sorted({name.strip("/") for name in names} - {""})

    def files(self, path: str) -> list[str]:
        """Every file below `path`, relative to it."""
        if is_web(self.location):
            return []
        prefix = (self._root / path).path + "/"
        keys = _sync(_gather(self._root.store.list_prefix(prefix)))
        return [key.removeprefix(prefix) for key in keys if not key.endswith("/")]

    def _document(self, path: str, name: str) -> dict[str, Any] | None:
        content = self.file(join(path, name))
        if content is None:
            return None
        try:
            return dict(json.loads(content))
        except (ValueError, TypeError) as error:
            raise self.damaged(join(path, name), "is truncated or corrupt") from error


def _sync(request: Coroutine[Any, Any, T]) -> T:
    from zarr.core.sync import sync

    return sync(request)


async def _gather(names: AsyncIterator[str]) -> list[str]:
    return [name async for name in names]

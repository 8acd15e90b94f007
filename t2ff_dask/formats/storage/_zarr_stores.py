"""Zarr's view of storage. Its own fsspec store deletes by pattern, and does not retry."""

import asyncio
from collections.abc import AsyncIterator, Iterable

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from t2ff_dask.formats.storage._access import Storage
from t2ff_dask.formats.storage._json import portable
from t2ff_dask.formats.storage._locations import ZARR_DOCUMENTS, redact


def _valid(key: str, value: Buffer) -> Buffer:
    if key.rpartition("/")[2] not in ZARR_DOCUMENTS:
        return value
    return type(value).from_bytes(portable(key, value.to_bytes()))


class DiskStore(LocalStore):
    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if byte_range or prototype is None or key.rpartition("/")[2] not in ZARR_DOCUMENTS:
            return await super().get(key, prototype, byte_range)
        # Zarr probes for many documents, and a thread for each costs more than reading it.
        try:
            return prototype.buffer.from_bytes((self.root / key).read_bytes())
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None

    async def set(self, key: str, value: Buffer) -> None:
        await super().set(key, _valid(key, value))

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        await super().set_if_not_exists(key, _valid(key, value))


class RemoteStore(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, storage: Storage, root: str, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._storage, self._root = storage, root.rstrip("/")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other._identity() == self._identity()

    def __repr__(self) -> str:
        return f"<{redact(self._root)}>"

    def _identity(self) -> tuple[Storage, str, bool]:
        return self._storage, self._root, self.read_only

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def with_read_only(self, read_only: bool = False) -> "RemoteStore":
        return RemoteStore(self._storage, self._root, read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self._read, self._path(key), byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    def _read(self, path: str, span: ByteRequest | None) -> bytes | None:
        if span is None:
            return self._storage.read(path)
        if isinstance(span, RangeByteRequest):
            return self._storage.read(path, span.start, span.end)
        if isinstance(span, OffsetByteRequest):
            return self._storage.read(path, span.offset)
        if (entry := self._storage.stat(path)) is None:
            return None
        content = self._storage.read(path, max(0, (entry.size or 0) - span.suffix), entry.size)
        return content and content[-span.suffix :]

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._storage.is_file, self._path(key))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self._storage.write, self._path(key), _valid(key, value).to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(self._storage.delete, self._path(key))

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for path in await asyncio.to_thread(self._storage.walk, self._path(prefix)):
            yield path.removeprefix(f"{self._root}/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._storage.listing, self._path(prefix)):
            yield name

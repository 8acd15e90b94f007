"""The pixels of a Zarr array, with damaged chunks named and never read as fill."""

import contextlib

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath, WrapperStore
from zarr.types import AnyArray

from t2ff_dask.formats.arrays._plain_chunks import PlainChunks
from t2ff_dask.formats.storage import (
    BLOSC_HEADER,
    StorageOptions,
    absolute,
    blosc_length,
    check_chunk_fits,
    chunks_under,
    damaged,
    is_storage_error,
    open_array,
    redact,
)


class ZarrPixels:
    """The array at `path` in the store at `location`. See `Pixels`."""

    def __init__(self, location: str, path: str = "", storage_options: StorageOptions = None):
        self.location, self.path = absolute(location), path
        self._options = dict(storage_options or {})
        self._array: AnyArray | None = None
        self._plain: PlainChunks | None = None
        array = self._open()
        self.shape: tuple[int, ...] = array.shape
        self.dtype: np.dtype = array.dtype
        self.chunks: tuple[int, ...] = array.chunks
        if 0 in self.chunks and 0 not in self.shape:
            raise damaged(self._name, f"its chunks have the shape {self.chunks}")
        check_chunk_fits(self._name, self.chunks, self.dtype.itemsize)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_array": None, "_plain": None}

    def __repr__(self) -> str:
        return f"ZarrPixels({self._name!r})"

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        array = self._open()
        if self._plain is not None:
            with contextlib.suppress(Exception):  # Zarr then reads it, or finds what is wrong
                return self._plain.read(key)
        try:
            return np.asarray(array[key])
        except Exception as error:
            if not _is_damage(error):
                raise
            cause = str(error) or type(error).__name__
            raise damaged(self._first_damaged(array, key), cause) from error

    @property
    def _name(self) -> str:
        return f"{redact(self.location)}/{self.path}".rstrip("/")

    def _open(self) -> AnyArray:
        if self._array is None:
            plain = open_array(self.location, self.path, self._options)
            self._plain = PlainChunks.of(plain)
            store = _BloscChunks(plain.store) if _ends_in_blosc(plain) else _Chunks(plain.store)
            self._array = zarr.Array(zarr.AsyncArray(plain.metadata, StorePath(store, plain.path)))
        return self._array

    def _first_damaged(self, array: AnyArray, key: tuple[slice, ...]) -> str:
        """The file to blame, found by reading those under `key` one by one."""
        box = tuple(slice(*span.indices(n)[:2]) for span, n in zip(key, self.shape, strict=False))
        for position, in_box, _ in chunks_under(box, array.shards or array.chunks):
            parts = zip(box, in_box, strict=True)
            try:
                array[tuple(slice(a.start + b.start, a.start + b.stop) for a, b in parts)]
            except Exception as error:
                if not _is_damage(error):
                    raise
                return f"{self._name}/{array.metadata.encode_chunk_key(position)}"
        return self._name


def _is_damage(error: Exception) -> bool:
    """Codecs raise all kinds of errors."""
    return not (is_storage_error(error) or isinstance(error, MemoryError))


def _ends_in_blosc(array: AnyArray) -> bool:
    return not array.shards and "Blosc" in "".join(type(c).__name__ for c in array.compressors[-1:])


class _Chunks(WrapperStore[Store]):
    """Zarr would take an empty shard, or one that ends early, for one that was never written."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await self._store.get(key, prototype, byte_range)
        if content is not None and len(content) < self._least_size(content, byte_range):
            raise ValueError(f"it ends early, after {len(content):,} bytes")
        return content

    def _least_size(self, content: Buffer, byte_range: ByteRequest | None) -> int:
        return byte_range.end - byte_range.start if isinstance(byte_range, RangeByteRequest) else 1


class _BloscChunks(_Chunks):
    def _least_size(self, content: Buffer, byte_range: ByteRequest | None) -> int:
        return blosc_length(content[:BLOSC_HEADER].to_bytes())

"""Read the commonest kinds of Zarr array from a disk without Zarr's event loop.

For a small chunk the loop costs as much as the filter, and it holds the GIL.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.storage import LocalStore
from zarr.types import AnyArray

from t2ff_dask.formats.storage import Overlap, chunks_under, decompressed

_COMPRESSORS = {"blosc", "zstd", "gzip", "zlib", "lz4"}
_READERS = 4  # so that a network disk's delays overlap
_BYTE_ORDERS = {"little": "<", "big": ">"}


class PlainChunks:
    def __init__(self, array: AnyArray, folder: str, dtype: np.dtype, names: list[str]) -> None:
        self._array, self._folder, self._stored = array, folder, dtype
        # Each of these reads its settings from the chunk.
        self._codecs = [numcodecs.get_codec({"id": name}) for name in names]
        self._chunks, self._fill = array.chunks, 0 if array.fill_value is None else array.fill_value

    @classmethod
    def of(cls, array: AnyArray) -> "PlainChunks | None":
        """None for shards, filters, other codecs and other stores."""
        if not isinstance(array.store, LocalStore) or array.dtype.kind not in "iuf":
            return None
        dtype, names = _coding(array.metadata.to_dict(), array.dtype)
        if dtype is None or not array.ndim or len(names) > 1 or not _COMPRESSORS.issuperset(names):
            return None
        return cls(array, os.path.join(array.store.root, array.path), dtype, names)

    def read(self, key: tuple[slice, ...]) -> np.ndarray:
        """Raises anything at all where `key` or a chunk is not plain."""
        spans = [range(n)[span] for span, n in zip(key, self._array.shape, strict=True)]
        if any(span.step != 1 or not span for span in spans):
            raise ValueError("not a box")
        pixels = np.empty([len(span) for span in spans], self._array.dtype)
        parts = list(chunks_under(tuple(slice(s.start, s.stop) for s in spans), self._chunks))
        count = min(len(parts), _READERS, zarr.config.get("threading.max_workers") or _READERS)
        if count == 1:
            self._copy(pixels, parts)
            return pixels
        with ThreadPoolExecutor(count) as readers:
            list(readers.map(partial(self._copy, pixels), (parts[n::count] for n in range(count))))
        return pixels

    def _copy(self, pixels: np.ndarray, parts: list[Overlap]) -> None:
        for position, in_box, in_chunk in parts:
            path = os.path.join(self._folder, self._array.metadata.encode_chunk_key(position))
            try:
                with open(path, "rb", buffering=0) as file:
                    content = file.readall()
            except FileNotFoundError:
                pixels[in_box] = self._fill
                continue
            chunk = np.frombuffer(decompressed(content, self._codecs), self._stored)
            pixels[in_box] = chunk.reshape(self._chunks)[in_chunk]


def _coding(document: dict[str, Any], dtype: np.dtype) -> tuple[np.dtype | None, list[str]]:
    """The type of a chunk's values if they are in C order, and the names of its compressors."""
    if document["zarr_format"] == 2:
        is_plain = document["order"] == "C" and not document["filters"]
        compressor = document["compressor"]
        return dtype if is_plain else None, [compressor["id"]] if compressor else []
    first, *rest = document["codecs"]
    if first["name"] != "bytes":
        return None, []
    order = _BYTE_ORDERS.get(first.get("configuration", {}).get("endian"), "=")
    return dtype.newbyteorder(order), [codec["name"] for codec in rest]  # type: ignore[arg-type]

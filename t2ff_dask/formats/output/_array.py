"""The pixels of an output's array, read and written a box at a time."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np

from t2ff_dask.errors import RunError
from t2ff_dask.formats.output._codecs import Document, chain_of
from t2ff_dask.formats.storage import Store, chunks_under, decompressed, retried

if TYPE_CHECKING:
    from zarr.types import AnyArray

Box = tuple[slice, ...]


class OutputArray:
    """Plain chunks on a disk are coded in the caller's thread. Zarr does shards and services."""

    def __init__(self, store: Store, path: str, mode: Literal["r", "r+"] = "r") -> None:
        self.store, self.path, self._mode = store, path, mode
        document = store.read_json(f"{path}/zarr.json") or store.read_json(f"{path}/.zarray") or {}
        try:
            self._describe(document)
        except (KeyError, TypeError, ValueError) as error:
            raise self._damaged(path) from error

    def _describe(self, document: Document) -> None:
        self.shape: tuple[int, ...] = tuple(document["shape"])
        self.dtype: np.dtype = np.dtype(document.get("data_type") or document["dtype"])
        is_v3 = document["zarr_format"] == 3
        grid = document["chunk_grid"]["configuration"] if is_v3 else None
        self.cell: tuple[int, ...] = tuple(grid["chunk_shape"] if grid else document["chunks"])
        """The part that one file holds: a chunk or a shard."""
        inner = document["codecs"][0].get("configuration", {}) if is_v3 else {}
        self.chunks: tuple[int, ...] = tuple(inner.get("chunk_shape", self.cell))
        self._folder = f"{self.path}/c" if is_v3 else self.path
        self._stored_dtype = self.dtype.newbyteorder("<") if is_v3 else self.dtype
        self._fill = self.dtype.type(document["fill_value"] or 0)
        self._chain = chain_of(document, self.dtype.itemsize) if self.store.is_local else None

    @functools.cached_property
    def in_zarr(self) -> AnyArray:
        return self.store.array(self.path, self._mode)

    def read(self, box: Box) -> np.ndarray:
        if self._chain is None:
            return np.asarray(retried(self.in_zarr.__getitem__, box))
        box = tuple(slice(*span.indices(n)[:2]) for span, n in zip(box, self.shape, strict=True))
        pixels = np.empty([span.stop - span.start for span in box], self.dtype)
        for key, in_box, in_cell in self._cells(box):
            pixels[in_box] = self._decoded(key)[in_cell]
        return pixels

    def write(self, box: Box, pixels: np.ndarray) -> None:
        """`box` holds whole cells. Black ones are stored too, or they would look like lost ones."""
        if self._chain is None:
            retried(self.in_zarr.__setitem__, box, pixels)
            return
        for key, in_box, in_cell in self._cells(box):
            part = pixels[in_box]
            if part.shape != self.cell:
                part = np.full(self.cell, self._fill)
                part[in_cell] = pixels[in_box]
            content = np.ascontiguousarray(part, self._stored_dtype)
            for codec in self._chain:
                content = codec.encode(content)
            self.store.write(key, bytes(content))

    def key_of(self, cell: Box) -> str:
        """The file that holds `cell`."""
        return next(self._cells(cell))[0]

    def _cells(self, box: Box) -> Iterator[tuple[str, Box, Box]]:
        """Each file under `box`, with the part that they share: within the box, and the cell."""
        for position, in_box, in_cell in chunks_under(box, self.cell):
            yield "/".join((self._folder, *map(str, position))), in_box, in_cell

    def _decoded(self, key: str) -> np.ndarray:
        content = self.store.read(key) or b""
        try:
            content = decompressed(content, self._chain or ())
            return np.frombuffer(content, self._stored_dtype).reshape(self.cell)
        except MemoryError:
            raise
        except Exception as error:  # codecs raise all kinds
            raise self._damaged(key) from error

    def _damaged(self, key: str) -> RunError:
        return RunError(
            f"{self.store}/{key} is missing or damaged. Run the same command with --mend "
            "(mend=True), which redoes it."
        )

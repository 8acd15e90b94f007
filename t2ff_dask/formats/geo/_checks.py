"""Look a file over before GDAL does, which finds damage late and steps over some of it."""

from __future__ import annotations

import gzip
import math
import os
import zlib
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.formats import netcdf
from t2ff_dask.formats.model import MAX_CHANNELS, check_count, finite
from t2ff_dask.formats.storage import (
    StorageOptions,
    Store,
    check_chunk_fits,
    damaged,
    is_web,
    leading_bytes,
)
from t2ff_dask.formats.tiff import check_page_chain, complaints, open_tiff

if TYPE_CHECKING:
    from rasterio.io import DatasetReader
    from tifffile import TiffPage

MAX_SIDE = 2**24
_ADDED_SUFFIXES = (".aux.xml", ".msk")
_REPLACED_SUFFIXES = (".tfw", ".TFW", ".tifw", ".wld", ".RPB", ".rpb", "_RPC.TXT", "_rpc.txt")


def find_sidecars(location: str, storage_options: StorageOptions) -> list[str]:
    """The files beside a TIFF from which GDAL takes its place, its mask or its metadata."""
    if is_web(location) and "?" in location:  # a signature holds for one file only
        return []
    store = Store(location, storage_options)
    names = [store.name + ending for ending in _ADDED_SUFFIXES]
    names += [os.path.splitext(store.name)[0] + ending for ending in _REPLACED_SUFFIXES]
    return [each.location for each in map(store.sibling, names) if each.is_file()]


def check_length(opened: DatasetReader, path: str, location: str) -> None:
    """Refuse a cut file of a format whose lost end GDAL reads as zeros, without a word."""
    if not os.path.isfile(path):
        return
    head, held, needed = leading_bytes(path, 32), os.path.getsize(path), 0
    if opened.driver == "ENVI":
        header = {key.lower(): text for key, text in opened.tags(ns="ENVI").items()}
        needed = opened.count * math.prod(opened.shape) * np.dtype(opened.dtypes[0]).itemsize
        needed += int(finite(header.get("header_offset")) or 0)
        if finite(header.get("file_compression")):
            held = _unzipped_size(path, location)
    elif opened.driver == "PCIDSK":
        needed = 512 * int(finite(head[16:].decode("latin-1")) or 0)
    elif head.startswith(b"SQLite format 3"):
        needed = (int.from_bytes(head[16:18]) & ~1 or 2**16) * int.from_bytes(head[28:])
    elif head.startswith(b"CDF"):
        netcdf.read_classic(path, None)
    if held < needed:
        raise damaged(location, f"it has {held:,} bytes, but needs {needed:,}")


def _unzipped_size(path: str, location: str) -> int:
    try:
        with gzip.open(path) as file:
            return file.seek(0, os.SEEK_END)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise damaged(location, error) from error


def check_structure(
    location: str, storage_options: StorageOptions, allow_sparse: bool = True
) -> list[int]:
    """Refuse a cut or absurd file. Returns the pages that are images, not overviews or masks."""
    with complaints() as logged, open_tiff(location, storage_options) as tiff:
        check_page_chain(tiff, location)
        images = []
        for number in range(len(tiff.pages)):
            page = tiff.pages.get(number).aspage()
            if lost := [message for message in logged if "invalid value offset" in message]:
                raise damaged(location, f"a tag lies past its end ({lost[0]})")
            _check_page(page, tiff.filehandle.size, location, allow_sparse)
            if number == 0 or not (page.is_reduced or page.is_mask):
                images.append(number)
    return images


def _check_page(page: TiffPage, file_size: int, location: str, allow_sparse: bool) -> None:
    check_count(location, max(page.imagelength, page.imagewidth), "pixels a side", MAX_SIDE)
    part = "tile" if page.is_tiled else "strip"
    check_count(location, page.samplesperpixel, "bands", MAX_CHANNELS)
    if page.compression != 1 or page.is_tiled:  # GDAL reads a plain strip row by row
        check_chunk_fits(location, page.chunks, math.ceil(page.bitspersample / 8))
    starts, sizes = (np.array(each, np.float64) for each in (page.dataoffsets, page.databytecounts))
    if min(len(starts), len(sizes)) < (needed := math.prod(page.chunked)):
        raise damaged(location, f"its size needs {needed:,} {part}s, but it lists {len(starts):,}")
    starts, sizes = starts[:needed], sizes[:needed]
    # A sparse file leaves out empty tiles on purpose, by zeroing both numbers.
    absent = (starts == 0) != (sizes == 0) if allow_sparse else sizes == 0
    if (bad := np.flatnonzero(absent | (starts + sizes > file_size))).size:
        raise damaged(
            location,
            f"{part} {bad[0]} of page {page.index} is not within its {file_size:,} bytes",
        )

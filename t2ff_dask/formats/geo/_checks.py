"""Look a GeoTIFF over before GDAL does, which finds damage late and steps over some of it."""

import math
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import (
    StorageOptions,
    check_chunk_fits,
    damaged,
    filesystem,
    is_web,
    redact,
)
from t2ff_dask.formats.tiff import check_page_chain, complaints, open_tiff

MAX_SIDE = 2**24
_ADDED_SUFFIXES = (".aux.xml", ".msk")
_REPLACED_SUFFIXES = (".tfw", ".TFW", ".tifw", ".wld", ".RPB", ".rpb", "_RPC.TXT", "_rpc.txt")


def find_sidecars(location: str, storage_options: StorageOptions) -> list[str]:
    """The files beside a TIFF from which GDAL takes its place, its mask or its metadata."""
    if is_web(location) and "?" in location:  # a signature holds for one file only
        return []
    fs, path = filesystem(location, storage_options)
    cut = len(name) - name.rindex(".") if "." in (name := path.rpartition("/")[2]) else 0
    endings = [(0, end) for end in _ADDED_SUFFIXES] + [(cut, end) for end in _REPLACED_SUFFIXES]
    return [
        location[: len(location) - dropped] + ending
        for dropped, ending in endings
        if fs.isfile(path[: len(path) - dropped] + ending)
    ]


def check_structure(
    location: str, storage_options: StorageOptions, allow_sparse: bool = True
) -> list[int]:
    """Refuse a cut or absurd file. Returns the pages that are images, not overviews or masks."""
    with complaints() as logged, open_tiff(location, storage_options) as tiff:
        check_page_chain(tiff, location)
        images = []
        for number in range(len(tiff.pages)):
            page: Any = tiff.pages.get(number)
            if lost := [message for message in logged if "invalid value offset" in message]:
                raise damaged(location, f"a tag lies past its end ({lost[0]})")
            _check_page(page, tiff.filehandle.size, location, allow_sparse)
            if number == 0 or not (page.is_reduced or page.is_mask):
                images.append(number)
    return images


def _check_page(page: Any, file_size: int, location: str, allow_sparse: bool) -> None:
    if max(page.imagelength, page.imagewidth) > MAX_SIDE:
        raise InputError(
            f"{redact(location)} claims {page.imagelength:,} x {page.imagewidth:,} pixels; the "
            f"limit is {MAX_SIDE:,} a side. If the header is right, split the image."
        )
    part = "tile" if page.is_tiled else "strip"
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

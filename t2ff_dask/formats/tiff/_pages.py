"""Where the pixels of a TIFF series lie, checked against the files that should hold them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import check_chunk_fits, damaged, redact
from t2ff_dask.formats.tiff._file import check_plane_count


@dataclass(frozen=True)
class Coding:
    """How a page is cut into segments (strips or tiles), and how these are encoded."""

    shape: tuple[int, ...]
    """Separate samples, depth, rows, columns, interleaved samples."""
    segment: tuple[int, ...]
    """The same five for one segment."""
    dtype: np.dtype[Any]
    """In the file's byte order."""
    kind: str
    decode: Callable[..., Any]
    jpeg_header: bytes | None

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-n // side) for n, side in zip(self.shape, self.segment, strict=True))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def segment_bytes(self) -> int:
        return math.prod(self.segment) * self.dtype.itemsize


@dataclass(frozen=True, slots=True)
class Page:
    location: str
    number: int
    coding: Coding
    offsets: np.ndarray
    counts: np.ndarray
    raw: bool
    """The pixels lie uncompressed and in order from the first offset."""
    jpeg_tables: bytes | None = None


def coding_of(page: tifffile.TiffPage, location: str) -> Coding:
    if page.dtype is None or 0 in page.shaped:
        raise InputError(
            f"{redact(location)} holds no pixels of a known type (shape {page.shape}, "
            f"{page.bitspersample} bits). Export it with 8, 16, 32 or 64 bits a sample."
        )
    if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{redact(location)} uses TIFF compression {int(page.compression)}, which cannot be "
            "decoded. Export it with LZW, deflate or no compression."
        )
    _, _, rows, columns, samples = page.shaped
    if page.is_tiled:
        segment = (1, page.tiledepth, page.tilelength, page.tilewidth, samples)
    else:
        segment = (1, 1, min(page.rowsperstrip or rows, rows), columns, samples)
    return Coding(
        tuple(map(int, page.shaped)),
        tuple(map(int, segment)),
        page.dtype.newbyteorder(page.parent.byteorder),
        "tile" if page.is_tiled else "strip",
        page.decode,
        page.jpegheader,
    )


def locate(page: Any, coding: Coding, location: str, file_size: int) -> Page:
    """Record where a tifffile page or frame lies, and refuse it if a part is not there."""
    offsets = np.array(page.dataoffsets, np.uint64)
    counts = np.array(page.databytecounts, np.uint64)
    number, expected = page.index, math.prod(coding.grid)
    if not len(offsets) or len(offsets) != len(counts):
        raise damaged(location, f"page {number} does not say where its pixels are")
    raw = page.keyframe.is_final and bool((offsets[1:] == (offsets + counts)[:-1]).all())
    if raw and offsets[0]:
        held = min(int(counts.sum()), max(file_size - int(offsets[0]), 0))
        _check_held(location, f"page {number}", coding.nbytes, held)
        return Page(location, number, coding, offsets[:1].copy(), counts[:0].copy(), raw=True)
    check_chunk_fits(location, [n for n in coding.segment if n > 1], coding.dtype.itemsize)
    if len(offsets) < expected:
        raise damaged(
            location,
            f"page {number} claims {coding.shape[2]:,} x {coding.shape[3]:,} pixels in "
            f"{expected:,} {coding.kind}s, and the file's limit is the {len(offsets):,} it lists",
        )
    cut = (offsets > file_size) | (counts > file_size) | (offsets + counts > file_size)
    for lost, how in ((cut, "ends past the file's end"), (offsets * counts == 0, "is missing")):
        if lost[:expected].any():
            raise damaged(location, f"{coding.kind} {lost.argmax()} of page {number} {how}")
    return Page(location, number, coding, offsets, counts, False, page.jpegtables)


def consecutive(first: Page, count: int, file_size: int) -> list[Page]:
    """The `count` raw pages that follow one directory entry, as in a large ImageJ stack."""
    step = first.coding.nbytes
    held = file_size - int(first.offsets[0])
    _check_held(first.location, f"its stack of {count:,} planes", count * step, held)
    check_plane_count(first.location, count)
    starts = first.offsets + np.arange(count, dtype=np.uint64) * np.uint64(step)
    return [replace(first, number=i, offsets=starts[i : i + 1]) for i in range(count)]


def check_alike(pages: Sequence[Page]) -> None:
    """Refuse a series whose planes differ in size or type."""
    first = pages[0].coding
    for page in pages:
        if (page.coding.shape, page.coding.dtype.name) != (first.shape, first.dtype.name):
            raise damaged(page.location, f"page {page.number} differs in size or type")


def _check_held(location: str, what: str, claimed: int, held: int) -> None:
    if claimed > held:
        raise damaged(
            location, f"{what} claims {claimed:,} bytes, and the file's limit is {held:,}"
        )

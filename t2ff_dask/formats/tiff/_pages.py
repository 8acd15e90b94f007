"""Where the pixels of a TIFF series lie, checked against the files that should hold them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import (
    check_chunk_fits,
    damaged,
    redact,
)


@dataclass(frozen=True)
class Coding:
    """How a page is cut into segments (strips or tiles), and how these are encoded."""

    shape: tuple[int, ...]
    """Separate samples, depth, rows, columns, interleaved samples."""
    segment: tuple[int, ...]
    """The same five for one segment."""
    dtype: np.dtype
    """In the file's byte order."""
    kind: str
    decode: Callable[..., tuple[np.ndarray | None, object, object]]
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


@dataclass
class Planes:
    """The pages that were found of the `count` that a series declares, by position in it."""

    count: int
    found: dict[int, Page] = field(default_factory=dict)
    error: InputError | None = None
    """What is wrong with the first page that is listed, but not whole."""
    undeclared: int = 0
    """Pages in the other files of its set that no image claims."""
    _codings: dict[int, Coding] = field(default_factory=dict)

    def add(self, plane: int, page: tifffile.TiffPage | tifffile.TiffFrame, location: str) -> None:
        key = page.keyframe or page.aspage()
        try:
            if key.hash not in self._codings:
                self._codings[key.hash] = _coding_of(key, location)
            self.found[plane] = _locate(page, self._codings[key.hash], location)
        except InputError as error:
            self.error = self.error or error

    def add_page(self, plane: int, tiff: tifffile.TiffFile, number: int, location: str) -> None:
        try:
            page = tiff.pages.get(number)
        except (IndexError, tifffile.TiffFileError):
            self.error = self.error or damaged(location, f"page {number} cannot be read")
        else:
            self.add(plane, page, location)

    @staticmethod
    def chain(pieces: Iterable["Planes"]) -> "Planes":
        whole = Planes(0)
        for piece in pieces:
            whole.found |= {whole.count + plane: page for plane, page in piece.found.items()}
            whole.count, whole.error = whole.count + piece.count, whole.error or piece.error
        return whole


def _coding_of(page: tifffile.TiffPage, location: str) -> Coding:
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


def _locate(page: tifffile.TiffPage | tifffile.TiffFrame, coding: Coding, location: str) -> Page:
    """Record where a tifffile page or frame lies, and refuse it if a part is not there."""
    offsets = np.array(page.dataoffsets, np.uint64)
    counts = np.array(page.databytecounts, np.uint64)
    number, expected, file_size = page.index, math.prod(coding.grid), page.parent.filehandle.size
    if not len(offsets) or len(offsets) != len(counts):
        raise damaged(location, f"page {number} does not say where its pixels are")
    in_order = (offsets[1:] == (offsets + counts)[:-1]).all()
    if page.keyframe is not None and page.keyframe.is_final and in_order and offsets[0]:
        held = min(int(counts.sum()), max(file_size - int(offsets[0]), 0))
        if coding.nbytes > held:
            claim = f"page {number} claims {coding.nbytes:,} bytes"
            raise damaged(location, f"{claim}, and the file's limit is {held:,}")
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


def consecutive(
    page: tifffile.TiffPage, location: str, count: int, room: int | None = None
) -> Planes:
    """The `count` raw pages that follow one directory entry, as in a large ImageJ stack."""
    first = _locate(page, _coding_of(page, location), location)
    step = first.coding.nbytes
    room = room or (page.parent.filehandle.size - int(first.offsets[0])) // step
    starts = first.offsets + np.arange(min(count, room), dtype=np.uint64) * np.uint64(step)
    pages = (replace(first, number=i, offsets=starts[i : i + 1]) for i in range(len(starts)))
    return Planes(count, dict(enumerate(pages)))


def check_alike(pages: Sequence[Page]) -> None:
    """Refuse a series whose planes differ in size or type."""
    first = pages[0].coding
    for page in pages:
        if (page.coding.shape, page.coding.dtype.name) != (first.shape, first.dtype.name):
            raise damaged(page.location, f"page {page.number} differs in size or type")

"""Read any box of a TIFF series, decoding only the strips or tiles that it touches.

tifffile decodes each segment, but its Zarr store does not find them for us: it keeps none between
reads and takes an uncompressed page whole, so 16 blocks of one image read its file 8 to 16 times.
"""

import itertools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from t2ff_dask.formats.arrays import MAX_BYTES, MIN_BYTES, SEGMENTS, RawPixels, StoredFile
from t2ff_dask.formats.storage import (
    StorageOptions,
    Store,
    damaged,
    is_url,
)
from t2ff_dask.formats.tiff._pages import Page, check_alike

_BAND_BYTES = 2**19  # thin strips are fetched and cached in bands of about this size
_RAW_CHUNK_COLUMNS = 1024
_STRIPS_KEPT = 16

Box = tuple[slice, ...]
ReadRange = Callable[[int, int], bytes]


class TiffReader:
    """Reads one series. No file stays open between reads."""

    has_more = False
    """The file holds more than this series, which the user did not ask to leave out."""

    def __init__(
        self, shape: tuple[int, ...], pages: list[Page], storage_options: StorageOptions
    ) -> None:
        self.shape, self.pages = shape, pages
        check_alike(pages)
        self._options = storage_options
        self._page_axes = _page_axes(pages[0].location, shape, pages)
        self._run = _as_one_run(shape, pages)
        self._owner = SEGMENTS.new_owner()
        weakref.finalize(self, SEGMENTS.forget, self._owner)
        first = self.pages[0]
        self.dtype = np.dtype(first.coding.dtype.name)
        self.chunks = self._chunks(first)
        self.segment_bytes = 0 if first.raw else first.coding.segment_bytes
        """What the smallest read has to decode."""
        needed = max(MAX_BYTES, 2 * first.coding.shape[0] * self.segment_bytes)
        if first.coding.kind == "tile":
            needed = max(2 * MIN_BYTES, 2 * self.segment_bytes)
        total = first.coding.nbytes * len(self.pages)
        self.cache_bytes = 0 if _is_direct(first) else min(total, needed)
        """The most that a process keeps decoded."""

    def __getitem__(self, key: Box, /) -> np.ndarray:
        if self._run is not None:
            return self._run[key]
        spans = [range(*part.indices(n)) for part, n in zip(key, self.shape, strict=True)]
        box = tuple(
            slice(0, 1) if axis is None else slice(spans[axis].start, spans[axis].stop)
            for axis in self._page_axes
        )
        numbers = [0]
        for axis, span in enumerate(spans):
            if axis not in self._page_axes:
                numbers = [number * self.shape[axis] + i for number in numbers for i in span]
        out = np.empty((len(numbers), *(max(s.stop - s.start, 0) for s in box)), self.dtype)
        for number, plane in zip(numbers, out, strict=True):
            if plane.size and _is_direct(self.pages[number]):
                plane[...] = _raw(self.pages[number], self.pages[number].coding.shape)[box]
            elif plane.size:
                self._read_cached(number, box, plane, len(numbers))
        return out.reshape([len(span) for span in spans])

    def _chunks(self, page: Page) -> tuple[int, ...]:
        *_, columns, samples = segment = page.coding.segment
        if page.raw:
            width = min(columns, _RAW_CHUNK_COLUMNS) if _is_direct(page) else columns
            segment = (1, 1, 1, width, samples)
        sides = dict(zip(self._page_axes, segment, strict=True))
        return tuple(min(n, sides.get(axis, 1)) for axis, n in enumerate(self.shape))

    def _read_cached(self, number: int, box: Box, out: np.ndarray, pages_read: int) -> None:
        page = self.pages[number]
        band = _band_shape(page)
        starts = [range(s.start // n * n, s.stop, n) for s, n in zip(box, band, strict=True)]
        keys = [(number, *corner) for corner in itertools.product(*starts)]
        touched = pages_read * len(keys) * math.prod(band) * self.dtype.itemsize
        wanted = 2 * touched
        if page.coding.kind == "strip":  # worth keeping from the survey until the run needs them
            wanted = max(wanted, 2 * MIN_BYTES, _STRIPS_KEPT * self.segment_bytes)
        budget = max(MIN_BYTES, min(wanted, self.cache_bytes))
        with _ranges(page, self._options) as read:
            decode = partial(_decode_band, page, band, read)
            for (_, *corner), pixels in SEGMENTS.fetch(self._owner, keys, decode, budget):
                _paste(out, [s.start for s in box], pixels, corner)


def _page_axes(
    location: str, shape: Sequence[int], pages: Sequence[Page]
) -> tuple[int | None, ...]:
    """The series' axis for each of a page's five; None where the page has length 1."""
    page_shape = pages[0].coding.shape
    long_axes = [axis for axis, length in enumerate(shape) if length != 1]
    found = [long_axes.pop() if n != 1 and long_axes else None for n in reversed(page_shape)][::-1]
    lengths = tuple(1 if axis is None else shape[axis] for axis in found)
    if lengths != page_shape or math.prod(shape) != len(pages) * math.prod(page_shape):
        raise damaged(
            location,
            f"its header claims the shape {tuple(shape)}, and the file's limit is "
            f"{len(pages):,} page(s) of {page_shape[2]:,} x {page_shape[3]:,} pixels",
        )
    return tuple(found)


def _is_direct(page: Page) -> bool:
    """Uncompressed pixels in a local file, which the system caches already."""
    return page.raw and not is_url(page.location)


def _raw(first: Page, shape: Sequence[int]) -> RawPixels:
    file = StoredFile(first.location, None)
    return RawPixels(file, shape, first.coding.dtype, int(first.offsets[0]))


def _as_one_run(shape: Sequence[int], pages: Sequence[Page]) -> RawPixels | None:
    """Uncompressed pages back to back, which a box may cross by the thousand."""
    first = pages[0]
    start, step = int(first.offsets[0]), first.coding.nbytes
    for number, page in enumerate(pages):
        in_place = (page.location, page.offsets[0]) == (first.location, start + number * step)
        if not (in_place and _is_direct(page)):
            return None
    return _raw(first, shape)


def _band_shape(page: Page) -> tuple[int, ...]:
    """The box that is decoded and cached as one: a tile, or a run of strips."""
    coding = page.coding
    if coding.kind == "tile" and not page.raw:
        return coding.segment
    _, _, height, width, samples = coding.shape
    rows = 1 if page.raw else coding.segment[2]
    strips = max(1, _BAND_BYTES // (rows * width * samples * coding.dtype.itemsize))
    return 1, 1, min(height, rows * strips), width, samples


@contextmanager
def _ranges(page: Page, storage_options: StorageOptions) -> Iterator[ReadRange]:
    if is_url(page.location):
        file = Store(page.location, storage_options)
        yield lambda start, count: file.read("", start, start + count) or b""
        return
    with open(page.location, "rb") as handle:

        def read(start: int, count: int) -> bytes:
            handle.seek(start)
            return handle.read(count)

        yield read


def _decode_band(
    page: Page, band: tuple[int, ...], read: ReadRange, key: tuple[int, ...]
) -> np.ndarray:
    coding, corner = page.coding, key[1:]
    shape = [min(n, total - at) for n, total, at in zip(band, coding.shape, corner, strict=True)]
    if page.raw:
        start = int(np.ravel_multi_index(corner, coding.shape)) * coding.dtype.itemsize
        count = math.prod(shape) * coding.dtype.itemsize
        data = _read_exactly(page, read, int(page.offsets[0]) + start, count)
        return np.frombuffer(data, coding.dtype).reshape(shape)
    cell = [at // side for at, side in zip(corner, coding.segment, strict=True)]
    first = int(np.ravel_multi_index(cell, coding.grid))
    numbers = range(first, first + -(-shape[2] // coding.segment[2]))
    parts = [
        _decode_segment(page, number, data)
        for number, data in zip(numbers, _encoded(page, numbers, read), strict=True)
    ]
    pixels = (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))[np.newaxis]
    if any(held < needed for held, needed in zip(pixels.shape, shape, strict=True)):
        raise damaged(page.location, f"{coding.kind} {first} of page {page.number} is too small")
    return pixels


def _encoded(page: Page, numbers: range, read: ReadRange) -> list[bytes]:
    """The bytes of some segments, in one request when they lie together."""
    offsets = page.offsets[numbers.start : numbers.stop].tolist()
    counts = page.counts[numbers.start : numbers.stop].tolist()
    spans = list(zip(offsets, counts, strict=True))
    start, end = min(offsets), max(offset + count for offset, count in spans)
    if end - start > 2 * sum(counts):
        return [_read_exactly(page, read, offset, count) for offset, count in spans]
    data = _read_exactly(page, read, start, end - start)
    return [data[offset - start : offset - start + count] for offset, count in spans]


def _read_exactly(page: Page, read: ReadRange, start: int, count: int) -> bytes:
    data = read(start, count)
    if len(data) != count:
        raise damaged(page.location, f"page {page.number} ends early")
    return data


def _decode_segment(page: Page, number: int, data: bytes) -> np.ndarray:
    coding = page.coding
    try:
        pixels, _, _ = coding.decode(
            data, number, jpegtables=page.jpeg_tables, jpegheader=coding.jpeg_header
        )
    except MemoryError:
        raise
    except Exception as error:  # every codec has an exception of its own
        cause = f"{coding.kind} {number} of page {page.number} cannot be decoded ({error})"
        raise damaged(page.location, cause) from error
    return np.asarray(pixels)


def _paste(out: np.ndarray, out_at: Sequence[int], part: np.ndarray, at: Sequence[int]) -> None:
    """Copy the overlap of two boxes, given their corners in the page."""
    low = [max(a, b) for a, b in zip(out_at, at, strict=True)]
    high = [min(a + m, b + n) for a, m, b, n in zip(out_at, out.shape, at, part.shape, strict=True)]

    def within(corner: Sequence[int]) -> Box:
        return tuple(slice(i - c, j - c) for i, j, c in zip(low, high, corner, strict=True))

    out[within(out_at)] = part[within(at)]

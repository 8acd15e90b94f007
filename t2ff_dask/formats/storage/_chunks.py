"""Plain Zarr chunks: which of them lie under a box, and what their bytes hold."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from numcodecs.abc import Codec

Box = tuple[slice, ...]

BLOSC_HEADER = 16


class Overlap(NamedTuple):
    """A chunk's position in the grid, and the part that it shares with a box."""

    position: tuple[int, ...] = ()  # a scalar has one chunk, and no axes
    in_box: Box = ()
    in_chunk: Box = ()


def chunks_under(box: Box, chunk: Sequence[int]) -> Iterator[Overlap]:
    for parts in itertools.product(*map(_pieces, box, chunk)):
        yield Overlap(*zip(*parts, strict=True))


def _pieces(span: slice, side: int) -> Iterator[tuple[int, slice, slice]]:
    for first in range(span.start // side * side, span.stop, side):
        start, stop = max(span.start, first), min(span.stop, first + side)
        in_span, in_chunk = (slice(start - zero, stop - zero) for zero in (span.start, first))
        yield first // side, in_span, in_chunk


def blosc_length(header: bytes) -> int:
    """Blosc trusts the length in its header, and would read past the end of a cut chunk."""
    return max(int.from_bytes(header[12:BLOSC_HEADER], "little"), BLOSC_HEADER)


def decompressed(content: bytes, codecs: Iterable[Codec]) -> bytes:
    for codec in codecs:
        if codec.codec_id == "blosc" and len(content) < blosc_length(content):
            raise ValueError("it ends early")
        content = codec.decode(content)
    return content

"""PNG: grey or colour, 8 or 16 bits, with alpha or a ramp palette. It is decoded whole."""

import math
import struct
import weakref
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import LARGE_SEGMENT_BYTES, MIN_BYTES, SEGMENTS, PortablePixels
from t2ff_dask.formats.model import (
    RGB,
    Channel,
    Description,
    Image,
    Selection,
    Source,
    named_axis,
    pick,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import (
    check_chunk_fits,
    damaged,
    filesystem,
    fingerprint,
    leading_bytes,
    redact,
)
from t2ff_dask.formats.tiff import ramp_channel
from t2ff_dask.support import byte_size

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_BEST_DEFLATE_RATIO = 1032
_PER_METER_AT_72_DPI = (2834, 2835)


def claims(location: str, storage_options: Mapping[str, Any] | None) -> bool:
    return leading_bytes(location, len(_SIGNATURE), storage_options) == _SIGNATURE


def read(location: str, selection: Selection, storage_options: Mapping[str, Any] | None) -> Source:
    refuse_variables(selection, "a PNG")
    pick(selection.series or 0, ["image"], "series")
    options = dict(storage_options or {})
    reader = PngReader(location, options)
    stamp = fingerprint([location], options)
    description = _describe(reader)
    names = tuple(channel.name for channel in description.channels)
    image = Image(
        name="image",
        pixels=PortablePixels.of(reader, (location, stamp), partial(PngReader, location, options)),
        dims=tuple(axis.name for axis in description.axes),
        image_axes=(0, 1),
        nodata=_transparent_value(reader),
        alpha=(2, reader.samples - 1) if reader.samples in (2, 4) else None,
        channel_names=names if reader.samples > 1 else (),
        copied_channels=unselected_channels(selection, names, reader.samples),
    )
    notes: tuple[str, ...] = ()
    if reader.cache_bytes >= LARGE_SEGMENT_BYTES:
        notes = (
            f"A PNG is decoded whole: every process needs {byte_size(reader.cache_bytes)} of "
            "memory for reading, and the file's size on top. A tiled TIFF needs far less.",
        )
    return Source(location, "PNG", "microscopy", (image,), stamp, notes, (description,), options)


class PngReader:
    """The pixels of a PNG as stored: a palette gives its indices."""

    def __init__(self, location: str, storage_options: Mapping[str, Any] | None) -> None:
        self.location, self._options = location, storage_options
        self.header, self.texts, packed = self._read_header()
        width, height, self.bits, self.color_type = struct.unpack(
            ">IIBB", self.header[b"IHDR"][:10]
        )
        self._check_kind()
        self.samples = _SAMPLES[self.color_type]
        if self.color_type == _RGB and b"tRNS" in self.header:
            self.samples = 4  # the transparent colour is decoded as alpha
        self.shape = self.chunks = (height, width, self.samples)[: 3 if self.samples > 1 else 2]
        self.dtype = np.dtype("u2" if self.bits == 16 else "u1")
        self.cache_bytes = math.prod(self.shape) * self.dtype.itemsize
        check_chunk_fits(location, self.shape, self.dtype.itemsize)
        limit = packed * _BEST_DEFLATE_RATIO
        if (claimed := height * width * _SAMPLES[self.color_type] * self.bits // 8) > limit:
            raise damaged(location, f"it claims {claimed:,} bytes, and its limit is {limit:,}")
        self._owner = SEGMENTS.new_owner()
        weakref.finalize(self, SEGMENTS.forget, self._owner)

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        budget = max(MIN_BYTES, 2 * self.cache_bytes)
        [(_, pixels)] = SEGMENTS.fetch(self._owner, [0], self._decode, budget)
        return pixels[key].copy()

    def _open(self) -> BinaryIO:
        fs, path = filesystem(self.location, self._options)
        return fs.open(path, "rb")

    def _read_header(self) -> tuple[dict[bytes, bytes], dict[str, str], int]:
        """The small chunks, the texts, and the number of bytes of compressed pixels."""
        header, texts, packed = {}, {}, 0
        with self._open() as file:
            for kind, length in _chunks(file, self.location):
                if kind == b"IDAT":
                    packed += length
                elif kind in (b"tEXt", b"zTXt", b"iTXt"):
                    texts.update(_text(kind, file.read(length)))
                elif kind in (b"IHDR", b"PLTE", b"tRNS", b"pHYs", b"acTL"):
                    header[kind] = file.read(length)
        if len(header.get(b"IHDR", b"")) != 13:
            raise damaged(self.location, "its header is missing")
        return header, texts, packed

    def _check_kind(self) -> None:
        if self.color_type not in _SAMPLES or self.bits not in (1, 2, 4, 8, 16):
            raise damaged(self.location, "its header names no known pixel type")
        if self.color_type == _PALETTE and len(self.header.get(b"PLTE", b"?")) % 3:
            raise damaged(self.location, "its palette is missing")
        if self.bits == 1:
            raise InputError(
                f"{redact(self.location)} has one bit a pixel: it is a mask, and masks are never "
                "interpolated. Give the image it was made from."
            )
        if b"acTL" in self.header:
            raise InputError(
                f"{redact(self.location)} is an animated PNG, whose later frames would be lost. "
                "Save the frames as a TIFF stack."
            )

    def _decode(self, _: int) -> np.ndarray:
        import imagecodecs

        with self._open() as file:
            data = self._as_grey(file) if self.samples == 1 else file.read()
        try:
            pixels = imagecodecs.png_decode(data).reshape(self.shape)
        except (RuntimeError, ValueError) as error:
            raise damaged(self.location, f"its pixels cannot be decoded ({error})") from error
        # The decoder stretches 2 and 4 bits over 0..255.
        return pixels // (255 // (2**self.bits - 1)) if self.bits < 8 else pixels

    def _as_grey(self, file: BinaryIO) -> bytearray:
        """The file without palette and transparency, which the decoder would expand."""
        header = b"IHDR" + self.header[b"IHDR"][:9] + bytes([_GREY]) + self.header[b"IHDR"][10:]
        data = bytearray(_SIGNATURE + struct.pack(">I17sI", 13, header, zlib.crc32(header)))
        for kind, length in _chunks(file, self.location):
            if kind in (b"IDAT", b"IEND"):
                data += struct.pack(">I4s", length, kind) + file.read(length + 4)
        return data


def _chunks(file: BinaryIO, location: str) -> Iterator[tuple[bytes, int]]:
    """The type and length of each chunk, with the file placed at its content."""
    size, position, kind = file.seek(0, 2), len(_SIGNATURE), b""
    while kind != b"IEND":
        file.seek(position)
        length, kind = struct.unpack(">I4s", file.read(8).ljust(8))
        position += 12 + length
        if position > size:
            raise damaged(location, "it ends before its last chunk")
        yield kind, length


def _text(kind: bytes, content: bytes) -> dict[str, str]:
    keyword, _, text = content.partition(b"\0")
    packed = kind == b"zTXt" or (kind == b"iTXt" and text[:1] == b"\1")
    if kind != b"tEXt":
        text = text[1:] if kind == b"zTXt" else text[2:].split(b"\0", 2)[-1]
    try:
        text = zlib.decompressobj().decompress(text, MIN_BYTES) if packed else text
    except zlib.error:
        return {}
    encoding = "utf-8" if kind == b"iTXt" else "latin-1"
    return {keyword.decode("latin-1"): text.decode(encoding, "replace")}


def _transparent_value(png: PngReader) -> float | None:
    transparency = png.header.get(b"tRNS")
    if transparency is None or png.samples > 1:
        return None
    if png.color_type == _GREY:
        return int.from_bytes(transparency[:2])
    return transparency.index(0) if 0 in transparency else None


def _describe(png: PngReader) -> Description:
    original: dict[str, Any] = {"png_text": png.texts} if png.texts else {}
    channels: tuple[Channel, ...] = RGB if png.samples > 2 else (Channel(),)
    if png.samples in (2, 4):
        channels = (*(RGB if png.samples == 4 else [Channel("grey")]), Channel("alpha"))
    if png.color_type == _PALETTE:
        table = np.frombuffer(png.header[b"PLTE"], np.uint8).reshape(-1, 3).T
        channels = (ramp_channel(table, png.location),)
        original["colormap"] = (table.astype(int) * 257).tolist()
    x, y, in_meters = struct.unpack(">IIB", png.header.get(b"pHYs", b"").ljust(9, b"\0")[:9])
    known = in_meters and x and y and x not in _PER_METER_AT_72_DPI
    axes = (
        named_axis("y", 1e6 / y if known else None, "µm"),
        named_axis("x", 1e6 / x if known else None, "µm"),
        named_axis("c"),
    )
    return Description(
        axes[: len(png.shape)], channels, original, samples=2 if png.samples > 1 else None
    )

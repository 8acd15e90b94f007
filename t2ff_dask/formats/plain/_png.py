"""PNG: grey or colour, 8 or 16 bits, with alpha or a ramp palette.

imagecodecs decodes it, but tells nothing of its chunks. Without them a class map would pass for
RGB, an animation for its first frame, and the size would be known only after decoding.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import MIN_BYTES
from t2ff_dask.formats.model import (
    RGB,
    Channel,
    Description,
    Selection,
    Source,
    named_axis,
)
from t2ff_dask.formats.plain._picture import Picture
from t2ff_dask.formats.storage import (
    StorageOptions,
    damaged,
    leading_bytes,
    redact,
)
from t2ff_dask.formats.tiff import is_print_resolution, print_note, with_palette

SUFFIXES = (".png",)
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_BEST_DEFLATE_RATIO = 1032


def claims(location: str, storage_options: StorageOptions) -> bool:
    return leading_bytes(location, len(_SIGNATURE), storage_options) == _SIGNATURE


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    png = PngReader(location, storage_options)
    description, notes = _describe(png)
    source = png.source(description, selection)
    image = replace(source.images[0], nodata=_transparent_value(png))
    if png.color_type == _PALETTE:
        table = np.frombuffer(png.header[b"PLTE"], np.uint8).reshape(-1, 3).T
        image, look, overlay_notes = with_palette(image, table, location)
        original = {**description.original, "colormap": (table.astype(int) * 257).tolist()}
        description = replace(description, channels=(look,), original=original)
        notes += overlay_notes
    return replace(source, images=(image,), metadata=(description,), notes=source.notes + notes)


def open_reader(location: str, selection: Selection, storage_options: StorageOptions) -> Picture:
    return PngReader(location, storage_options)


class PngReader(Picture):
    """A palette gives its indices."""

    kind = "PNG"

    def _read_header(self) -> tuple[int, int, int, int]:
        self.header: dict[bytes, bytes] = {}
        self.texts: dict[str, str] = {}
        location, limit = self.file.location, 0
        with self.file.open() as file:
            for kind, length in _chunks(file, location):
                if kind == b"IDAT":
                    limit += length * _BEST_DEFLATE_RATIO
                elif kind in (b"tEXt", b"zTXt", b"iTXt"):
                    self.texts.update(_text(kind, file.read(length)))
                elif kind in (b"IHDR", b"PLTE", b"tRNS", b"pHYs", b"acTL"):
                    self.header[kind] = file.read(length)
        if len(self.header.get(b"IHDR", b"")) != 13:
            raise damaged(location, "its header is missing")
        width, height, self.bits, self.color_type = struct.unpack_from(
            ">IIBB", self.header[b"IHDR"]
        )
        self._check_kind()
        samples = _SAMPLES[self.color_type]
        if (claimed := height * width * samples * self.bits // 8) > limit:
            raise damaged(location, f"it claims {claimed:,} bytes, and its limit is {limit:,}")
        has_clear_colour = self.color_type == _RGB and b"tRNS" in self.header  # decoded as alpha
        return height, width, samples + has_clear_colour, self.bits

    def _check_kind(self) -> None:
        name = redact(self.file.location)
        if self.color_type not in _SAMPLES or self.bits not in (1, 2, 4, 8, 16):
            raise damaged(self.file.location, "its header names no known pixel type")
        if self.color_type == _PALETTE and len(self.header.get(b"PLTE", b"?")) % 3:
            raise damaged(self.file.location, "its palette is missing")
        if self.bits == 1:
            raise InputError(
                f"{name} has one bit a pixel: it is a mask, and masks are never "
                "interpolated. Give the image it was made from."
            )
        if b"acTL" in self.header:
            raise InputError(
                f"{name} is an animated PNG, whose later frames would be lost. "
                "Save the frames as a TIFF stack."
            )

    def _decode(self) -> np.ndarray:
        import imagecodecs

        with self.file.open() as file:
            pixels = imagecodecs.png_decode(
                self._as_grey(file) if self.samples == 1 else file.read()
            )
        # The decoder stretches 2 and 4 bits over 0..255.
        return pixels // (255 // (2**self.bits - 1)) if self.bits < 8 else pixels

    def _as_grey(self, file: BinaryIO) -> bytearray:
        """The file without palette and transparency, which the decoder would expand."""
        header = b"IHDR" + self.header[b"IHDR"][:9] + bytes([_GREY]) + self.header[b"IHDR"][10:]
        data = bytearray(_SIGNATURE + struct.pack(">I17sI", 13, header, zlib.crc32(header)))
        for kind, length in _chunks(file, self.file.location):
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


def _describe(png: PngReader) -> tuple[Description, tuple[str, ...]]:
    channels: tuple[Channel, ...] = RGB if png.samples > 2 else (Channel(),)
    if png.samples in (2, 4):
        channels = (*(RGB if png.samples == 4 else [Channel("grey")]), Channel("alpha"))
    x, y, in_meters = struct.unpack(">IIB", png.header.get(b"pHYs", b"").ljust(9, b"\0")[:9])
    dpi = x * 0.0254 if in_meters and y else 0
    known = dpi and not (is_print_resolution(x / 100, 3) or _is_whole_dpi(dpi))
    axes = (
        named_axis("y", 1e6 / y if known else None, "µm"),
        named_axis("x", 1e6 / x if known else None, "µm"),
        named_axis("c"),
    )
    original = {"png_text": png.texts} if png.texts else {}
    samples = 2 if png.samples > 1 else None
    description = Description(axes[: len(png.shape)], channels, original, samples=samples)
    return description, () if known else print_note(dpi)


def _is_whole_dpi(dpi: float) -> bool:
    """PNG has only metres, so a print resolution shows in being whole in inches."""
    return abs(dpi - round(dpi)) < 0.0254 and is_print_resolution(round(dpi), 2)

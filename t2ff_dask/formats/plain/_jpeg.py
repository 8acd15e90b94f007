"""JPEG: grey, colour or CMYK, of up to 16 bits.

imagecodecs decodes it, but cannot tell its size without doing so, and fills what a cut file lacks
with grey. So the markers are looked at here.
"""

import struct
from dataclasses import replace

import numpy as np

from t2ff_dask.formats.model import RGB, Channel, Description, Selection, Source, named_axis
from t2ff_dask.formats.plain._picture import Picture
from t2ff_dask.formats.storage import StorageOptions, Store, damaged, leading_bytes

SUFFIXES = (".jpg", ".jpeg")
_WORLD_FILES = (".jgw", ".jpgw", ".wld")
_FRAME_HEADERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LOSSLESS, _SCAN, _COMMENT, _FILL = 0xC3, 0xDA, 0xFE, 0xFF
_START, _END = b"\xff\xd8\xff", b"\xff\xd9"
_MOST_PIXELS_A_BYTE = 2**12  # far more than one bit for each block of 8 x 8 gives
_INKS = tuple(map(Channel, ("cyan", "magenta", "yellow", "black")))
_LOSSY = (
    "JPEG compression smears each faulty pixel over its neighbours, where it cannot be undone. "
    "Filter the original if you have it."
)
_MORE = "The file holds further pictures after the first, which are left out."


def claims(location: str, storage_options: StorageOptions) -> bool:
    """One that a world file places on Earth is left to GDAL."""
    if leading_bytes(location, len(_START), storage_options) != _START:
        return False
    file = Store(location, storage_options)
    stem = file.name.rpartition(".")[0]
    return not any(file.sibling(stem + suffix).is_file() for suffix in _WORLD_FILES)


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    jpeg = JpegReader(location, storage_options)
    description = Description(
        tuple(map(named_axis, "yxc"[: len(jpeg.shape)])),
        {3: RGB, 4: _INKS}.get(jpeg.samples, (Channel(),) * jpeg.samples),
        {"jpeg_comment": jpeg.comment} if jpeg.comment else {},
        samples=2 if jpeg.samples > 1 else None,
    )
    source = jpeg.source(description, selection)
    notes = source.notes if jpeg.is_lossless else (*source.notes, _LOSSY)
    return replace(source, notes=notes, warnings=(_MORE,) if jpeg.has_more else ())


def open_reader(location: str, selection: Selection, storage_options: StorageOptions) -> Picture:
    return JpegReader(location, storage_options)


class JpegReader(Picture):
    kind = "JPEG"

    def _read_header(self) -> tuple[int, int, int, int]:
        data, segments = self._whole_file()
        marker = next((marker for marker in segments if marker in _FRAME_HEADERS), 0)
        bits, height, width, samples = struct.unpack(
            ">BHHB", segments.get(marker, b"")[:6].ljust(6, b"\0")
        )
        if not height * width * samples:
            raise damaged(self.file.location, "its header gives no size")
        if height * width > (limit := len(data) * _MOST_PIXELS_A_BYTE):
            claim = f"it claims {height * width:,} pixels, and its limit is {limit:,}"
            raise damaged(self.file.location, claim)
        self.is_lossless = marker == _LOSSLESS
        self.comment = segments.get(_COMMENT, b"").decode("utf-8", "replace").rstrip("\0")
        return height, width, samples, bits

    def _whole_file(self) -> tuple[bytes, dict[int, bytes]]:
        """The file, checked to reach its end, and the segments before its pixels."""
        data, segments, at = self.file.read() or b"", dict[int, bytes](), 2
        while _SCAN not in segments and 0 <= (at := data.find(_FILL, at)) <= len(data) - 4:
            marker, length = struct.unpack_from(">BH", data, at + 1)
            if marker != _FILL:
                segments[marker] = data[at + 4 : at + 2 + length]
            at += 1 if marker == _FILL else 2 + length
        if _SCAN not in segments or (end := data.find(_END, at)) < 0:
            raise damaged(self.file.location, "it ends before its last pixel")
        self.has_more = data.find(_START, end) >= 0
        return data, segments

    def _decode(self) -> np.ndarray:
        import imagecodecs

        return imagecodecs.jpeg_decode(self._whole_file()[0])

"""FITS images, plain or tile-compressed, through astropy. Each extension is a series."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.formats.arrays import RawPixels, StoredFile
from t2ff_dask.formats.instruments._format import (
    Acquisition,
    Format,
    choose,
    starts_with,
    unsupported,
)
from t2ff_dask.formats.instruments._frames import Box, Frames
from t2ff_dask.formats.model import Inventory, LeftOut, Pixels, Selection, named_axis
from t2ff_dask.formats.storage import StorageOptions, damaged

if TYPE_CHECKING:
    from astropy.io import fits

_BLOCK_BYTES = 2880
_MOST_AXES = 999
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_NOT_INTENSITIES = re.compile(
    r"(?i)(?<![a-z])(i?var(iance)?|invvar|err(ors?)?|uncert(ainty)?|sigma|stat|rms|noise|wht"
    r"|weights?|(pixel|group)?dq|qual(ity)?|(cr)?mask|flags?|bpm|ctx|con|seg(map)?)(?![a-z])"
)


@contextmanager
def _extensions(file: StoredFile) -> Iterator[fits.HDUList]:
    from astropy.io import fits

    with (
        file.opened() as handle,
        fits.open(handle, memmap=False, do_not_scale_image_data=True) as extensions,
    ):
        yield extensions


def _open(location: str, selection: Selection, storage_options: StorageOptions) -> Acquisition:
    from astropy.utils.exceptions import AstropyWarning

    file = StoredFile(location, storage_options)
    _header_start(file, 0)
    with (
        warnings.catch_warnings(action="ignore", category=AstropyWarning),
        _extensions(file) as extensions,
    ):
        _check_whole(file, extensions)
        number, inventory = _chosen(extensions, selection, location)
        hdu = extensions[number]
        pixels, kept, nodata, scaling = _pixels(file, hdu, number)
        header = hdu.header
        original = {"fits_header": header.tostring("\n", padding=False)}
        if number:
            original["fits_primary_header"] = extensions[0].header.tostring("\n", padding=False)
        names = [
            "t" if str(header.get(f"CTYPE{n}", "")).startswith(("TIME", "UTC")) else None
            for n, keep in zip(range(len(kept), 2, -1), kept, strict=False)
            if keep
        ]
        unit = {"units": str(header["BUNIT"])} if header.get("BUNIT") else {}
    axes = [name if names.count(name) == 1 and name else f"dim_{n}" for n, name in enumerate(names)]
    said = []
    if scaling:
        said.append(
            "The values stay as stored. Multiply them by {scale_factor} and add {add_offset}, the "
            "attributes scale_factor and add_offset, for physical ones.".format(**scaling)
        )
    if _NOT_INTENSITIES.search(hdu.name):
        said.append(f"By its name, {hdu.name} holds errors or flags, which should not be filtered.")
    return Acquisition(
        hdu.name or "image",
        pixels,
        [named_axis(name) for name in (*axes, "y", "x")],
        original=original,
        attributes={**scaling, **unit},
        nodata=nodata,
        inventory=[inventory],
        warnings=said,
    )


def _check_whole(file: StoredFile, extensions: fits.HDUList) -> None:
    """astropy only warns of a short file, and passes over an extension whose header is cut."""
    for count, hdu in enumerate(extensions, 1):
        where = hdu.fileinfo()
        end = where["datLoc"] + where["datSpan"]
        if end < where["datLoc"]:
            raise damaged(file.location, f"extension {count - 1} claims a negative size")
        file.check_holds(end - _BLOCK_BYTES + 1)  # some writers leave out the padding
        following = _header_start(file, end)
    if following and b"XTENSION".startswith(following[:8]):
        raise damaged(file.location, "the header of its last extension cannot be read")


def _header_start(file: StoredFile, offset: int) -> bytes:
    """Its first three cards, checked before astropy loops over as many axes as the third claims."""
    with file.opened() as handle:
        handle.seek(offset)
        cards = handle.read(240)
    if (claim := re.match(rb"NAXIS += *\+?(\d+)", cards[160:])) and int(claim[1]) > _MOST_AXES:
        raise damaged(file.location, f"it claims {int(claim[1]):,} axes")
    return cards


def _chosen(extensions: fits.HDUList, selection: Selection, location: str) -> tuple[int, Inventory]:
    """By default the science image: never variances or flags."""
    repeated = any(hdu.ver != 1 for hdu in extensions)
    names = [f"{hdu.name}:{hdu.ver}" if repeated else hdu.name for hdu in extensions]
    images = [n for n, hdu in enumerate(extensions) if hdu.is_image and _is_plane(hdu.shape)]
    if not images:
        raise unsupported(location, "holds only tables or spectra", "Give a file with an image")
    others = [
        names[n] or str(n) for n, hdu in enumerate(extensions) if n not in images and hdu.size
    ]
    titles = [extensions[n].name.upper() for n in images]
    ranks = [(bool(_NOT_INTENSITIES.search(t)), not t.startswith("SCI")) for t in titles]
    if min(ranks)[0] and selection.series is None:
        found = f"holds only errors or flags ({', '.join(titles[:8])})"
        raise unsupported(location, found, "To filter one all the same, give --series")
    labels = [names[n] for n in images]
    index, inventory = choose(labels, selection, "extensions", ranks.index(min(ranks)))
    left_out = [*inventory.left_out, LeftOut(others, "Only images are read. Keep the source.")]
    return images[index], replace(inventory, held=len(images) + len(others), left_out=left_out)


def _is_plane(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 2 and all(shape)


def _pixels(
    file: StoredFile, hdu: fits.ImageHDU, number: int
) -> tuple[Pixels, list[bool], int | None, dict[str, float]]:
    """The pixels, the axes that they keep, their blank value, and any scaling left to apply."""
    from astropy.io import fits

    header, shape = hdu.header, hdu.shape
    dtype, bits = np.dtype(_DTYPES[header["BITPIX"]]), header["BITPIX"]
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    # FITS stores unsigned integers, and signed bytes, as the other kind shifted by half its range.
    is_shifted = bits > 0 and scale == 1 and zero == (-128 if bits == 8 else 2 ** (bits - 1))
    meant = np.dtype(f"{'i' if bits == 8 else 'u'}{dtype.itemsize}") if is_shifted else dtype
    stored: Pixels
    if isinstance(hdu, fits.CompImageHDU):
        stored = _Tiles(file, number, shape, dtype, tuple(map(int, hdu.tile_shape)))
    else:
        stored = RawPixels(file, shape, dtype, hdu.fileinfo()["datLoc"])
    part = partial(_part, stored, meant if is_shifted else None)
    frames = Frames(shape[:-2], shape[-2:], meant.newbyteorder("="), part, stored.chunks[-2:])
    blank = header.get("BLANK") if bits > 0 else None
    nodata = blank + int(zero) * is_shifted if isinstance(blank, int) else None
    is_scaled = not is_shifted and (scale, zero) != (1, 0)
    scaling = {"scale_factor": float(scale), "add_offset": float(zero)} if is_scaled else {}
    return frames, frames.kept, nodata, scaling


def _part(stored: Pixels, shifted: np.dtype | None, index: tuple[int, ...], box: Box) -> np.ndarray:
    values = stored[(*(slice(i, i + 1) for i in index), *box)][(0,) * len(index)]
    if shifted is None:
        return values
    bits = values.view(f"u{values.itemsize}")
    return (bits ^ bits.dtype.type(1 << 8 * values.itemsize - 1)).view(shifted)


class _Tiles:
    """A compressed image. Each read opens the file, as astropy's objects serve one thread."""

    def __init__(
        self,
        file: StoredFile,
        number: int,
        shape: tuple[int, ...],
        dtype: np.dtype,
        chunks: tuple[int, ...],
    ) -> None:
        self._file, self._number = file, number
        self.shape, self.dtype, self.chunks = shape, dtype.newbyteorder("="), chunks

    def __getitem__(self, key: Box, /) -> np.ndarray:
        with _extensions(self._file) as extensions:
            return np.asarray(extensions[self._number].section[key], self.dtype)


FORMAT = Format("FITS", "astropy.io.fits", "fits", partial(starts_with, b"SIMPLE  ="), _open)

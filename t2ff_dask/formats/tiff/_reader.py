"""TIFF without a place on Earth: plain, OME-TIFF, ImageJ, Micro-Manager and slide scanners'."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import LARGE_SEGMENT_BYTES, PortablePixels
from t2ff_dask.formats.model import (
    Image,
    Selection,
    Source,
    finite,
    listing,
    pick,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import fingerprint, leading_bytes, redact
from t2ff_dask.formats.tiff._file import complaints, open_tiff
from t2ff_dask.formats.tiff._metadata import alpha_of, describe, dims_of
from t2ff_dask.formats.tiff._pixels import TiffReader
from t2ff_dask.formats.tiff._series import Series, list_series
from t2ff_dask.support import byte_size

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_KINDS = {
    "is_micromanager": "Micro-Manager TIFF",
    "is_ome": "OME-TIFF",
    "is_imagej": "ImageJ TIFF",
    "is_svs": "Aperio SVS",
    "is_ndpi": "Hamamatsu NDPI",
    "is_qpi": "QPTIFF",
    "is_bigtiff": "BigTIFF",
}
_COMPLAINTS_SHOWN = 3


def claims(location: str, storage_options: Mapping[str, Any] | None) -> bool:
    return leading_bytes(location, 4, storage_options) in _SIGNATURES


def read(location: str, selection: Selection, storage_options: Mapping[str, Any] | None) -> Source:
    refuse_variables(selection, "a TIFF")
    with complaints() as logged, open_tiff(location, storage_options) as tiff:
        found = list_series(tiff, location, storage_options)
        index = _chosen(found, selection.series)
        series = found[index]
        reader = TiffReader(location, series, storage_options)
        description = describe(tiff, series, location)
        page = series.first_page()
        kind = next((name for flag, name in _KINDS.items() if getattr(tiff, flag)), "TIFF")
        alpha, nodata = alpha_of(page, series.axes), _nodata(page)
    if reader.dtype.kind == "b":
        raise InputError(
            f"{redact(location)} has one bit a pixel: it is a mask, and masks are never "
            "interpolated. Give the image it was made from."
        )
    files = dict.fromkeys([location, *(page.location for page in reader.pages)])
    stamp = fingerprint(list(files), storage_options)
    reopen = partial(open_reader, location, index, dict(storage_options or {}))
    dims = dims_of(series.axes)
    names = tuple(channel.name for channel in description.channels)
    image = Image(
        name=series.name or "image",
        pixels=PortablePixels.of(reader, (location, str(index), stamp), reopen),
        dims=dims,
        image_axes=(dims.index("y"), dims.index("x")) if {"y", "x"} <= set(dims) else None,
        nodata=nodata,
        alpha=alpha,
        channel_names=names if "c" in dims and all(names) else (),
        copied_channels=unselected_channels(selection, names, len(names)),
    )
    notes = _notes(found, index, reader) + [
        f"The TIFF reader reports: {message}" for message in logged[:_COMPLAINTS_SHOWN]
    ]
    if alpha and alpha[0] < len(dims) - 1:  # some writers make this of any stack of four
        notes.append(f"The file marks channel {alpha[1]} as alpha, so it is copied unfiltered.")
    options = dict(storage_options or {})
    parts = tuple(files)[1:]
    return Source(
        location, kind, "microscopy", (image,), stamp, tuple(notes), (description,), options, parts
    )


def open_reader(
    location: str, series: int | str | None, storage_options: Mapping[str, Any] | None
) -> TiffReader:
    """The pixels of a series, or of the default one, without their metadata."""
    with complaints(), open_tiff(location, storage_options) as tiff:
        found = list_series(tiff, location, storage_options)
        return TiffReader(location, found[_chosen(found, series)], storage_options)


def _chosen(found: Sequence[Series], wanted: int | str | None) -> int:
    if wanted is None:
        return next((index for index, series in enumerate(found) if series.preferred), 0)
    return pick(wanted, [series.name for series in found], "series")


def _nodata(page: tifffile.TiffPage) -> float | None:
    return finite(page.tags.valueof("GDAL_NODATA"))


def _notes(found: Sequence[Series], index: int, reader: TiffReader) -> list[str]:
    notes = []
    if len(found) > 1:
        sizes = [f"{one.name} {'x'.join(map(str, one.shape))}".strip() for one in found]
        notes.append(
            f"Took series {index} ({sizes[index]}) of {len(found)}; the others are not in the "
            f"output. Pick another with --series: {listing(sizes)}."
        )
    if reader.segment_bytes >= LARGE_SEGMENT_BYTES:
        notes.append(
            f"Each compressed {reader.pages[0].coding.kind} is decoded whole, into "
            f"{byte_size(reader.segment_bytes)}: every process needs up to "
            f"{byte_size(reader.cache_bytes + reader.segment_bytes)} of memory for reading. "
            "A TIFF with small tiles needs far less."
        )
    return notes

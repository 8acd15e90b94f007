"""TIFF without a place on Earth: plain, OME-TIFF, ImageJ, Micro-Manager and instruments' own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import LARGE_SEGMENT_BYTES, PortablePixels
from t2ff_dask.formats.model import (
    Image,
    Inventory,
    LeftOut,
    Selection,
    Source,
    check_shape,
    finite,
    listing,
    name_axes,
    pick,
    plane_of,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import StorageOptions, fingerprint, leading_bytes, redact
from t2ff_dask.formats.tiff._calibration import calibration
from t2ff_dask.formats.tiff._file import check_first_page, check_page_chain, complaints, open_tiff
from t2ff_dask.formats.tiff._listing import list_series
from t2ff_dask.formats.tiff._metadata import describe, dims_of
from t2ff_dask.formats.tiff._ome_planes import UNDECLARED, ome_series
from t2ff_dask.formats.tiff._pixels import TiffReader
from t2ff_dask.formats.tiff._samples import with_samples
from t2ff_dask.formats.tiff._series import Series, whole_frames
from t2ff_dask.support import byte_size, counted, ends_in_channels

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
_NARROWEST_PLANE = 9


@dataclass(frozen=True)
class _Opened:
    """The chosen series of an open file, cut to what is whole."""

    series: Series
    index: int
    reader: TiffReader
    notes: list[str]
    warnings: list[str]
    inventory: tuple[Inventory, ...]


def claims(location: str, storage_options: StorageOptions) -> bool:
    return leading_bytes(location, 4, storage_options) in _SIGNATURES


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    refuse_variables(selection, "a TIFF")
    options = dict(storage_options or {})
    with complaints() as logged, open_tiff(location, options) as tiff:
        opened = _open(tiff, location, selection, options)
        series, reader, page = opened.series, opened.reader, opened.series.first_page()
        files = list(dict.fromkeys([location, *(page.location for page in reader.pages)]))
        stamp = fingerprint(files, options)
        key = (location, str(opened.index), str(reader.shape), stamp)
        pixels = PortablePixels.of(reader, key, partial(open_reader, location, selection, options))
        dims, guesses = _dims(series, selection)
        check_shape(location, reader.shape, dims)
        nodata = finite(page.tags.valueof("GDAL_NODATA"))
        image = Image(series.name or "image", pixels, dims, plane_of(dims), nodata)
        image, look, look_notes = with_samples(image, page, series.axes, selection, location)
        scale = calibration(tiff, series, location)
        description = describe(tiff, series, dims, scale.axes, look)
        kind = next((name for flag, name in _KINDS.items() if getattr(tiff, flag)), "TIFF")
    names = tuple(channel.name for channel in description.channels)
    image = replace(
        image,
        channel_names=names if "c" in dims and all(names) else (),
        copied_channels=unselected_channels(selection, names, len(names)),
    )
    reports = [f"The TIFF reader reports: {text}" for text in logged if "zeroed" not in text]
    losses = [text for text in reports if "missing files" in text]
    remarks = [text for text in reports if text not in losses][:_COMPLAINTS_SHOWN]
    return Source(
        location,
        kind,
        "microscopy",
        (image,),
        stamp,
        notes=(*opened.notes, *look_notes, *scale.notes, *remarks),
        metadata=(description,),
        storage_options=options,
        parts=tuple(files[1:]),
        warnings=(*opened.warnings, *guesses, *scale.warnings, *losses),
        inventory=opened.inventory,
    )


def open_reader(location: str, selection: Selection, storage_options: StorageOptions) -> TiffReader:
    """The pixels that `read` gives, without their metadata."""
    with complaints(), open_tiff(location, storage_options) as tiff:
        return _open(tiff, location, selection, storage_options).reader


def _open(
    tiff: tifffile.TiffFile, location: str, selection: Selection, storage_options: StorageOptions
) -> _Opened:
    check_first_page(tiff, location)
    described = ome_series(tiff, location, storage_options) if tiff.is_ome else []
    found = described or list_series(tiff, location, join=selection.series is None)
    index = _chosen(found, selection.series)
    planes = found[index].planes()
    shape, pages, warnings = whole_frames(found[index], planes, location, selection.partial)
    if not described and not warnings:
        warnings = _broken_chain(tiff, location, selection.partial)
    reader = TiffReader(shape, pages, storage_options)
    if reader.dtype.kind == "b":
        raise InputError(
            f"{redact(location)} has one bit a pixel: it is a mask, and masks are never "
            "interpolated. Give the image it was made from."
        )
    is_chosen = selection.series is not None
    inventory = _inventory(found, index, len(tiff.pages), planes.undeclared, is_chosen)
    reader.has_more = any(next(each.warnings(), None) for each in inventory)
    series = replace(found[index], shape=shape)
    return _Opened(series, index, reader, _notes(found, index, reader), warnings, inventory)


def _chosen(found: Sequence[Series], wanted: int | str | None) -> int:
    if wanted is None:
        return next((index for index, series in enumerate(found) if series.preferred), 0)
    return pick(wanted, [series.name for series in found], "series")


def _broken_chain(tiff: tifffile.TiffFile, location: str, is_allowed: bool) -> list[str]:
    try:
        check_page_chain(tiff, location)
    except InputError as error:
        if not is_allowed:
            remedy = "If the acquisition stopped early, --partial (partial=True) takes what exists."
            raise InputError(f"{error} {remedy}") from error
        return [f"The file's list breaks off after {counted(len(tiff.pages), 'page')}."]
    return []


def _dims(series: Series, selection: Selection) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A page is two axes of whatever array was saved: (H, W, 5) becomes H pages of W x 5."""
    dims, shape, ndim = dims_of(series.axes), series.shape, len(series.shape)
    is_narrow = series.axes.endswith("YX") and ends_in_channels(shape)
    if set(series.axes) <= set("QIYX") and (series.axes.endswith("YX") or selection.axes):
        return name_axes(shape, dims, selection)
    relabelled, _ = name_axes(shape, dims, selection)
    if is_narrow and selection.axes and relabelled[-3:] == ("y", "x", "c"):
        return relabelled, ()
    if is_narrow and shape[-1] < _NARROWEST_PLANE and not selection.axes:
        return dims, (
            f"The file declares planes only {counted(shape[-1], 'pixel')} wide. "
            f"If that axis holds channels, add --axes {ndim - 3},{ndim - 2}.",
        )
    return dims, ()


def _inventory(
    found: Sequence[Series], index: int, held: int, elsewhere: int, is_chosen: bool
) -> tuple[Inventory, Inventory]:
    """`elsewhere` counts the undeclared pages in the other files of a set."""
    others = {number: series for number, series in enumerate(found) if number != index}
    left_out = [LeftOut(elsewhere, "They lie in the set's other files, and no image claims them.")]
    names, declined = [], 0
    for number, series in others.items():
        if is_chosen or series.name != UNDECLARED:
            names.append(f"{number} ({series})")
            declined += series.pages_here  # the series is warned of, not each of its pages
        else:
            why = f"The OME-XML does not declare them. Filter them with --series {number}."
            left_out.append(LeftOut(series.pages_here, why))
    pages = Inventory("pages", held + elsewhere, found[index].pages_here, 0, declined, left_out)
    if is_chosen:
        return pages, Inventory("series", len(found), 1, declined=len(names))
    rest = [LeftOut(names, "Pick one with --series.")]
    return pages, Inventory("series", len(names) + 1, 1, left_out=rest)


def _notes(found: Sequence[Series], index: int, reader: TiffReader) -> list[str]:
    notes = [note] if (note := found[index].note) else []
    if len(found) > 1:
        notes.append(
            f"Took series {index} ({found[index]}) of {len(found)}. "
            f"--series chooses from {listing(list(map(str, found)))}."
        )
    if reader.segment_bytes >= LARGE_SEGMENT_BYTES:
        notes.append(
            f"Each compressed {reader.pages[0].coding.kind} is decoded whole, into "
            f"{byte_size(reader.segment_bytes)}: every process needs up to "
            f"{byte_size(reader.cache_bytes + reader.segment_bytes)} of memory for reading. "
            "A TIFF with small tiles needs far less."
        )
    return notes

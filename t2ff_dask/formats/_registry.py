"""The one door to the formats: which module reads a source, and which writes its result.

To add a format, write `instruments/_name.py` with a `FORMAT` that is a `Reader`, and yield
`instruments.name` from `_readers`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from t2ff_dask.errors import InputError, OptionError, SourceNotFoundError
from t2ff_dask.formats import _unread, cf, geo, instruments, netcdf, ome, plain, tiff
from t2ff_dask.formats.model import (
    OutputOptions,
    Reader,
    Selection,
    Source,
    Target,
    TiffWriter,
    ZarrWriter,
)
from t2ff_dask.formats.output import check_chunk_size, chunk_shape
from t2ff_dask.formats.storage import (
    Location,
    StorageOptions,
    Store,
    absolute,
    forbidden,
    redact,
    remembering,
)
from t2ff_dask.support import default_image_axes

_EVERYTHING = Selection()


def _readers(location: str, storage_options: StorageOptions) -> Iterator[Reader]:
    """The first that claims a location reads it. Each is imported only when its turn comes."""
    yield instruments.ndtiff
    yield plain.planes_reader
    yield _unread  # early, as some of them are zip, TIFF or HDF5 files
    if plain.may_be_zarr(location, storage_options):
        yield plain.zarr_array_reader
        yield ome.ome_zarr_reader
        yield cf.xarray_zarr_reader
    yield geo.geotiff_reader
    yield netcdf.netcdf_reader
    yield tiff.tiff_reader
    yield plain.png_reader
    yield plain.jpeg_reader
    yield plain.npy_reader
    yield instruments.nd2
    yield instruments.czi
    yield instruments.lif
    yield instruments.fits
    yield instruments.mrc
    yield netcdf.user_block_reader
    yield geo.gdal_reader


def open_source(
    location: Location, selection: Selection = _EVERYTHING, storage_options: StorageOptions = None
) -> Source:
    """Open a path or URL, telling its format from its content."""
    location = absolute(location)
    try:
        with remembering(location, storage_options) as probes:
            source = _read(location, selection, storage_options)
    except PermissionError as error:
        raise forbidden(location, error) from error
    return _accounted(replace(source, warnings=(*source.warnings, *probes.warnings())))


def _read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    for reader in _readers(location, storage_options):
        if reader.claims(location, storage_options):
            return reader.read(location, selection, storage_options)
    if not Store(location, storage_options).exists():
        raise SourceNotFoundError(f"{redact(location)} does not exist. Check the path.")
    raise _unread.unknown(location, storage_options)


def _accounted(source: Source) -> Source:
    left_out = (warning for parts in source.inventory for warning in parts.warnings())
    return replace(source, warnings=tuple(dict.fromkeys((*source.warnings, *left_out))))


def is_tiff_name(dest: Location) -> bool:
    """Whether a destination asks for a TIFF file, not a Zarr store."""
    return str(dest).lower().endswith((".tif", ".tiff"))


def check_output(source: Source, dest: str, output: OutputOptions) -> list[str]:
    """Raise for what `create_output` or `export_tiff` would refuse; list what they would lose."""
    for image in source.images:
        shape, dtype = image.pixels.shape, image.pixels.dtype
        if dtype.kind == "f" and dtype.itemsize > 8:
            raise InputError(
                f"Neither Zarr nor TIFF can hold {dtype.name} pixels. Save the image as float64."
            )
        if len(shape) > 1:
            chunks = chunk_shape(shape, image.image_axes or default_image_axes(shape), output)
            check_chunk_size(chunks, dtype.itemsize)
    _zarr_writer(source, output).check(source, dest, output)
    if not is_tiff_name(dest):
        return []
    _tiff_writer(source).check(source, dest, output)
    if source.extras and source.extras.names:
        return [cf.left_out_of_tiff(source.extras.names)]
    return list(geo.geotiff_writer.losses(source)) if source.family == "geo" else []


def create_output(
    source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions = None
) -> list[Target]:
    """Write all of a Zarr output but the filtered pixels. Repeating it keeps what is there."""
    targets = _zarr_writer(source, output).create(source, absolute(dest), output, storage_options)
    if source.extras:
        source.extras.write(absolute(dest), output, storage_options)
    return targets


def export_tiff(
    source: Source,
    store: str,
    targets: Sequence[Target],
    path: str,
    provenance: Mapping[str, Any],
    storage_options: StorageOptions = None,
    *,
    mask_path: str | None = None,
) -> None:
    """Turn the finished Zarr `store` into a tiled TIFF at the local `path`, and its mask too."""
    _tiff_writer(source).export(
        source, store, targets, path, provenance, storage_options, mask_path=mask_path
    )


def read_tiff_provenance(
    path: Location, storage_options: StorageOptions = None
) -> dict[str, Any] | None:
    """The provenance in a TIFF that `export_tiff` wrote; None for any other file."""
    return ome.tiff_records(absolute(path), storage_options).get("provenance")


def _zarr_writer(source: Source, output: OutputOptions) -> ZarrWriter:
    wants_ome = source.family == "microscopy" or output.ome_version is not None
    if source.family != "geo" and wants_ome and ome.ome_zarr_writer.fits(source):
        return ome.ome_zarr_writer
    if output.ome_version is not None:
        raise OptionError(
            f"ome_version={output.ome_version} cannot be used: OME-Zarr cannot hold the axes or "
            f"coordinates of this {source.format}. Leave it out, or give zarr_format."
        )
    return cf.cf_writer if source.family == "geo" else plain.plain_writer


def _tiff_writer(source: Source) -> TiffWriter:
    return geo.geotiff_writer if source.family == "geo" else ome.ome_tiff_writer

"""The one door to the formats: which module reads a source, and which writes its result.

To add a format, write a module with `claims` and `read`, and name it in `_READERS`.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

from t2ff_dask.errors import InputError, OptionError, SourceNotFoundError
from t2ff_dask.formats._model import Selection, Source, Target
from t2ff_dask.formats._output import (
    OutputOptions,
    check_chunk_size,
    chunk_shape,
    default_image_axes,
)
from t2ff_dask.formats._storage import absolute, filesystem, redact

if TYPE_CHECKING:
    import xarray as xr

StorageOptions = Mapping[str, Any] | None

# The first that claims a location reads it, so special cases come before general ones.
_READERS = (
    "_planes",
    "_plain_zarr",
    "_ome_zarr",
    "_xarray_zarr",
    "_geotiff",
    "_netcdf",
    "_tiff",
    "_png",
)
_EVERYTHING = Selection()


def open_source(
    location: Any, selection: Selection = _EVERYTHING, storage_options: StorageOptions = None
) -> Source:
    """Open a path or URL, telling its format from its content."""
    location = absolute(location)
    try:
        for name in _READERS:
            if (reader := _module(name)).claims(location, storage_options):
                return reader.read(location, selection, storage_options)
        fs, path = filesystem(location, storage_options)
        exists = fs.exists(path)
    except PermissionError as error:
        raise InputError(
            f"{redact(location)} cannot be read: permission denied. Check your access to it."
        ) from error
    if not exists:
        raise SourceNotFoundError(f"{redact(location)} does not exist. Check the path.")
    raise InputError(
        f"{redact(location)} is empty, damaged, or not TIFF, PNG, Zarr or netCDF. "
        "Convert other formats to OME-TIFF, GeoTIFF or Zarr first."
    )


def is_tiff_name(dest: Any) -> bool:
    """Whether a destination asks for a TIFF file, not a Zarr store."""
    return str(dest).lower().endswith((".tif", ".tiff"))


def check_output(source: Source, dest: str, output: OutputOptions) -> None:
    """Raise for whatever `create_output` or `export_tiff` would refuse. Writes nothing."""
    for image in source.images:
        shape = image.pixels.shape
        if len(shape) > 1:
            chunks = chunk_shape(shape, image.image_axes or default_image_axes(shape), output)
            check_chunk_size(chunks, image.pixels.dtype.itemsize)
    writers = [
        _zarr_writer(source, output),
        *([_tiff_writer(source)] if is_tiff_name(dest) else []),
    ]
    for writer in writers:
        if check := getattr(writer, "check", None):
            check(source, dest, output)


def create_output(
    source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions = None
) -> list[Target]:
    """Write all of a Zarr output but the filtered pixels. Repeating it keeps what is there."""
    return _zarr_writer(source, output).create(source, absolute(dest), output, storage_options)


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
    path: Any, storage_options: StorageOptions = None
) -> dict[str, Any] | None:
    """The provenance in a TIFF that `export_tiff` wrote; None for any other file."""
    return _module("_tiff_records").tiff_records(absolute(path), storage_options).get("provenance")


def open_result(
    dest: Any, path: str | None = None, storage_options: StorageOptions = None
) -> xr.DataArray:
    """An image or mask of an output, lazily, as stored, with the source's shape and axis order.

    `path` is a `Target`'s `path` or `mask_path`; by default, the first image.
    """
    return _module("_output_reader").open_result(absolute(dest), path, storage_options)


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def _zarr_writer(source: Source, output: OutputOptions) -> ModuleType:
    wants_ome = source.family == "microscopy" or output.ome_version is not None
    if source.family != "geo" and wants_ome and _module("_ome_writer").fits(source):
        return _module("_ome_writer")
    if output.ome_version is not None:
        raise OptionError(
            f"ome_version={output.ome_version} cannot be used: OME-Zarr cannot hold the axes or "
            f"coordinates of this {source.format}. Leave it out, or give zarr_format."
        )
    return _module("_cf_writer" if source.family == "geo" else "_plain_writer")


def _tiff_writer(source: Source) -> ModuleType:
    return _module("_geotiff_writer" if source.family == "geo" else "_ome_tiff_writer")

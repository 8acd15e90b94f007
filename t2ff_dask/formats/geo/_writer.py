"""Export a finished CF Zarr as a TIFF: what can be exported, and what goes in the file."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from t2ff_dask.errors import InputError, OptionError, T2ffError, T2ffWarning
from t2ff_dask.formats.arrays import ZarrPixels, default_image_axes
from t2ff_dask.formats.cf import (
    LAYOUT_TAG,
    PROVENANCE,
    Band,
    Dataset,
    Raster,
    is_georeferenced,
    listed,
    mask_variable,
    raster_for,
)
from t2ff_dask.formats.geo._file import Planes, gdal_settings, placement_of, write_geotiff
from t2ff_dask.formats.model import Description, Image, OutputOptions, Source, Target, named_axis
from t2ff_dask.formats.ome import ome_tiff_writer
from t2ff_dask.formats.storage import StorageOptions, redact
from t2ff_dask.support import require

MAX_BANDS = 65535


def check(source: Source, dest: str, output: OutputOptions) -> None:
    if plain := _without_place(source):
        ome_tiff_writer.check(plain, dest, output)
    else:
        _check_geotiff(source, dest)
    dataset: Dataset = source.metadata
    kept = {image.name for image in source.images}
    lost = [path for path, each in dataset.variables.items() if each.dims[1:] and path not in kept]
    if lost and dataset.raster is None:
        message = f"A TIFF leaves out {listed(lost)}. A DEST ending in .zarr keeps all variables."
        warnings.warn(message, T2ffWarning, stacklevel=2)


def _check_geotiff(source: Source, dest: str) -> None:
    rasterio = require("rasterio", "geo", "Writing a GeoTIFF")
    if dest.lower().endswith((".ome.tif", ".ome.tiff")):
        raise OptionError(
            f"DEST {redact(dest)} asks for OME-TIFF, which cannot hold a place on Earth. "
            "End it in .tif for a GeoTIFF, or in .zarr."
        )
    if len(source.images) > 1:
        names = listed([image.name for image in source.images])
        raise OptionError(
            f"A GeoTIFF holds one variable, but {len(source.images)} would be filtered ({names}). "
            "Choose one with --variable (variables=), or a DEST ending in .zarr."
        )
    raster = _raster(source)
    with gdal_settings(), rasterio.MemoryFile() as trial:
        trial.open(width=1, height=1, count=1, dtype="uint8", **placement_of(raster)).close()
        with trial.open() as written:
            if raster.crs and not (written.crs or written.gcps[1]):
                raise OptionError(
                    "GeoTIFF's keys cannot hold this CRS. Choose a DEST ending in .zarr."
                )


def export(
    source: Source,
    store: str,
    targets: Sequence[Target],
    path: str,
    provenance: Mapping[str, Any],
    storage_options: StorageOptions = None,
    *,
    mask_path: str | None = None,
) -> None:
    if plain := _without_place(source):
        return ome_tiff_writer.export(
            plain, store, targets, path, provenance, storage_options, mask_path=mask_path
        )
    [image], [target], raster = source.images, targets, _raster(source)
    mask_band = mask_variable(source.metadata, source.metadata.variables[image.name])
    valid = ZarrPixels(store, mask_band.path, storage_options) if mask_band else None
    planes = Planes(
        ZarrPixels(store, target.path, storage_options), _order(image), image.pixels.dtype
    )
    layout = {
        "name": image.name,
        "dims": image.dims,
        "shape": image.pixels.shape,
        "order": planes.order,
    }
    records = {PROVENANCE: json.dumps(provenance), LAYOUT_TAG: json.dumps(layout)}
    write_geotiff(path, planes, raster, records, valid, "average")
    if mask_path and target.mask_path:
        stored = ZarrPixels(store, target.mask_path, storage_options)
        tags = {"": {"AREA_OR_POINT": raster.tags[""].get("AREA_OR_POINT", "Area")}}
        tags |= {"RPC": dict(raster.tags["RPC"])} if "RPC" in raster.tags else {}
        bands = tuple(Band(band.name) for band in raster.bands)
        flags = Raster(bands, raster.crs, raster.transform, raster.gcps, tags=tags)
        write_geotiff(
            mask_path, Planes(stored, planes.order, stored.dtype), flags, records, None, "nearest"
        )


def _without_place(source: Source) -> Source | None:
    """The source as plain images, if it has no place on Earth: those become an OME-TIFF."""
    dataset: Dataset = source.metadata
    variables = [dataset.variables[image.name] for image in source.images]
    if any(is_georeferenced(dataset, variable) for variable in variables):
        return None
    descriptions = tuple(
        Description(tuple(map(named_axis, variable.dims)), attributes=dict(variable.attributes))
        for variable in variables
    )
    return replace(source, family="plain", metadata=descriptions)


def _order(image: Image) -> list[int]:
    """The image's axes, with y and x last."""
    axes = image.image_axes or default_image_axes(image.pixels.shape)
    return [axis for axis in range(len(image.dims)) if axis not in axes] + list(axes)


def _raster(source: Source) -> Raster:
    [image] = source.images
    *others, y, x = _order(image)
    if (count := math.prod(image.pixels.shape[axis] for axis in others)) > MAX_BANDS:
        raise OptionError(
            f"{image.name} has {count:,} planes; a GeoTIFF's limit is {MAX_BANDS:,} bands. "
            "Choose a DEST ending in .zarr."
        )
    try:
        raster = raster_for(source.metadata, source.metadata.variables[image.name], (y, x))
        placement_of(raster)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        if isinstance(error, T2ffError):
            raise
        raise InputError(
            f"The attributes of {image.name} in {redact(source.location)} cannot be put in a "
            f"GeoTIFF ({error}). Choose a DEST ending in .zarr, which keeps them as they are."
        ) from error
    return raster

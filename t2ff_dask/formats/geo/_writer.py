"""Export a finished CF Zarr as a TIFF: what can be exported, and what goes in the file."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from t2ff_dask.errors import InputError, OptionError, T2ffError
from t2ff_dask.formats.arrays import ZarrPixels
from t2ff_dask.formats.cf import (
    LAYOUT_TAG,
    PROVENANCE,
    Band,
    Dataset,
    Point,
    Raster,
    description_of,
    grid_of,
    is_georeferenced,
    left_out_of_tiff,
    listed,
    mask_variable,
    raster_for,
    spread,
)
from t2ff_dask.formats.geo._file import Planes, gdal_settings, placement_of, write_geotiff
from t2ff_dask.formats.model import MAX_CHANNELS, Image, OutputOptions, Source, Target, unit_name
from t2ff_dask.formats.ome import ome_tiff_writer
from t2ff_dask.formats.storage import StorageOptions, redact, strict_json
from t2ff_dask.support import default_image_axes, require

_SMALL_UNITS = ("angstrom", "nanometer", "micrometer", "millimeter")


def check(source: Source, dest: str, output: OutputOptions) -> None:
    if plain := _without_place(source):
        ome_tiff_writer.check(plain, dest, output)
    else:
        _check_geotiff(source, dest)


def losses(source: Source) -> Iterator[str]:
    """Warnings of what a TIFF cannot hold of a source that passed `check`."""
    dataset: Dataset = source.metadata
    kept = {image.name for image in source.images}
    kept |= {dim for image in source.images for dim in image.dims}
    others = [each for each in dataset.variables.values() if each.dims and dataset.raster is None]
    lost = [v.path for v in others if v.path not in kept and (v.dims[1:] or v.name not in kept)]
    if lost := lost + list(dataset.files):
        yield left_out_of_tiff(lost)
    if _without_place(source):
        grids = (grid_of(dataset, dataset.variables[i.name], i.image_axes) for i in source.images)
        if any(grid and unit_name(grid[1].text("units")) not in _SMALL_UNITS for grid in grids):
            yield (
                "The source has x and y coordinates but no CRS, so the TIFF has no place on Earth. "
                "Declare one (rio.write_crs in rioxarray), or choose a DEST ending in .zarr."
            )
        return
    raster, is_exact = _raster(source)
    if not is_exact:
        yield (
            "GeoTIFF's keys cannot hold the source's CRS, so the TIFF is placed by control points "
            "in latitude and longitude. A DEST ending in .zarr keeps the exact grid."
        )
    elif dataset.raster is None and not (raster.crs and (raster.transform or raster.gcps)):
        lacking = "grid of x and y" if raster.crs else "CRS"
        yield f"The TIFF has no place on Earth: the source has no {lacking} that is understood."


def _check_geotiff(source: Source, dest: str) -> None:
    require("rasterio", "geo", "Writing a GeoTIFF")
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
    _raster(source)


def export(
    source: Source,
    store: str,
    targets: Sequence[Target],
    path: str,
    provenance: Mapping[str, object],
    storage_options: StorageOptions = None,
    *,
    mask_path: str | None = None,
) -> None:
    if plain := _without_place(source):
        return ome_tiff_writer.export(
            plain, store, targets, path, provenance, storage_options, mask_path=mask_path
        )
    [image], [target], (raster, _) = source.images, targets, _raster(source)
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
    records = {PROVENANCE: strict_json(provenance), LAYOUT_TAG: json.dumps(layout)}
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
    descriptions = tuple(description_of(dataset, variable) for variable in variables)
    return replace(source, family="plain", metadata=descriptions)


def _order(image: Image) -> list[int]:
    """The image's axes, with y and x last."""
    axes = image.image_axes or default_image_axes(image.pixels.shape)
    return [axis for axis in range(len(image.dims)) if axis not in axes] + list(axes)


def _raster(source: Source) -> tuple[Raster, bool]:
    """What goes in the GeoTIFF, and whether its place is the source's own."""
    [image] = source.images
    *others, y, x = _order(image)
    if (count := math.prod(image.pixels.shape[axis] for axis in others)) > MAX_CHANNELS:
        raise OptionError(
            f"{image.name} has {count:,} planes; a GeoTIFF's limit is {MAX_CHANNELS:,} bands. "
            "Choose a DEST ending in .zarr."
        )
    try:
        raster = raster_for(source.metadata, source.metadata.variables[image.name], (y, x))
        is_exact = _keys_hold(raster)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        if isinstance(error, T2ffError):
            raise
        raise InputError(
            f"The attributes of {image.name} in {redact(source.location)} cannot be put in a "
            f"GeoTIFF ({error}). Choose a DEST ending in .zarr, which keeps them as they are."
        ) from error
    shape = image.pixels.shape
    return raster if is_exact else _with_control_points(raster, shape[y], shape[x]), is_exact


def _keys_hold(raster: Raster) -> bool:
    """Whether a trial file comes back with a CRS. GDAL drops one that GeoTIFF cannot say."""
    import rasterio

    with gdal_settings(), rasterio.MemoryFile() as trial:
        trial.open(width=1, height=1, count=1, dtype="uint8", **placement_of(raster)).close()
        with trial.open() as written:
            return not raster.crs or bool(written.crs or written.gcps[1])


def _with_control_points(raster: Raster, height: int, width: int) -> Raster:
    import pyproj

    rows, columns = ([index + 0.5 for index in spread(n)] for n in (height, width))
    points, degrees = [], pyproj.CRS.from_epsg(4326)
    with contextlib.suppress(pyproj.exceptions.ProjError):
        project = pyproj.Transformer.from_crs(raster.crs, degrees, always_xy=True).transform
        left, x_col, x_row, top, y_col, y_row = raster.transform or (math.nan,) * 6
        for row, col in itertools.product(rows, columns):
            x, y = project(left + col * x_col + row * x_row, top + col * y_col + row * y_row)
            points += [Point(row=row, col=col, x=x, y=y)] * math.isfinite(x + y)
    if not points:
        raise OptionError("GeoTIFF's keys cannot hold this CRS. Choose a DEST ending in .zarr.")
    exact = {
        "source_crs": raster.crs,
        "source_transform": " ".join(map(repr, raster.transform or ())),
    }
    tags = {**raster.tags, "": {**raster.tags[""], **exact}}
    return replace(raster, crs=degrees.to_wkt(), transform=None, gcps=tuple(points), tags=tags)

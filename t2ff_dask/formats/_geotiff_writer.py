"""Export a finished CF Zarr as a tiled GeoTIFF with overviews."""

import errno
import itertools
import json
import math
import pathlib
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from t2ff_dask._extras import require
from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.formats import _ome_tiff_writer
from t2ff_dask.formats._cf_model import PROVENANCE, Band, Dataset, Raster
from t2ff_dask.formats._cf_raster import is_georeferenced, raster_for
from t2ff_dask.formats._cf_source import mask_variable
from t2ff_dask.formats._geotiff_checks import check_structure
from t2ff_dask.formats._geotiff_metadata import LAYOUT_TAG
from t2ff_dask.formats._model import Image, Pixels, Source, Target
from t2ff_dask.formats._ome_model import Description, named_axis
from t2ff_dask.formats._output import OutputOptions, default_image_axes
from t2ff_dask.formats._storage import StorageOptions, redact
from t2ff_dask.formats._zarr_pixels import ZarrPixels

MAX_BANDS = 65535
_TILE = 512
_WINDOW = 2048
_MOST_INTERLEAVED = 4
_CACHE_BYTES = 2**26


def check(source: Source, dest: str, output: OutputOptions) -> None:
    if plain := _without_place(source):
        return _ome_tiff_writer.check(plain, dest, output)
    rasterio = require("rasterio", "geo", "Writing a GeoTIFF")
    if dest.lower().endswith((".ome.tif", ".ome.tiff")):
        raise OptionError(
            f"DEST {redact(dest)} asks for OME-TIFF, which cannot hold a place on Earth. "
            "End it in .tif for a GeoTIFF, or in .zarr."
        )
    if len(source.images) > 1:
        names = ", ".join(image.name for image in source.images[:8])
        raise OptionError(
            f"A GeoTIFF holds one variable, but {len(source.images)} would be filtered ({names}). "
            "Choose one with --variable (variables=), or a DEST ending in .zarr."
        )
    raster = _raster(source)
    with _gdal(), rasterio.MemoryFile() as trial:
        trial.open(width=1, height=1, count=1, dtype="uint8", **_placement(raster)).close()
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
        return _ome_tiff_writer.export(
            plain, store, targets, path, provenance, storage_options, mask_path=mask_path
        )
    [image], [target], raster = source.images, targets, _raster(source)
    mask_band = mask_variable(source.metadata, source.metadata.variables[image.name])
    valid = ZarrPixels(store, mask_band.path, storage_options) if mask_band else None
    planes = _Planes(
        ZarrPixels(store, target.path, storage_options), _order(image), image.pixels.dtype
    )
    layout = {
        "name": image.name,
        "dims": image.dims,
        "shape": image.pixels.shape,
        "order": planes.order,
    }
    records = {PROVENANCE: json.dumps(provenance), LAYOUT_TAG: json.dumps(layout)}
    _write(path, planes, raster, records, valid, "average")
    if mask_path and target.mask_path:
        stored = ZarrPixels(store, target.mask_path, storage_options)
        tags = {"": {"AREA_OR_POINT": raster.tags[""].get("AREA_OR_POINT", "Area")}}
        tags |= {"RPC": dict(raster.tags["RPC"])} if "RPC" in raster.tags else {}
        bands = tuple(Band(band.name) for band in raster.bands)
        flags = replace(raster, bands=bands, nodata=None, palette=None, tags=tags)
        _write(
            mask_path, _Planes(stored, planes.order, stored.dtype), flags, records, None, "nearest"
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
    return raster_for(source.metadata, source.metadata.variables[image.name], (y, x))


@dataclass(frozen=True)
class _Planes:
    """An array of any axis order as a stack of bands."""

    pixels: Pixels
    order: list[int]
    dtype: np.dtype[Any]

    @property
    def shape(self) -> list[int]:
        return [self.pixels.shape[axis] for axis in self.order]

    def windows(self, is_interleaved: bool) -> Iterator[tuple[list[int], Any, np.ndarray]]:
        """Band numbers, window and values: whole tiles, so that GDAL writes each once."""
        *stack, height, width = self.shape
        depth = stack if is_interleaved else [self.pixels.chunks[axis] for axis in self.order[:-2]]
        numbers = np.arange(1, math.prod(stack) + 1).reshape(stack)
        for box in _boxes([*stack, height, width], [*depth, _WINDOW, _WINDOW]):
            key = tuple(box[self.order.index(axis)] for axis in range(len(box)))
            values = self.pixels[key].transpose(self.order).astype(self.dtype, copy=False)
            window = tuple((span.start, span.stop) for span in box[-2:])
            yield numbers[box[:-2]].ravel().tolist(), window, values.reshape(-1, *values.shape[-2:])


def _boxes(shape: Sequence[int], sides: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    spans = (
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    )
    return itertools.product(*spans)


@contextmanager
def _gdal() -> Iterator[None]:
    """Everything goes inside the one file, and GDAL's cache stays small meanwhile."""
    import rasterio

    settings = {"GDAL_PAM_ENABLED": False, "GDAL_TIFF_INTERNAL_MASK": True}
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, **settings), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


def _placement(raster: Raster) -> dict[str, Any]:
    from rasterio import CRS, Affine
    from rasterio.control import GroundControlPoint

    crs = CRS.from_user_input(raster.crs) if raster.crs else CRS()
    placement: dict[str, Any] = {"driver": "GTiff", "crs": crs}
    if raster.transform is not None:
        placement["transform"] = Affine.from_gdal(*raster.transform)
    elif raster.gcps:
        placement["gcps"] = [GroundControlPoint(**point) for point in raster.gcps]
    return placement


def _write(
    path: str,
    planes: _Planes,
    raster: Raster,
    records: Mapping[str, str],
    valid: Pixels | None,
    resampling: str,
) -> None:
    import rasterio

    (height, width), count = planes.shape[-2:], len(raster.bands)
    is_rgb = [band.colour for band in raster.bands[:3]] == ["red", "green", "blue"]
    profile = _placement(raster) | {
        "height": height,
        "width": width,
        "count": count,
        "dtype": planes.dtype.name,
        "nodata": raster.nodata,
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "interleave": "pixel" if count <= _MOST_INTERLEAVED else "band",
        "photometric": "RGB" if is_rgb else "PALETTE" if raster.palette else "MINISBLACK",
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3 if planes.dtype.kind == "f" else 2,
        "bigtiff": "IF_SAFER",
    }
    if planes.dtype == np.float16:
        profile |= {"dtype": "float32", "nbits": 16}
    halvings = math.ceil(math.log2(max(height, width, _TILE) / _TILE))
    with _write_errors(path), _gdal():
        with rasterio.open(pathlib.Path(path), "w", **profile) as file:
            _describe(file, raster, records)
            for bands, window, values in planes.windows(count <= _MOST_INTERLEAVED):
                file.write(values, bands, window=window)
            if valid is not None:
                for box in _boxes((height, width), (_WINDOW, _WINDOW)):
                    file.write_mask(
                        valid[box] != 0, window=rasterio.windows.Window.from_slices(*box)
                    )
            if halvings:
                factors = [2**level for level in range(1, halvings + 1)]
                file.build_overviews(factors, rasterio.enums.Resampling[resampling])
        # rasterio only logs the errors of the last writes, which happen as the file is closed.
        check_structure(path, None, allow_sparse=False)


def _describe(file: Any, raster: Raster, records: Mapping[str, str]) -> None:
    from rasterio.enums import ColorInterp

    bands = raster.bands
    for domain, tags in raster.tags.items():
        file.update_tags(ns=domain or None, **_as_keywords(tags))
    file.update_tags(**records)
    file.scales, file.offsets = [band.scale for band in bands], [band.offset for band in bands]
    for number, band in enumerate(bands, 1):
        file.set_band_description(number, band.name)
        file.set_band_unit(number, band.unit)
        file.update_tags(number, **_as_keywords(band.tags))
    if raster.palette:
        file.write_colormap(1, raster.palette)
    elif {band.colour for band in bands} - {"gray", "undefined"}:
        file.colorinterp = [ColorInterp[band.colour] for band in bands]


def _as_keywords(tags: Mapping[str, str]) -> dict[str, str]:
    """rasterio takes tags as keywords, beside two of its own."""
    return {f"tag_{name}" if name in ("ns", "bidx") else name: text for name, text in tags.items()}


@contextmanager
def _write_errors(path: str) -> Iterator[None]:
    """GDAL does not pass on the system's error, so look whether the disk is full."""
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import RasterioError

    try:
        yield
    except (RasterioError, CPLE_BaseError, InputError) as error:
        if isinstance(error, InputError) and not str(error).startswith(f"{path} "):
            raise
        is_full = shutil.disk_usage(pathlib.Path(path).parent).free < _CACHE_BYTES
        code = errno.ENOSPC if is_full else errno.EIO
        raise OSError(
            code, f"The GeoTIFF could not be written: {error.__cause__ or error}"
        ) from error

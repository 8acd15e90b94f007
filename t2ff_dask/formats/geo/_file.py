"""Write planes as one tiled GeoTIFF with overviews, in bounded memory."""

from __future__ import annotations

import errno
import itertools
import math
import pathlib
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.cf import Raster
from t2ff_dask.formats.geo._checks import check_structure
from t2ff_dask.formats.model import Pixels

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter

Window = tuple[tuple[int, int], ...]

_TILE = 512
_WINDOW = 2048
_MOST_INTERLEAVED = 4
_CACHE_BYTES = 2**26


@dataclass(frozen=True)
class Planes:
    """An array of any axis order as a stack of bands."""

    pixels: Pixels
    order: list[int]
    dtype: np.dtype

    @property
    def shape(self) -> list[int]:
        return [self.pixels.shape[axis] for axis in self.order]

    def windows(self, is_interleaved: bool) -> Iterator[tuple[list[int], Window, np.ndarray]]:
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
def gdal_settings() -> Iterator[None]:
    """Everything goes inside the one file, and GDAL's cache stays small meanwhile."""
    import rasterio

    settings = {"GDAL_PAM_ENABLED": False, "GDAL_TIFF_INTERNAL_MASK": True}
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, **settings), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


def placement_of(raster: Raster) -> dict[str, object]:
    from rasterio import CRS, Affine
    from rasterio.control import GroundControlPoint

    crs = CRS.from_wkt(raster.crs) if raster.crs else CRS()
    placement: dict[str, object] = {"driver": "GTiff", "crs": crs}
    if raster.transform is not None:
        placement["transform"] = Affine.from_gdal(*raster.transform)
    elif raster.gcps:
        placement["gcps"] = [GroundControlPoint(**point) for point in raster.gcps]
    return placement


def write_geotiff(
    path: str,
    planes: Planes,
    raster: Raster,
    records: Mapping[str, str],
    valid: Pixels | None,
    resampling: str,
) -> None:
    import rasterio

    (height, width), count = planes.shape[-2:], len(raster.bands)
    profile = placement_of(raster) | {
        "height": height,
        "width": width,
        "count": count,
        "dtype": planes.dtype.name,
        "nodata": raster.nodata,
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "interleave": "pixel" if count <= _MOST_INTERLEAVED else "band",
        "photometric": _photometric(raster),
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3 if planes.dtype.kind == "f" else 2,
        "bigtiff": "IF_SAFER",
    }
    if planes.dtype == np.float16:
        profile |= {"dtype": "float32", "nbits": 16}
    halvings = math.ceil(math.log2(max(height, width, _TILE) / _TILE))
    with _write_errors(path), gdal_settings():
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


def _photometric(raster: Raster) -> str:
    if [band.colour for band in raster.bands[:3]] == ["red", "green", "blue"]:
        return "RGB"
    return "PALETTE" if raster.palette else "MINISWHITE" if raster.min_is_white else "MINISBLACK"


def _describe(file: DatasetWriter, raster: Raster, records: Mapping[str, str]) -> None:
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

"""GeoTIFF and Cloud Optimized GeoTIFF, read through GDAL."""

from __future__ import annotations

import importlib.util
import re
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.cf import IMAGE, Raster, dataset_of, image_of, raster_of
from t2ff_dask.formats.geo._checks import check_structure, find_sidecars
from t2ff_dask.formats.geo._pixels import GeoFile, GeoPixels
from t2ff_dask.formats.model import Selection, Source, pick, refuse_variables, unselected_channels
from t2ff_dask.formats.storage import (
    Remote,
    StorageOptions,
    fingerprint,
    is_url,
    leading_bytes,
    redact,
)
from t2ff_dask.formats.tiff import complaints, open_tiff, ramp_channel, tiff_reader
from t2ff_dask.support import byte_size, require

# Pixel scale, tie points, transformation, GeoTIFF keys, RPCs and GDAL's metadata.
_GEO_TAGS = (33550, 33922, 34264, 34735, 50844, 42112)
_NODATA_TAG = 42113
_GEO_SIDECAR = re.compile(rb"<(SRS|GeoTransform|GCPList|NoDataValue)")
_LARGE_BLOCK_BYTES = 2**27


def claims(location: str, storage_options: StorageOptions) -> bool:
    if not tiff_reader.claims(location, storage_options):
        return False
    with complaints() as logged, open_tiff(location, storage_options) as tiff:
        if not tiff.pages or ((tiff.is_ome or tiff.is_imagej) and not tiff.is_geotiff):
            return False
        tags = tiff.pages.first.tags
        # A tag that the end of the file cut off is only logged.
        if any(code in tags or f"TiffTag {code} " in "".join(logged) for code in _GEO_TAGS):
            return True
        if _NODATA_TAG in tags and importlib.util.find_spec("rasterio"):
            return True
    return any(
        not name.endswith(".xml")
        or _GEO_SIDECAR.search(leading_bytes(name, 2**16, storage_options))
        for name in find_sidecars(location, storage_options)
    )


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    refuse_variables(selection, "a GeoTIFF")
    sidecars = find_sidecars(location, storage_options)
    file, notes = chosen_image([location, *sidecars], selection, storage_options)
    with file.opened() as opened:
        raster = raster_of(opened)
        _refuse_classes(opened, raster, location)
        pixels = GeoPixels(file, opened)
        has_mask_band = [flag.name for flag in opened.mask_flag_enums[0]] == ["per_dataset"]
        mask = GeoPixels(file, opened, is_mask=True) if has_mask_band else None
        is_cog = opened.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG"
    if file.remote:
        from t2ff_dask.formats.geo._remote import with_text_sidecars

        raster = with_text_sidecars(raster, file.remote)
    dataset = dataset_of(raster, pixels, mask)
    if len(raster.bands) == 1:
        unselected_channels(selection, [raster.bands[0].name], 1)  # refuses any other band
    image = image_of(dataset, dataset.variables[IMAGE], selection)
    if image.copied_channels and not selection.channels:
        names = ", ".join(image.channel_names[index] for index in image.copied_channels)
        notes.append(f"Copied unfiltered: {names} (named like flags or classes).")
    if pixels.block_bytes > _LARGE_BLOCK_BYTES:
        notes.append(f"Each strip or tile needs {byte_size(pixels.block_bytes)} to decode.")
    if len({(band.scale, band.offset) for band in raster.bands}) > 1:
        notes.append(
            "The bands are scaled differently, which xarray does not decode: in a Zarr output, "
            "see the attributes scales and offsets."
        )
    options = dict(storage_options or {})
    stamp = fingerprint([location, *sidecars], options)
    kind = "Cloud Optimized GeoTIFF" if is_cog else "GeoTIFF"
    return Source(location, kind, "geo", (image,), stamp, tuple(notes), dataset, options)


def chosen_image(
    files: list[str], selection: Selection, storage_options: StorageOptions
) -> tuple[GeoFile, list[str]]:
    """`files` are the TIFF and its sidecars."""
    location = files[0]
    for module in ("rasterio", "pyproj"):
        require(module, "geo", "Keeping a GeoTIFF's place on Earth")
    pages = check_structure(location, storage_options)
    remote = tuple(Remote.at(each, storage_options) for each in files if is_url(each))
    number = pick(selection.series or 0, [f"page {page}" for page in pages], "series")
    note = f"Took series {number} of 0 to {len(pages) - 1}. Pick another with --series (series=)."
    return GeoFile(location, pages[number], remote), [note] if len(pages) > 1 else []


def _refuse_classes(opened: Any, raster: Raster, location: str) -> None:
    if opened.tags(1, ns="IMAGE_STRUCTURE").get("NBITS") == "1":
        raise InputError(
            f"{redact(location)} has one bit a pixel: it is a mask, and masks are never "
            "interpolated. Give the image it was made from."
        )
    if raster.palette:
        colours = np.array([raster.palette[index][:3] for index in sorted(raster.palette)])
        ramp_channel(colours.T, location)
    elif all(band.tags.get("LAYER_TYPE") == "thematic" for band in raster.bands):
        raise InputError(
            f"{redact(location)} is marked LAYER_TYPE=thematic, so its values are classes, which "
            "must not be interpolated. Give the image it was made from."
        )

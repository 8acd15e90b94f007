"""A raster that GDAL has opened, as a source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats import cf
from t2ff_dask.formats.geo._checks import MAX_SIDE
from t2ff_dask.formats.geo._handle import GeoFile
from t2ff_dask.formats.geo._pixels import GeoPixels
from t2ff_dask.formats.model import Selection, Source, check_count, unselected_channels
from t2ff_dask.formats.storage import StorageOptions, check_chunk_fits, redact
from t2ff_dask.formats.tiff import ramp_channel
from t2ff_dask.support import byte_size

_LARGE_BLOCK_BYTES = 2**27


def raster_source(
    file: GeoFile, kind: str, stamp: str, selection: Selection, options: StorageOptions
) -> Source:
    warnings = []
    with file.opened() as opened:
        check_count(file.location, max(opened.shape), "pixels a side", MAX_SIDE)
        raster = cf.raster_of(opened)
        _refuse_classes(raster, opened.tags(1, "IMAGE_STRUCTURE").get("NBITS"), file.location)
        pixels, masks = GeoPixels(file, opened), None
        check_chunk_fits(file.location, pixels.chunks, pixels.dtype.itemsize)
        flags = [flag.name for flag in opened.mask_flag_enums[0]]
        mask = GeoPixels(file, opened, masks=1) if flags == ["per_dataset"] else None
        if len(set(map(str, opened.nodatavals))) > 1:
            warnings.append(
                "The bands have different nodata values, which the output cannot declare. Those "
                "pixels are unchanged, and the tag band_nodata lists the values."
            )
            tags = {**raster.tags[""], "band_nodata": " ".join(map(str, opened.nodatavals))}
            raster = replace(raster, nodata=None, tags={**raster.tags, "": tags})
        if not flags or (warnings and not mask):  # a mask a band, as for ISIS's special pixels
            masks = GeoPixels(file, opened, masks=opened.count)
        if len(set(opened.dtypes)) > 1:
            warnings.append(f"The bands have different types; all become {pixels.dtype}.")
        if opened.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG" and kind == "GeoTIFF":
            kind = "Cloud Optimized GeoTIFF"
    if file.remote:
        from t2ff_dask.formats.geo._remote import with_text_sidecars

        raster = with_text_sidecars(raster, file.remote)
    if "GEOLOCATION" in raster.tags and raster.transform is None and not raster.gcps:
        warnings.append("The place is in geolocation arrays, which are left out. Keep the source.")
    dataset = cf.dataset_of(raster, pixels, mask)
    if len(raster.bands) == 1:
        unselected_channels(selection, [raster.bands[0].name], 1)  # refuses any other band
    image = cf.image_of(dataset, dataset.variables[cf.IMAGE], selection)
    image = replace(image, valid=masks) if masks else image
    notes = [] if selection.channels else cf.protected_bands([image])
    if pixels.block_bytes > _LARGE_BLOCK_BYTES:
        notes.append(f"Each strip or tile needs {byte_size(pixels.block_bytes)} to decode.")
    if len({(band.scale, band.offset) for band in raster.bands}) > 1:
        notes.append(
            "The bands are scaled differently, which xarray does not decode: in a Zarr output, "
            "see the attributes scales and offsets."
        )
    source = Source(file.location, kind, "geo", (image,), stamp, tuple(notes), dataset)
    return replace(source, storage_options=dict(options or {}), warnings=tuple(warnings))


def _refuse_classes(raster: cf.Raster, bits: str | None, location: str) -> None:
    if bits == "1":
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

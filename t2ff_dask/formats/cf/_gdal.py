"""What GDAL knows of a raster, and the same said in CF, the way rioxarray reads it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.formats.cf._model import (
    COLOURS,
    PROVENANCE,
    VALID_MASK,
    Band,
    Dataset,
    MemoryValues,
    Point,
    Raster,
    Variable,
    held,
    safe_attributes,
)
from t2ff_dask.formats.model import Pixels

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

IMAGE, MASK, GRID_MAPPING = "image", "valid", "spatial_ref"
LAYOUT_TAG = "t2ff_layout"
# They describe how the source was stored, or were measured on the noisy pixels.
_STALE_DOMAINS = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "rio_overview")
_STALE_TAGS = ("STATISTICS_", "OVR_RESAMPLING_ALG", "OVERVIEW_RESAMPLING", PROVENANCE)
# A tag is text, so under one of these names it would break or change xarray's decoding.
DECODING_ATTRIBUTES = frozenset(
    {"_FillValue", "_Unsigned", "_Encoding", "_CRS", "_ARRAY_DIMENSIONS", "missing_value", "dtype"}
    | {"scale_factor", "add_offset", "scales", "offsets", "coordinates", "grid_mapping", "bounds"}
    | {"calendar", "cell_measures", "ancillary_variables", COLOURS, VALID_MASK}
)


def raster_of(opened: DatasetReader) -> Raster:
    """Everything but the pixels of a rasterio dataset."""
    points, points_crs = opened.gcps
    has_transform = not opened.transform.is_identity or bool(opened.crs and not points)
    crs = opened.crs or points_crs
    domains = [n for n in opened.tag_namespaces() if n not in _STALE_DOMAINS and ":" not in n]
    columns = zip(opened.descriptions, opened.scales, opened.offsets, opened.units, strict=True)
    colours = [colour.name for colour in opened.colorinterp]
    return Raster(
        bands=tuple(
            Band(name or "", scale, offset, unit or "", colours[n], _current(opened.tags(n + 1)))
            for n, (name, scale, offset, unit) in enumerate(columns)
        ),
        crs=crs.to_wkt(version="WKT2_2019") if crs else "",
        transform=opened.transform.to_gdal() if has_transform else None,
        gcps=tuple(point.asdict() for point in points),
        nodata=opened.nodata,
        tags={"": _current(opened.tags()) | _labels(opened)}
        | {name: opened.tags(ns=name) for name in domains if name},
        palette=opened.colormap(1) if colours[0] == "palette" else None,
        min_is_white=opened.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES",
    )


def _labels(opened: DatasetReader) -> dict[str, str]:
    """The label of a planetary image, which rasterio cuts in two at its first colon."""
    return {
        f"{domain.partition(':')[2]}_label": text if domain == key else f"{key}:{text}"
        for domain in opened.tag_namespaces()
        if domain.startswith(("json:", "xml:PDS4"))
        for key, text in opened.tags(ns=domain).items()
    }


def _current(tags: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in tags.items() if not name.startswith(_STALE_TAGS)}


def dataset_of(raster: Raster, pixels: Pixels, mask: Pixels | None) -> Dataset:
    dims = ("band", "y", "x")[-len(pixels.shape) :]
    coordinates = list(grid_variables(raster, pixels.shape))
    attributes = _attributes(raster)
    placed: dict[str, object] = {}
    if any(variable.path == GRID_MAPPING for variable in coordinates):
        placed = {"grid_mapping": GRID_MAPPING, "coordinates": GRID_MAPPING}
    masks = []
    if mask is not None:
        attributes |= {VALID_MASK: MASK, "ancillary_variables": MASK}
        flags = {"flag_values": [0, 1], "flag_meanings": "missing valid"}
        masks.append(Variable(MASK, ("y", "x"), mask, flags | placed))
    image = Variable(IMAGE, dims, pixels, attributes | placed, held(raster.nodata, pixels.dtype))
    variables = {variable.path: variable for variable in (image, *masks, *coordinates)}
    return Dataset(variables, {"": {"Conventions": "CF-1.10"}}, raster=raster)


def _attributes(raster: Raster) -> dict[str, object]:
    attributes: dict[str, object] = {
        f"tag_{name}" if name in DECODING_ATTRIBUTES else name: text
        for name, text in raster.tags.get("", {}).items()
    }
    bands = raster.bands
    names, units = [band.name for band in bands], [band.unit for band in bands]
    if any(names):
        attributes["long_name"] = names if len(bands) > 1 else names[0]
    if any(units):
        attributes |= {"units": units[0]} if len(set(units)) == 1 else {"band_units": units}
    if len({(band.scale, band.offset) for band in bands}) > 1:
        attributes["scales"] = [band.scale for band in bands]
        attributes["offsets"] = [band.offset for band in bands]
    elif (bands[0].scale, bands[0].offset) != (1, 0):
        attributes |= {"scale_factor": bands[0].scale, "add_offset": bands[0].offset}
    if {band.colour for band in bands} - {"gray", "undefined"}:
        attributes[COLOURS] = " ".join(band.colour for band in bands)
    if raster.min_is_white:
        attributes["photometric"] = "miniswhite"
    if any(band.tags for band in bands):
        attributes["band_tags"] = json.dumps([band.tags for band in bands])
    if domains := {name: tags for name, tags in raster.tags.items() if name not in ("", "RPC")}:
        attributes["domain_tags"] = json.dumps(domains)
    return attributes


def grid_variables(raster: Raster, shape: tuple[int, ...]) -> Iterator[Variable]:
    import pyproj

    if len(shape) == 3:
        yield Variable("band", ("band",), MemoryValues(np.arange(1, shape[0] + 1, dtype="i4")))
    mapping: dict[str, object] = {}
    axes = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    if raster.crs:
        crs = pyproj.CRS.from_wkt(raster.crs)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # what CF's names lose, the WKT keeps
            mapping = safe_attributes(crs.to_cf()) | {
                "crs_wkt": raster.crs,
                "spatial_ref": raster.crs,
            }
            axes |= {axis["axis"]: axis for axis in crs.cs_to_cf() if "axis" in axis}
    if raster.transform is not None:
        mapping["GeoTransform"] = " ".join(map(repr, raster.transform))
        left, width, _, top, _, height = raster.transform
        if not raster.is_rotated:
            y, x = (np.arange(length) + 0.5 for length in shape[-2:])
            yield Variable("y", ("y",), MemoryValues(top + height * y), axes["Y"])
            yield Variable("x", ("x",), MemoryValues(left + width * x), axes["X"])
    if raster.gcps:
        features = [_feature(point) for point in raster.gcps]
        mapping["gcps"] = json.dumps({"type": "FeatureCollection", "features": features})
    if "RPC" in raster.tags:
        from rasterio.rpc import RPC

        mapping["rpcs"] = json.dumps(RPC.from_gdal(raster.tags["RPC"]).to_dict())
    if mapping:
        yield Variable(GRID_MAPPING, (), MemoryValues(np.int32(0)), mapping)


def _feature(point: Point) -> dict[str, object]:
    return {
        "type": "Feature",
        "properties": {name: point.get(name) for name in ("id", "info", "row", "col")},
        "geometry": {
            "type": "Point",
            "coordinates": [point["x"], point["y"], point.get("z") or 0.0],
        },
    }

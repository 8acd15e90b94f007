"""A CF variable's place on Earth and its bands, in GDAL's terms."""

import contextlib
import json
import math
from typing import Any

import numpy as np

from t2ff_dask.errors import OptionError
from t2ff_dask.formats.cf import _roles as roles
from t2ff_dask.formats.cf._gdal import DECODING_ATTRIBUTES
from t2ff_dask.formats.cf._model import COLOURS, Band, Dataset, Raster, Variable, json_safe
from t2ff_dask.formats.cf._source import channel_names, missing_values

_SWATH_POINTS = 16  # a side
_UNEVENNESS = 0.01  # of a pixel
_BAND_ATTRIBUTES = ("long_name", "units", "band_units", "band_tags", "domain_tags")


def grid_mapping(dataset: Dataset, variable: Variable) -> dict[str, Any]:
    name = variable.text("grid_mapping").partition(":")[0].strip() or "spatial_ref"
    mapping = dataset.find(name, variable.group)
    return dict(mapping.attributes) if mapping else {}


def crs_wkt(dataset: Dataset, variable: Variable) -> str:
    """The CRS that the file declares. Spelling out one that is not WKT yet needs pyproj."""
    mapping, own = grid_mapping(dataset, variable), variable.attributes.get("_CRS")
    own = own if isinstance(own, dict) else {}
    for wkt in (mapping.get("crs_wkt"), mapping.get("spatial_ref"), own.get("wkt")):
        if wkt and isinstance(wkt, str):
            return wkt
    named = variable.text("crs") or dataset.groups[variable.group].get("crs")
    if mapping or named:
        with contextlib.suppress(ImportError, RuntimeError, KeyError, ValueError):
            import pyproj

            return (pyproj.CRS.from_cf(mapping) if mapping else pyproj.CRS(named)).to_wkt()
    return ""


def is_georeferenced(dataset: Dataset, variable: Variable) -> bool:
    if (
        dataset.raster
        or grid_mapping(dataset, variable)
        or {"crs", "_CRS"} & {*variable.attributes}
    ):
        return True
    if "crs" in dataset.groups[variable.group] or _is_geographic(dataset, variable):
        return True
    coordinates = filter(None, (dataset.coordinate(dim, variable.group) for dim in variable.dims))
    return any(each.text("standard_name").startswith("projection_") for each in coordinates)


def _is_geographic(dataset: Dataset, variable: Variable) -> bool:
    coordinates = filter(None, (dataset.coordinate(dim, variable.group) for dim in variable.dims))
    return bool(roles.swath_coordinate(dataset, variable, "Y")) or any(
        roles.is_degrees(each, "Y") or each.name in ("lat", "latitude") for each in coordinates
    )


def raster_for(dataset: Dataset, variable: Variable, axes: tuple[int, int]) -> Raster:
    """The planes of `variable` as bands. Raises if GeoTIFF cannot say where they lie."""
    if dataset.raster is not None:
        return dataset.raster
    mapping, crs = grid_mapping(dataset, variable), crs_wkt(dataset, variable)
    transform, gcps = _transform(dataset, variable, axes, mapping), _declared_points(mapping)
    if transform is None and not gcps and (gcps := _swath_points(dataset, variable, axes)):
        crs = ""
    if not crs and _is_geographic(dataset, variable):
        from rasterio import CRS

        # CF leaves the datum open, but a GeoTIFF in degrees must name one.
        crs = CRS.from_epsg(4326).to_wkt()
    described = {**dataset.groups[""], **dataset.groups[variable.group], **variable.attributes}
    tags = {
        "": {
            name: value if isinstance(value, str) else json.dumps(value)
            for name, value in described.items()
            if name not in DECODING_ATTRIBUTES and name not in _BAND_ATTRIBUTES
        }
    } | json.loads(variable.text("domain_tags") or "{}")
    if "rpcs" in mapping:
        from rasterio.rpc import RPC

        tags["RPC"] = RPC(**json.loads(mapping["rpcs"])).to_gdal()
    nodata = next(iter(missing_values(variable)), None)
    return Raster(_bands(dataset, variable, axes), crs, transform, gcps, nodata, tags)


def _transform(
    dataset: Dataset, variable: Variable, axes: tuple[int, int], mapping: dict[str, Any]
) -> tuple[float, ...] | None:
    """Coordinates come first: cropping a dataset leaves its `GeoTransform` as it was."""
    listed = mapping.get("GeoTransform", ())
    declared = tuple(map(float, listed.split() if isinstance(listed, str) else listed))
    y, x = (dataset.coordinate(variable.dims[axis], variable.group) for axis in axes)
    if y is None or x is None or (declared and (declared[2] or declared[4])):
        return declared or None
    left, width = _edge_and_step(x, declared[:2])
    top, height = _edge_and_step(y, declared[3::2])
    return left, width, 0.0, top, 0.0, height


def _edge_and_step(coordinate: Variable, declared: tuple[float, ...]) -> tuple[float, ...]:
    stored = coordinate.read()
    centres = _decoded(coordinate, stored)
    rounding = 2 * float(np.spacing(abs(stored).max())) if stored.dtype.kind == "f" else 0.0
    step = float(centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 0.0
    step = step or (declared[1] if declared else 0.0)
    for edge, size in [*([declared] if declared else []), (float(centres[0]) - step / 2, step)]:
        error = abs(edge + size * (np.arange(len(centres)) + 0.5) - centres).max()
        if size and error <= max(abs(size) * _UNEVENNESS, rounding):
            return edge, size
    raise OptionError(
        f"The coordinate {coordinate.path} is not evenly spaced, which a GeoTIFF cannot hold. "
        "Choose a DEST ending in .zarr."
    )


def _decoded(variable: Variable, stored: np.ndarray) -> np.ndarray:
    values = np.where(np.isin(stored, missing_values(variable)), np.nan, stored.astype(float))
    attributes = variable.attributes
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)


def _declared_points(mapping: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    collection = mapping.get("gcps", {})
    collection = json.loads(collection) if isinstance(collection, str) else collection
    return tuple(
        feature["properties"] | dict(zip("xyz", feature["geometry"]["coordinates"], strict=False))
        for feature in collection.get("features", ())
    )


def _swath_points(
    dataset: Dataset, variable: Variable, axes: tuple[int, int]
) -> tuple[dict[str, Any], ...]:
    """Control points on a coarse grid of the swath's latitudes and longitudes."""
    latitude, longitude = (roles.swath_coordinate(dataset, variable, axis) for axis in "YX")
    dims = tuple(variable.dims[axis] for axis in axes)
    if latitude is None or longitude is None or not latitude.dims == longitude.dims == dims:
        return ()
    height, width = latitude.values.shape
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _SWATH_POINTS, dtype=int)) for n in (height, width)
    )
    points = []
    for row in rows.tolist():
        line = (slice(row, row + 1), slice(0, width))
        y, x = (_decoded(each, each.values[line])[0] for each in (latitude, longitude))
        points += [
            {"row": row + 0.5, "col": column + 0.5, "x": float(x[column]), "y": float(y[column])}
            for column in columns.tolist()
            if np.isfinite(x[column] + y[column])
        ]
    return tuple(points)


def _bands(dataset: Dataset, variable: Variable, axes: tuple[int, int]) -> tuple[Band, ...]:
    others = [axis for axis in range(len(variable.dims)) if axis not in axes]
    lengths = [variable.values.shape[axis] for axis in others]
    count, attributes = math.prod(lengths), variable.attributes

    def each(listed: Any, common: Any) -> list[Any]:
        return listed if isinstance(listed, list) and len(listed) == count else [common] * count

    labels = [_labels(dataset, variable, axis) for axis in others]
    places = [
        {variable.dims[axis]: labels[n][index[n]] for n, axis in enumerate(others)}
        for index in np.ndindex(*lengths)
    ]
    title = variable.text("long_name") or variable.name
    names = list(channel_names(dataset, variable))
    if len(names) != count:
        names = [", ".join([title, *map(" ".join, place.items())]) for place in places]
    columns = zip(
        names,
        each(attributes.get("scales"), attributes.get("scale_factor", 1.0)),
        each(attributes.get("offsets"), attributes.get("add_offset", 0.0)),
        each(attributes.get("band_units"), variable.text("units")),
        each(variable.text(COLOURS).split(), "undefined"),
        map(dict.__or__, places, each(json.loads(variable.text("band_tags") or "[]"), {})),
        strict=True,
    )
    return tuple(Band(*column) for column in columns)


def _labels(dataset: Dataset, variable: Variable, axis: int) -> list[str]:
    """The coordinate along `axis` as text, with its units."""
    coordinate = dataset.coordinate(variable.dims[axis], variable.group)
    if coordinate is None:
        return [str(index) for index in range(variable.values.shape[axis])]
    return [f"{value} {coordinate.text('units')}".strip() for value in json_safe(coordinate.read())]

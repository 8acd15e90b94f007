"""A variable in the terms of other formats: as GDAL's raster, or as OME's axes."""

import json
import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from t2ff_dask.formats.cf._crs import grid_mapping
from t2ff_dask.formats.cf._gdal import DECODING_ATTRIBUTES
from t2ff_dask.formats.cf._image import channel_names, missing_values, per_band
from t2ff_dask.formats.cf._model import COLOURS, Band, Dataset, Raster, Variable, json_safe
from t2ff_dask.formats.cf._place import even_step, place_of
from t2ff_dask.formats.model import Axis, Channel, Description, named_axis, unit_name

T = TypeVar("T")

_BAND_ATTRIBUTES = ("long_name", "units", "band_units", "band_tags", "domain_tags")


def description_of(dataset: Dataset, variable: Variable) -> Description:
    """For OME, which holds a step and an origin for each axis, and no CRS."""
    axes = tuple(_axis(dim, dataset.coordinate(dim, variable.group)) for dim in variable.dims)
    channels = tuple(map(Channel, channel_names(dataset, variable)))
    return Description(axes, channels, attributes=dict(variable.attributes))


def _axis(dim: str, coordinate: Variable | None) -> Axis:
    if coordinate is None or coordinate.values.dtype.kind not in "iuf":
        return named_axis(dim)
    unit = unit_name(coordinate.text("units"))
    origin, step = (even_step(coordinate) if unit or dim[:1] in "zyx" else None) or (None, None)
    return named_axis(dim, step, unit, origin if step and step > 0 else None)


def raster_for(dataset: Dataset, variable: Variable, axes: tuple[int, int]) -> Raster:
    """The planes of `variable` as bands. Raises if GeoTIFF cannot say where they lie."""
    if dataset.raster is not None:
        return dataset.raster
    place, mapping = place_of(dataset, variable, axes), grid_mapping(dataset, variable)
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

        tags["RPC"] = RPC(**json.loads(str(mapping["rpcs"]))).to_gdal()
    nodata = next(iter(missing_values(variable)), None)
    return replace(place, bands=_bands(dataset, variable, axes), nodata=nodata, tags=tags)


def _bands(dataset: Dataset, variable: Variable, axes: tuple[int, int]) -> tuple[Band, ...]:
    others = [axis for axis in range(len(variable.dims)) if axis not in axes]
    lengths = [variable.values.shape[axis] for axis in others]
    count, attributes = math.prod(lengths), variable.attributes

    def each(listed: object, common: T) -> list[T]:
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
    colours = variable.text(COLOURS).split()
    columns = zip(
        names,
        each(attributes.get("scales"), variable.number("scale_factor", 1.0)),
        each(attributes.get("offsets"), variable.number("add_offset", 0.0)),
        each(attributes.get("band_units"), variable.text("units")),
        each(per_band(dataset, variable, colours) or colours, "undefined"),
        map(dict.__or__, places, each(json.loads(variable.text("band_tags") or "[]"), {})),
        strict=True,
    )
    return tuple(Band(*column) for column in columns)


def _labels(dataset: Dataset, variable: Variable, axis: int) -> list[str]:
    """The coordinate along `axis` as text, with its units."""
    coordinate = dataset.coordinate(variable.dims[axis], variable.group)
    if coordinate is None:
        return [str(index) for index in range(variable.values.shape[axis])]
    return [f"{json_safe(value)} {coordinate.text('units')}".strip() for value in coordinate.read()]

"""Lazy pixels with the axes, coordinates and attributes that their source gives them."""

from collections.abc import Sequence
from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr

from t2ff_dask.formats import cf
from t2ff_dask.formats.arrays import lazy_array
from t2ff_dask.formats.model import Axis, Channel, Image, Source
from t2ff_dask.support import default_image_axes

_CHUNK_SIDE = 2048
_CHUNK_BYTES = 16 * 2**20


def source_array(source: Source, number: int) -> xr.DataArray:
    """One image of a source, as stored."""
    image = source.images[number]
    data = lazy_array(image.pixels, _chunks(image))
    if source.family == "geo":
        return cf.data_array(source.metadata, image.name, data)
    description = source.metadata[number]
    axes = [replace(a, name=dim) for a, dim in zip(description.axes, image.dims, strict=True)]
    array = labelled(data, axes, [Channel(name) for name in image.channel_names])
    texts = {key: text for key, text in description.original.items() if isinstance(text, str)}
    array.attrs = {**texts, **description.attributes}
    for stale in ("_ARRAY_DIMENSIONS", "_FillValue"):  # in Zarr's spelling
        array.attrs.pop(stale, None)
    return array.rename(image.name)


def _chunks(image: Image) -> tuple[tuple[int, ...], ...]:
    """Whole chunks of the source: large in the plane, and several planes where those are small."""
    pixels = image.pixels
    plane = image.image_axes or default_image_axes(pixels.shape)
    wanted = tuple(
        min(max(_CHUNK_SIDE // side, 1) * side, pixels.shape[axis]) if axis in plane else "auto"
        for axis, side in enumerate(pixels.chunks)
    )
    stored = tuple(map(min, pixels.chunks, pixels.shape))
    return da.core.normalize_chunks(wanted, pixels.shape, _CHUNK_BYTES, pixels.dtype, stored)


def labelled(data: da.Array, axes: Sequence[Axis], channels: Sequence[Channel]) -> xr.DataArray:
    coords: dict[str, object] = {}
    for axis, length in zip(axes, data.shape, strict=True):
        if axis.type == "channel":
            if len(channels) == length and all(channel.name for channel in channels):
                coords[axis.name] = [channel.name for channel in channels]
        elif axis.type:
            units = {"units": axis.unit} if axis.unit else {}
            coords[axis.name] = (axis.name, axis.origin + axis.scale * np.arange(length), units)
    return xr.DataArray(data, coords, [axis.name for axis in axes])

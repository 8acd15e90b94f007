"""Channel names, colours and display ranges, as OME-Zarr's `omero` metadata."""

import itertools

import numpy as np

from t2ff_dask.formats.model import Channel, Description, Image
from t2ff_dask.formats.ome._schema import (
    Omero,
    Rendering,
)
from t2ff_dask.support import default_image_axes

_COLORS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")
_SHOWN_AT_FIRST = 6
_SAMPLE_SIDE = 256
_MOST_SAMPLED = 128


def omero_json(image: Image, description: Description, axis: int | None) -> Omero:
    """The rendering of an image whose channels lie along `axis`."""
    count = 1 if axis is None else image.pixels.shape[axis]
    channels = description.channels
    if len(channels) != count:
        channels = (Channel(),) * count
    alpha = image.alpha[1] if image.alpha else None
    colors = itertools.cycle(_COLORS if count - (alpha is not None) > 1 else ["FFFFFF"])
    entries: list[Rendering] = [
        {
            "label": channel.name or f"Channel {index}",
            "color": channel.color or next(colors),
            "window": _window(image, axis, index, channel),
            "active": index < _SHOWN_AT_FIRST and index != alpha,
            "inverted": channel.inverted,
        }
        for index, channel in enumerate(channels)
    ]
    is_grey = count == 1 and entries[0]["color"] == "FFFFFF"
    return {"channels": entries, "rdefs": {"model": "greyscale" if is_grey else "color"}}


def _window(
    image: Image, axis: int | None, index: int, channel: Channel
) -> dict[str, float | None]:
    dtype = image.pixels.dtype
    limits = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else None
    shown = channel.window
    # Over its whole range, a 12-bit or floating-point image would open black.
    if shown is None and dtype.itemsize > 1 and index < _MOST_SAMPLED:
        shown = _sampled_range(image, axis, index)
    start, end = shown or limits or (0, 1)
    low, high = limits or (start, end)
    window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
    return {key: float(value) for key, value in window.items()}


def _sampled_range(image: Image, axis: int | None, index: int) -> tuple[float, float] | None:
    """The range of a patch at the centre, without its extremes, which may be noise."""
    shape = image.pixels.shape
    key = [slice(length // 2, length // 2 + 1) for length in shape]
    for side in image.image_axes or default_image_axes(shape):
        start = max(0, (shape[side] - _SAMPLE_SIDE) // 2)
        key[side] = slice(start, min(shape[side], start + _SAMPLE_SIDE))
    if axis is not None:
        key[axis] = slice(index, index + 1)
    values = image.pixels[tuple(key)].astype(float)
    values = values[np.isfinite(values)]
    if values.size:
        values = values[(values > values.min()) & (values < values.max())]
    if not values.size or values.min() == values.max():
        return None
    return float(values.min()), float(np.percentile(values, 99.9))

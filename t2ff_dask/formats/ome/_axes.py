"""Fit an image's axes to the five that the OME formats know."""

from dataclasses import replace

from t2ff_dask.formats.model import Axis, Description, Image, named_axis
from t2ff_dask.support import channel_axis, default_image_axes, ends_in_channels

_RANKS = {"t": 0, "z": 2, "y": 3, "x": 4}
_CHANNEL_RANK = 1  # also the place of the one custom axis that OME-Zarr allows


def ome_axes(image: Image, description: Description) -> list[Axis]:
    """The image's axes, in its order, with OME's names wherever one can be given.

    Unnamed axes become z, then t. What is left keeps its name.
    """
    shape, names = image.pixels.shape, list(image.dims)
    y, x = image.image_axes or default_image_axes(shape)
    known = {y: "y", x: "x"}
    channel = channel_axis(names)
    if channel is None and x == len(shape) - 2 and ends_in_channels(shape):
        channel = x + 1 if names[-1].startswith("dim_") else None
    if channel is not None:
        known.setdefault(channel, "c")
    for axis, name in enumerate(names):
        letter = {"time": "t", "t": "t", "z": "z"}.get(name.lower())
        if letter and letter not in known.values():
            known.setdefault(axis, letter)
    unnamed = [a for a, name in enumerate(names) if a not in known and name.startswith("dim_")]
    free = [letter for letter in "zt" if letter not in known.values()]
    known.update(zip(reversed(unnamed), free, strict=False))
    return [
        replace(axis, name=known[i], type=named_axis(known[i]).type) if i in known else axis
        for i, axis in enumerate(description.axes)
    ]


def zarr_order(axes: list[Axis]) -> tuple[int, ...] | None:
    """The order in which OME-Zarr holds these axes; None if it cannot."""
    ranks = [_RANKS.get(axis.name, _CHANNEL_RANK) for axis in axes]
    if len(set(ranks)) < len(ranks):
        return None
    return tuple(sorted(range(len(axes)), key=ranks.__getitem__))

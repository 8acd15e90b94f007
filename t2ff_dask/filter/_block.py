"""Filter an N-D block plane by plane, in tiles that fit the processor's cache."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from t2ff_dask.filter._alpha import valid_pixels
from t2ff_dask.filter._pixels import store_repairs
from t2ff_dask.filter._settings import Channel, Settings, Side
from t2ff_dask.filter._tile import Tile, repair_tile

Array = np.ndarray

KEPT, REPAIRED, UNRESOLVED = 0, 1, 2
_TILE = (512, 512)


class Filtered(NamedTuple):
    image: Array
    state: Array
    """KEPT, REPAIRED or UNRESOLVED for each pixel."""


def filter_block(
    block: Array,
    settings: Settings,
    origin: Sequence[int] | None = None,
    valid: Array | None = None,
    core: tuple[slice, slice] | None = None,
) -> Filtered:
    """Filter the `core` of a block whose first element lies at `origin` in the whole image.

    Around the core the block must reach as far as the halo, or to the image's edge.
    """
    layout, (y, x) = settings.layout, settings.layout.image_axes
    origin = origin or (0,) * block.ndim
    inner = [slice(None)] * block.ndim
    inner[y], inner[x] = core or (slice(None), slice(None))
    start = inner[y].indices(block.shape[y])[0], inner[x].indices(block.shape[x])[0]
    image = np.array(block[tuple(inner)], block.dtype.newbyteorder("="), order="C")
    state = np.zeros(image.shape, np.uint8)
    valid = valid_pixels(block, valid, layout)
    for key, position in () if settings.two_valued else layout.planes(block.shape):
        position = tuple(first + index for first, index in zip(origin, position, strict=True))
        if layout.is_copied(position):
            continue
        channel = settings.channels[layout.channel_of(position)]
        mask = None if valid is None else valid[key]
        corner = origin[y], origin[x]
        filter_plane(block[key], mask, settings, channel, corner, start, image[key], state[key])
    return Filtered(image.astype(block.dtype, copy=False), state)


def filter_plane(
    plane: Array,
    valid: Array | None,
    settings: Settings,
    channel: Channel,
    origin: tuple[int, int],
    start: tuple[int, int],
    image: Array,
    state: Array,
) -> None:
    """Repair `image`, a copy of `plane` from `start` on, and note each pixel's fate in `state`."""
    halo = settings.halo
    for rows in _spans(image.shape[0], max(_TILE[0], 4 * halo)):
        for columns in _spans(image.shape[1], max(_TILE[1], 4 * halo)):
            box = (
                (start[0] + rows.start - halo, start[0] + rows.stop + halo),
                (start[1] + columns.start - halo, start[1] + columns.stop + halo),
            )
            repaired = repair_tile(
                _cut_tile(plane, valid, settings, origin, box), settings, channel
            )
            if repaired is not None:
                part = image[rows, columns]
                state[rows, columns] = store_repairs(part, *repaired, channel, settings.nodata)


def _spans(length: int, side: int) -> Iterator[slice]:
    """Equal spans of about `side`: a sliver of a tile would pay for a whole halo."""
    count = max(round(length / side), 1)
    for number in range(count):
        yield slice(length * number // count, length * (number + 1) // count)


Box = tuple[tuple[int, int], tuple[int, int]]


def _cut_tile(
    plane: Array, valid: Array | None, settings: Settings, origin: tuple[int, int], box: Box
) -> Tile:
    """`paper` mirrors the image past its edge; for the others there is nothing there."""
    inside = tuple(slice(max(a, 0), min(b, n)) for (a, b), n in zip(box, plane.shape, strict=True))
    pads = [(s.start - a, b - s.stop) for s, (a, b) in zip(inside, box, strict=True)]
    options = settings.options
    mirror = options.method == "paper" and options.detect == "extremes"

    def padded(part: Array) -> Array:
        if not any(map(any, pads)):
            return part
        return np.pad(part, pads, "reflect") if mirror else _pad_with_zeros(part, pads)

    raw = np.ascontiguousarray(padded(plane[inside]), plane.dtype.newbyteorder("="))
    if valid is not None:
        valid = padded(valid[inside])
    elif raw.shape != plane[inside].shape and not mirror:
        valid = padded(np.broadcast_to(True, plane[inside].shape))
    flagged = None
    if options.bad_pixels is not None:
        flagged = padded(options.bad_pixels[origin[0] :, origin[1] :][inside])
    return Tile(raw, valid, (origin[0] + box[0][0], origin[1] + box[1][0]), flagged)


def _pad_with_zeros(part: Array, pads: list[tuple[int, int]]) -> Array:
    """`np.pad` costs more than filtering a small plane does."""
    (top, bottom), (left, right) = pads
    padded = np.zeros((top + part.shape[0] + bottom, left + part.shape[1] + right), part.dtype)
    padded[top : top + part.shape[0], left : left + part.shape[1]] = part
    return padded


def warm_up(settings: Settings) -> None:
    """Compile the kernels these settings need, or load them from the disk cache."""
    plane = np.full((9, 9), 50, settings.layout.dtype.newbyteorder("="))
    plane[4, 4] = 100
    options = settings.options
    if options.bad_pixels is not None:
        options = dataclasses.replace(options, bad_pixels=plane == 100)
    trial = dataclasses.replace(settings, options=options, nodata=None)
    channel = Channel(bright=Side(100))
    state = np.zeros(plane.shape, np.uint8)
    filter_plane(plane, None, trial, channel, (0, 0), (0, 0), plane.copy(), state)

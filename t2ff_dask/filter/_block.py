"""Filter an N-D block plane by plane, in tiles of bounded size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from t2ff_dask.filter._related import filter_groups
from t2ff_dask.filter.kernel import Box, Tile, cut_tile, store_repairs
from t2ff_dask.filter.model import (
    PHASES,
    Channel,
    Settings,
    fills_as_nan,
    in_phase,
    phase_key,
    reaches,
    valid_pixels,
)
from t2ff_dask.filter.repair import are_scattered, mend_scattered, repair_tile

Array = np.ndarray

KEPT, REPAIRED, UNRESOLVED = 0, 1, 2
_TILE = (384, 1024)  # the working arrays of a larger one fall out of the cache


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
    if layout.mosaic:
        return _filter_mosaic(block, settings, origin, valid, inner)
    start = inner[y].indices(block.shape[y])[0], inner[x].indices(block.shape[x])[0]
    image = np.array(block[tuple(inner)], block.dtype.newbyteorder("="), order="C")
    state = np.zeros(image.shape, np.uint8)
    valid = valid_pixels(block, valid, layout)
    pixels = fills_as_nan(block) if settings.void_fills else block
    for key, position in () if settings.two_valued else layout.planes(block.shape):
        position = tuple(first + index for first, index in zip(origin, position, strict=True))
        if layout.is_copied(position) or settings.guides_of(layout.channel_of(position)):
            continue
        channel = settings.channels[layout.channel_of(position)]
        mask = None if valid is None else valid[key]
        corner = origin[y], origin[x]
        out = Filtered(np.ascontiguousarray(image[key]), np.ascontiguousarray(state[key]))
        filter_plane(pixels[key], mask, settings, channel, corner, start, out)
        if not image[key].flags.c_contiguous:
            image[key], state[key] = out
    if settings.groups:
        filter_groups(pixels, valid, settings, origin, start, (image, state))
    return Filtered(image.astype(block.dtype, copy=False), state)


def _filter_mosaic(
    block: Array, settings: Settings, origin: Sequence[int], valid: Array | None, inner: list[slice]
) -> Filtered:
    """Filter each phase as a block of its own."""
    y, x = axes = settings.layout.image_axes
    spans = (span.indices(side)[:2] for span, side in zip(inner, block.shape, strict=True))
    corners = np.add(origin, np.transpose(list(spans))).tolist()
    shape = block[tuple(inner)].shape
    out = Filtered(np.empty(shape, block.dtype), np.empty(shape, np.uint8))
    for number, phase in enumerate(PHASES):
        source, target = (phase_key(phase, axes, corner) for corner in (origin, corners[0]))
        first, start, stop = (in_phase(phase, axes, corner) for corner in (origin, *corners))
        if out.image[target].size:
            rows, columns = (slice(start[a] - first[a], stop[a] - first[a]) for a in (y, x))
            mask = None if valid is None else np.broadcast_to(valid, block.shape)[source]
            own = settings.of_phase(number)
            part = filter_block(block[source], own, first, mask, (rows, columns))
            out.image[target], out.state[target] = part
    return out


def filter_plane(
    plane: Array,
    valid: Array | None,
    settings: Settings,
    channel: Channel,
    origin: tuple[int, int],
    start: tuple[int, int],
    out: Filtered,
) -> None:
    """Repair `out`, which is contiguous and holds a copy of `plane` from `start` on."""
    options, halo = settings.options, settings.halo
    mirror = options.method == "paper" and options.by_level

    def tile_at(target: Box, halo: int) -> Tile:
        rows = start[0] + target.top, start[0] + target.bottom
        core = Box(*rows, start[1] + target.left, start[1] + target.right)
        return cut_tile(plane, valid, origin, core, halo, mirror)

    for rows in _spans(out.image.shape[0], max(_TILE[0], 4 * halo)):
        for columns in _spans(out.image.shape[1], max(_TILE[1], 10 * halo)):
            targets = [Box(rows.start, rows.stop, columns.start, columns.stop)]
            if are_scattered(settings, channel):
                tile = tile_at(targets[0], reaches(options).detect)
                targets = mend_scattered(tile, settings, channel, out, targets[0])
            for target in targets:
                tile = tile_at(target, halo)
                if repaired := repair_tile(tile, settings, channel):
                    store_repairs(repaired, tile.core, out, target, channel, settings.nodata)


def _spans(length: int, side: int) -> Iterator[slice]:
    """Equal spans of about `side`: a sliver of a tile would pay for a whole halo."""
    count = max(round(length / side), 1)
    for number in range(count):
        yield slice(length * number // count, length * (number + 1) // count)

"""The stages after detection for one tile: fill, then refine as far as the method goes."""

import numpy as np

from t2ff_dask.filter.detect import detect, epsilon
from t2ff_dask.filter.kernel import NOISY, Box, Tile, scratch, working_value
from t2ff_dask.filter.model import (
    REFINE_REACH,
    Channel,
    Settings,
    reaches,
    refine_reach,
)
from t2ff_dask.filter.repair._best import continue_textures
from t2ff_dask.filter.repair._fill import (
    DISTANCE_WEIGHTS,
    fill_as_published,
    fill_by_distance,
    hide_unknown,
)
from t2ff_dask.filter.repair._grow import grow_windows, index_good_pixels
from t2ff_dask.filter.repair._refine import RING_ROWS, refine, schedule_for

Array = np.ndarray


def repair_tile(tile: Tile, settings: Settings, channel: Channel) -> tuple[Array, Array] | None:
    """Estimates and states that hold in the tile's core, or None if nothing there is noisy."""
    method, reach = settings.options.method, reaches(settings.options)
    schedule = schedule_for(channel.density)
    spare = 0 if method == "paper" else REFINE_REACH - refine_reach(schedule.steps.tolist())
    to_fill = tile.core.grown(reach.refine - spare)
    detected = detect(tile, to_fill.grown(reach.fill), settings, channel)
    if detected is None:
        return None
    estimate, state, mended = detected
    if (state[tile.core.key] == NOISY).any():
        estimate = _repair(tile, estimate, state, to_fill, settings, channel)
    elif mended is None:
        return None
    if mended is not None:
        state[mended] = NOISY
    return estimate, state


def _repair(
    tile: Tile, values: Array, state: Array, to_fill: Box, settings: Settings, channel: Channel
) -> Array:
    method, reach = settings.options.method, reaches(settings.options)
    schedule = schedule_for(channel.density)
    hide_unknown(values, state, to_fill.grown(reach.fill))
    filled = _fill(tile, values, state, to_fill, settings, channel)
    if method == "paper":
        return filled
    if channel.binary:
        return _snapped(filled, channel)
    rings = scratch("rings", (RING_ROWS, values.shape[1]), values.dtype)
    refine(filled, state, to_fill, tile.origin[0], schedule, rings, values)
    if method == "standard":
        return values
    continue_textures(values, state, tile.core, tile.origin, filled)
    return filled


def _fill(
    tile: Tile, known: Array, state: Array, box: Box, settings: Settings, channel: Channel
) -> Array:
    radius, scale = settings.options.max_window // 2, settings.scale
    out = tile.array("filled", known.dtype.type)
    weighted = settings.options.method != "paper"
    flat = 1e-30 if weighted else epsilon(channel)
    if weighted:
        left = fill_by_distance(known, state, box, radius, scale, DISTANCE_WEIGHTS, out)
    else:
        left = fill_as_published(known, state, box, radius, scale, flat, out)
    if left:
        rank, table = tile.array("rank", np.int32), tile.array("table", np.int32)
        packed = scratch("packed", (known.size, 2), known.dtype)
        index_good_pixels(known, state, box.grown(radius), rank, table, packed)
        grow_windows((rank, table, packed), state, box, radius, scale, flat, weighted, out)
    return out


def _snapped(estimate: Array, channel: Channel) -> Array:
    dark, bright = (working_value(level or 0, channel) for level in (channel.pepper, channel.salt))
    return np.where(estimate < (dark + bright) / 2, dark, bright).astype(estimate.dtype)

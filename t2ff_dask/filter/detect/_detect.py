"""The first stage for one tile: which pixels are noisy, which good and which void."""

from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.detect import outliers
from t2ff_dask.filter.detect._guard import DOUBTFUL, crowd_tests, guard
from t2ff_dask.filter.detect._holes import has_missing, mark_holes, void_kept_nodata
from t2ff_dask.filter.detect._lone import settle_doubts
from t2ff_dask.filter.detect._paper import keep_flat_windows, mark_extremes
from t2ff_dask.filter.detect._patches import cell_densities
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    VOID,
    Box,
    Tile,
    level_codes,
    mark_void,
    paint_outside,
    scratch,
    to_working,
    void_pixels,
    working_dtype,
    working_value,
)
from t2ff_dask.filter.model import CELL, DENSE_HOLES, LANES, Channel, Settings, Side

Array = np.ndarray

_EPSILON = 1e-6  # the paper's, as a share of the distance from pepper to salt


class Detected(NamedTuple):
    values: Array
    """Working values."""
    state: Array
    mended: tuple[Array, Array] | None = None
    """Where faults have their estimate in `values` already, and count as GOOD."""


def detect(tile: Tile, box: Box, settings: Settings, channel: Channel) -> Detected | None:
    """What holds within `box`; None if the tile's core has no candidate."""
    holes = has_missing(tile, settings)
    found = _detect_faults(tile, box, settings, channel, holes)
    if found is not None and settings.options.repair_holes:
        mark_holes(tile, settings, found.state)
    return found


def _detect_faults(
    tile: Tile, box: Box, settings: Settings, channel: Channel, always: bool
) -> Detected | None:
    options, nodata, bad = settings.options, settings.nodata, settings.options.bad_pixels
    by_level = options.by_level or (options.detector == "auto" and channel.has_level_noise)
    # Only `repair_holes` settles on nodata as a level.
    hole_level = nodata if by_level and nodata in (channel.pepper, channel.salt) else None
    kind = state = tile.array("kind", np.uint8)
    if by_level:
        level_codes(tile.raw, channel, kind)
    else:
        kind[:] = GOOD
    mapped = None if bad is None else tile.from_image(bad)
    if not (always or channel.faults or kind[tile.core.key].max() or np.any(mapped)):
        return None
    values = read_values(tile, kind, channel, nodata if hole_level is None else None)
    search = channel.faults and outliers.Search(tile, box, channel.faults)
    if by_level:
        state = _mark_levels(
            tile, values, kind, search.known if search else box, settings, channel, hole_level
        )
    if mapped is not None:
        under = state[tile.filled.key]
        under[mapped & (under == GOOD)] = NOISY
    if not search:
        return Detected(values, state)
    search.run(values, kind, channel.step, state)
    # Denser faults touch so often that refinement gains 0.3 dB on the predictor.
    mend = search.is_sparse and options.method == "standard" and not options.cross_channel
    return Detected(values, state, search.estimate(values, channel.step, state) if mend else None)


def _mark_levels(
    tile: Tile,
    values: Array,
    kind: Array,
    box: Box,
    settings: Settings,
    channel: Channel,
    hole_level: float | None,
) -> Array:
    state = tile.array("state", np.uint8)
    as_published = settings.options.method == "paper" and settings.options.by_level
    if as_published:
        _mark_as_published(tile, values, kind, box, settings, channel, state)
    else:
        _mark_guarded(tile, values, kind, box, channel, state, hole_level)
    if hole_level is not None:
        void_kept_nodata(tile, hole_level, as_published, state)
        kind[tile.raw == hole_level] = VOID
    return state


def read_values(tile: Tile, kind: Array, channel: Channel, nodata: float | None) -> Array:
    """The tile as floats. Marks its voids in `kind`."""
    void = void_pixels(tile.raw[tile.filled.key], nodata, tile.valid)
    mark_void(kind[tile.filled.key], void)
    paint_outside(kind, tile.filled, VOID)
    return to_working(tile.raw, channel, tile.array("values", working_dtype(tile.raw.dtype)))


def _mark_as_published(
    tile: Tile,
    values: Array,
    kind: Array,
    box: Box,
    settings: Settings,
    channel: Channel,
    state: Array,
) -> None:
    mark_extremes(kind, box, state)
    if tile.raw.dtype.kind == "f" or 9 * epsilon(channel) / settings.scale >= 1:
        keep_flat_windows(values, kind, box, settings.scale, epsilon(channel), state)


def _mark_guarded(
    tile: Tile,
    values: Array,
    kind: Array,
    box: Box,
    channel: Channel,
    state: Array,
    hole_level: float | None = None,
) -> None:
    sides = np.array([_describe(channel.dark, channel), _describe(channel.bright, channel)])
    phase = tile.origin[0] % CELL
    density = cell_densities(values, kind, phase, sides)
    if hole_level is not None:  # sparse holes are judged by their size alone
        is_hole = np.array([channel.pepper == hole_level, channel.salt == hole_level])
        density = np.where(is_hole & (density < DENSE_HOLES), 0.0, density)
    tests = crowd_tests(density, sides)
    marks, sums = tile.array("marks", np.uint8), scratch("sums", (3, 2 * LANES), np.int32)
    if guard(kind, box, phase, tests, marks, sums, state):
        if hole_level is not None:
            state[(state == DOUBTFUL) & (tile.raw == hole_level)] = GOOD
        # Lines in 8-bit images are drawn (scale bars, text); in deeper ones they may be faults.
        settle_doubts(values, kind, box, sides, tile.raw.dtype.itemsize > 1, channel.grainy, state)


def _describe(side: Side, channel: Channel) -> list[float]:
    """A row of the kernels' `sides`."""
    level = 0.0 if side.level is None else working_value(side.level, channel)
    return [level, side.slack, side.density if side.noisy else 0.0, side.native, not side.crowded]


def epsilon(channel: Channel) -> float:
    """The paper's epsilon in working units."""
    if channel.pepper is None or channel.salt is None:
        return 1e-30
    return max(_EPSILON * float(channel.salt - channel.pepper) * channel.gain, 1e-30)

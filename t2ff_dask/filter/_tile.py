"""One tile through every stage: detect, fill, refine. Each stage trims its own reach."""

from dataclasses import dataclass

import numpy as np

from t2ff_dask.filter._best import CONSTANTS, SIDES, continue_textures
from t2ff_dask.filter._fill import DISTANCE_WEIGHTS, fill
from t2ff_dask.filter._guard import guard
from t2ff_dask.filter._jit import GOOD, NOISY, VOID
from t2ff_dask.filter._outliers import DEFAULT_THRESHOLD, find_outliers
from t2ff_dask.filter._paper import keep_flat_windows, mark_extremes
from t2ff_dask.filter._pixels import level_codes, mark_void, to_working, void_pixels, working_value
from t2ff_dask.filter._reach import BEST_REACH, CELL, REFINE_REACH, reaches
from t2ff_dask.filter._refine import refine
from t2ff_dask.filter._settings import Channel, Settings, Side

Array = np.ndarray

EPSILON = 1e-6
"""The paper's epsilon, as a share of the distance from pepper to salt."""


@dataclass(frozen=True)
class Tile:
    """A piece of a plane with a full halo on every side."""

    raw: Array
    valid: Array | None
    origin: tuple[int, int]
    """Where `raw[0, 0]` lies in the image; negative beyond its edge."""
    flagged: Array | None = None
    """The user's bad-pixel map, if any."""


def trim(array: Array, margin: int) -> Array:
    return array[margin : array.shape[0] - margin, margin : array.shape[1] - margin]


def repair_tile(tile: Tile, settings: Settings, channel: Channel) -> tuple[Array, Array] | None:
    """Estimates and states for the tile less its halo, or None if nothing there is noisy."""
    options, reach = settings.options, reaches(settings.options)
    detected = _detect(tile, settings, channel)
    if detected is None or not (trim(detected[1], reach.fill + reach.refine) == NOISY).any():
        return None
    values, state = detected
    is_paper = options.method == "paper"
    estimate, state = fill(
        values,
        state,
        reach.fill,
        options.max_window // 2,
        settings.scale,
        _epsilon(channel) if is_paper else 1e-30,
        DISTANCE_WEIGHTS[: 0 if is_paper else None],
    )
    if is_paper:
        return estimate, state
    if channel.binary:
        return _snapped(trim(estimate, reach.refine), channel), trim(state, reach.refine)
    refine(estimate, state)
    estimate, state = trim(estimate, REFINE_REACH), trim(state, REFINE_REACH)
    if options.method == "standard":
        return estimate, state
    top, left = (start + settings.halo - BEST_REACH for start in tile.origin)
    estimate = continue_textures(estimate.copy(), state.copy(), top, left, SIDES, CONSTANTS)
    return trim(estimate, BEST_REACH), trim(state, BEST_REACH)


def _snapped(estimate: Array, channel: Channel) -> Array:
    dark, bright = (working_value(level or 0, channel) for level in (channel.pepper, channel.salt))
    return np.where(estimate < (dark + bright) / 2, dark, bright).astype(estimate.dtype)


def _detect(tile: Tile, settings: Settings, channel: Channel) -> tuple[Array, Array] | None:
    """Working values and states, the latter less the detector's reach."""
    options = settings.options
    by_level = tile.flagged is None and options.detect == "extremes"
    holes = options.repair_holes and settings.nodata is not None
    void = void_pixels(tile.raw, None if holes and by_level else settings.nodata, tile.valid)
    if by_level:
        kind = level_codes(tile.raw, channel)
    elif tile.flagged is not None:
        kind = tile.flagged.astype(np.uint8)
    else:
        kind = np.zeros(tile.raw.shape, np.uint8)
    if (by_level or tile.flagged is not None) and not (
        kind if void is None else kind * ~void
    ).any():
        return None
    values, kind = to_working(tile.raw, channel, void), mark_void(kind, void)
    if tile.flagged is not None:
        return values, kind
    if not by_level:
        threshold = channel.threshold or DEFAULT_THRESHOLD
        bright, dark = options.polarity != "dark", options.polarity != "bright"
        return values, find_outliers(values, kind, threshold, channel.step, bright, dark)
    state = _judge_extremes(values, kind, tile, settings, channel)
    if holes:
        collar = trim(tile.raw, reaches(options).detect) == settings.nodata
        state[collar & (state == GOOD)] = VOID
    return values, state


def _judge_extremes(
    values: Array, kind: Array, tile: Tile, settings: Settings, channel: Channel
) -> Array:
    if settings.options.method == "paper":
        state, epsilon = mark_extremes(kind), _epsilon(channel)
        if tile.raw.dtype.kind == "f" or 9 * epsilon / settings.scale >= 1:
            keep_flat_windows(values, kind, settings.scale, epsilon, state)
        return state
    sides = np.array([_describe(channel.dark, channel), _describe(channel.bright, channel)])
    # 8-bit images hold drawn lines (scale bars, text); in deeper ones such a line is a fault.
    lines = tile.raw.dtype.itemsize > 1
    return guard(values, kind, tile.origin[0] % CELL, tile.origin[1] % CELL, sides, lines)


def _describe(side: Side, channel: Channel) -> list[float]:
    """A row of the guard's `sides`."""
    level = 0.0 if side.level is None else working_value(side.level, channel)
    return [level, side.slack, side.density if side.noisy else 0.0, side.native, not side.crowded]


def _epsilon(channel: Channel) -> float:
    if channel.pepper is None or channel.salt is None:
        return 1e-30
    return max(EPSILON * float(channel.salt - channel.pepper) * channel.gain, 1e-30)

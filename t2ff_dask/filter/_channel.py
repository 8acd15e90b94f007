"""Settle one channel's noise levels, densities and scales from its sampled windows."""

import dataclasses
import math
from typing import Any

import numpy as np

from t2ff_dask.errors import OptionError
from t2ff_dask.filter._density import Evidence, Tile, densities, measure
from t2ff_dask.filter._jit import PEPPER, SALT, VOID
from t2ff_dask.filter._levels import Values, full_scale_pepper, full_scale_salt
from t2ff_dask.filter._options import Level, Options
from t2ff_dask.filter._pixels import (
    level_codes,
    mark_void,
    representable,
    to_working,
    working_value,
)
from t2ff_dask.filter._settings import Channel, Number, Side

Window = tuple[np.ndarray, np.ndarray | None]
"""A 2-D piece of a channel, and where it is void."""

_SUBSAMPLE = 8192


def settle_channel(
    windows: list[Window], dtype: np.dtype[Any], options: Options, nodata: Number | None
) -> tuple[Channel, bool]:
    """The channel's settings, and whether it looks like a two-valued mask."""
    values = _summarise(windows, dtype)
    base = _scales(values)
    dark = _candidates("pepper", options.pepper, values, nodata, options.polarity != "bright")
    bright = _candidates("salt", options.salt, values, nodata, options.polarity != "dark")
    channel, evidence = _weigh(windows, values, base, dark[0], bright[0])
    # The sample's own extreme is a level only if it proves to be noise.
    kept_dark = dark[0] if _stands(channel.dark, evidence[0]) else dark[-1]
    kept_bright = bright[0] if _stands(channel.bright, evidence[1]) else bright[-1]
    two_valued = _is_mask(windows, values, evidence)
    if (kept_dark, kept_bright) != (dark[0], bright[0]):
        channel, _ = _weigh(windows, values, base, kept_dark, kept_bright)
    return channel, two_valued


def _summarise(windows: list[Window], dtype: np.dtype[Any]) -> Values:
    parts = [raw.ravel() if void is None else raw[~void] for raw, void in windows]
    pixels = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if pixels.size == 0:
        return Values(dtype, 0, 0, pixels)
    low, high = pixels.min(), pixels.max()
    inner = pixels[:: (pixels.size // _SUBSAMPLE) | 1]
    inner = inner[(inner != low) & (inner != high)]
    if len(inner) < 256:
        inner = pixels[(pixels != low) & (pixels != high)]
        inner = inner[:: len(inner) // _SUBSAMPLE + 1]
    number = float if dtype.kind == "f" else int
    return Values(dtype, number(low), number(high), np.sort(inner, kind="stable"))


def _scales(values: Values) -> Channel:
    inner = values.inner if len(values.inner) else np.array([values.low, values.high], values.dtype)
    middle = inner[len(inner) // 2].item()
    if values.dtype.kind == "f":
        size = max(abs(float(inner[len(inner) // 20])), abs(float(inner[-1 - len(inner) // 20])))
        exponent = round(math.log2(size) / 32) * 32 if size else 0
        gain = 2.0 ** -int(
            np.clip(exponent, *np.array([-1, 1]) * (96 if inner.itemsize <= 4 else 992))
        )
        channel = Channel(gain=gain)
    else:
        channel = Channel(offset=middle if abs(middle) > 2**40 else 0)
    return dataclasses.replace(channel, step=float(_step(values, channel)))


def _step(values: Values, channel: Channel) -> float:
    """The quantisation step; for floats that count events, the size of one event."""
    inner = to_working(values.inner, channel, None).astype(np.float64)
    gaps = np.diff(inner)
    gaps = gaps[gaps > 0]
    if values.dtype.kind != "f":
        return float(gaps.min()) if len(gaps) >= 8 else 1.0
    if len(gaps) == 0:
        return 1e-3 * max(abs(working_value(values.high, channel)), 1e-3)
    spread = inner[-1] - inner[0]
    quantum = float(gaps.min()) if len(gaps) >= 8 else min(float(gaps.min()), spread / 256)
    distinct, repeats = np.unique(inner, return_counts=True)
    unit = distinct[repeats.argmax()] - working_value(values.low, channel)
    counts_events = repeats.max() > len(inner) / 50 and unit <= inner[len(inner) // 2] * 1.01
    near_zero = inner[0] - working_value(values.low, channel) < spread / 4 and values.low == 0
    return max(quantum, float(unit) if counts_events and near_zero and len(gaps) >= 8 else 0.0)


def _candidates(
    name: str, choice: Level, values: Values, nodata: Number | None, wanted: bool
) -> list[Side]:
    """The level to try, then the one to fall back on."""
    if choice is None or not wanted:
        return [Side()]
    if not isinstance(choice, str):
        level = representable(choice, values.dtype)
        if level is None:
            raise OptionError(
                f"{name}={choice} is no value that {values.dtype.name} pixels can hold. "
                'Give one they can, or "auto".'
            )
        return [Side(None if level == nodata else level)]
    usual = full_scale_salt(values) if name == "salt" else full_scale_pepper(values)
    seen = values.high if name == "salt" else values.low
    first = usual[0] if usual and usual[0] != nodata else None
    if first == seen:
        return [Side(first, tuple(level for level in usual[1:] if level != nodata))]
    fallback = Side(first, tuple(level for level in usual[1:] if level != nodata))
    return [fallback] if values.low == values.high else [Side(seen), fallback]


def _stands(side: Side, evidence: Evidence) -> bool:
    most_are_noise = side.density > evidence.share / 2
    return evidence.piled and (most_are_noise or side.density > 0.005) and evidence.share < 0.9


def _is_mask(windows: list[Window], values: Values, evidence: tuple[Evidence, Evidence]) -> bool:
    if len(values.inner) or values.low == values.high:
        return False
    rarer = min(evidence, key=lambda side: side.count)
    return rarer.count >= 16 and rarer.rate < rarer.share / 10 and rarer.rate < 0.002


def _weigh(
    windows: list[Window], values: Values, base: Channel, dark: Side, bright: Side
) -> tuple[Channel, tuple[Evidence, Evidence]]:
    """Measure two candidate levels on the sample."""
    if dark.level is not None and bright.level is not None and dark.level >= bright.level:
        dark, bright = (Side(), bright) if bright.level != values.low else (dark, Side())
    trial = dataclasses.replace(base, dark=Side(dark.level), bright=Side(bright.level))
    tiles: list[Tile] = []
    if dark.level == values.low or bright.level == values.high or _inside(values, dark, bright):
        tiles = [_tile(raw, void, trial) for raw, void in windows]
    inner = to_working(values.inner, base, None).astype(np.float64)
    slacks, found = zip(
        _evidence(tiles, inner, base, PEPPER, dark),
        _evidence(tiles, inner, base, SALT, bright),
        strict=True,
    )
    rates = densities(*found)
    sides = [_conclude(*parts) for parts in zip((dark, bright), found, rates, slacks, strict=True)]
    return dataclasses.replace(base, dark=sides[0], bright=sides[1]), (found[0], found[1])


def _inside(values: Values, *sides: Side) -> bool:
    return any(side.level is not None and values.low <= side.level <= values.high for side in sides)


def _tile(raw: np.ndarray, void: np.ndarray | None, channel: Channel) -> Tile:
    kind = np.full((raw.shape[0] + 2, raw.shape[1] + 2), VOID, np.uint8)
    kind[1:-1, 1:-1] = mark_void(level_codes(raw, channel), void)
    inside = to_working(raw, channel, void)
    values = np.zeros(kind.shape, inside.dtype)
    values[1:-1, 1:-1] = inside
    return values, kind


def _evidence(
    tiles: list[Tile], inner: np.ndarray, channel: Channel, code: int, side: Side
) -> tuple[float, Evidence]:
    if side.level is None:
        return 0.0, Evidence()
    level, step = working_value(side.level, channel), channel.step
    slack, near, apart = 4 * step, 0.0, True
    if len(inner):
        distances = np.abs(inner - level if code == PEPPER else inner[::-1] - level)
        spread = inner[-1] - inner[0]
        slack = max(slack, min(4 * distances[len(inner) // 10], spread / 10))
        near = float(np.mean(distances <= max(1.5 * step, spread / 256)))
        apart = bool(distances.min() > max(2 * step, spread / 10))
    found = measure(tiles, code, level, slack)
    return float(slack), dataclasses.replace(found, near=near * (1 - found.share), apart=apart)


def _conclude(side: Side, evidence: Evidence, density: float, slack: float) -> Side:
    mostly_noise = density > evidence.share / 2
    noisy = density >= 0.0012 or (mostly_noise and density >= 2e-4)
    native = evidence.count >= 8 and not mostly_noise
    return Side(
        level=side.level,
        spare_levels=() if noisy else side.spare_levels,
        density=float(f"{density:.3g}"),
        slack=slack,
        noisy=noisy,
        native=native,
        crowded=native and not noisy and evidence.share > 0.001,
    )

"""Settle one channel's noise levels, densities and scales from its sampled windows."""

import dataclasses
import math
from itertools import accumulate

import numpy as np

from t2ff_dask.errors import OptionError
from t2ff_dask.filter.kernel import (
    PEPPER,
    SALT,
    VOID,
    level_codes,
    mark_void,
    representable,
    to_working,
    working_dtype,
    working_value,
)
from t2ff_dask.filter.model import Channel, Level, Number, Options, Side
from t2ff_dask.filter.survey._density import FEWEST_HITS, Evidence, Tile, densities, measure
from t2ff_dask.filter.survey._levels import full_scale_pepper, full_scale_salt
from t2ff_dask.filter.survey._values import (
    Values,
    Window,
    gaps_between,
    is_grainy,
    scales,
    summarise,
)

# From this density on, or from the lower one if few pixels at the level are true, a pixel at the
# level needs proof to be kept. Below it, it needs proof to be changed.
_NOISY, _NOISY_IF_ALONE = 1.2e-3, 2e-4
_OFTEN_ALONE = 5e-4


def settle_channel(
    windows: list[Window], dtype: np.dtype, options: Options, nodata: Number | None
) -> tuple[Channel, bool]:
    """The channel's settings, and whether it looks like a two-valued mask."""
    values = summarise(windows, dtype)
    grainy = options.method != "paper" and is_grainy(windows, values)  # `paper` spares nothing
    base = dataclasses.replace(scales(values), grainy=grainy)
    dark = _candidates("pepper", options.pepper, values, nodata, options.polarity != "bright")
    bright = _candidates("salt", options.salt, values, nodata, options.polarity != "dark")
    if options.method == "paper" and options.detect == "extremes" and len(dark) == len(bright) == 1:
        return _counted(windows, base, dark[0], bright[0]), False
    if options.detector in ("outliers", "cosmic-rays") and not values.two_valued:
        windows = list(map(_top_part, windows))  # the levels only inform the search
    channel, evidence = _weigh(windows, values, base, dark[0], bright[0])
    # The sample's own extreme is a level only if it proves to be noise.
    kept_dark = dark[0] if _stands(channel.dark, evidence[0], values) else dark[-1]
    kept_bright = bright[0] if _stands(channel.bright, evidence[1], values) else bright[-1]
    if _are_sparse_counts(values, evidence[0]):
        kept_bright = bright[-1]
    is_mask = _is_mask(windows, values, evidence)
    if (kept_dark, kept_bright) != (dark[0], bright[0]):
        channel, evidence = _weigh(windows, values, base, kept_dark, kept_bright)
    both_true = all(side.share > 1.3 * side.rate + 0.01 for side in evidence)
    return dataclasses.replace(channel, binary=values.two_valued and both_true), is_mask


def _top_part(window: Window) -> Window:
    raw, void = window
    rows = max(len(raw) // 8, 32, 8192 // raw.shape[1])
    return raw[:rows], None if void is None else void[:rows]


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
    fallback = Side(first, tuple(level for level in usual[1:] if level != nodata))
    return [fallback] if first == seen or values.low == values.high else [Side(seen), fallback]


def _counted(windows: list[Window], base: Channel, dark: Side, bright: Side) -> Channel:
    """For `paper` every pixel at a level is noise, so there is nothing to weigh."""
    parts = [raw if void is None else raw[~void] for raw, void in windows]
    total = max(sum(part.size for part in parts), 1)

    def counted(side: Side) -> Side:
        if side.level is None:
            return side
        share = sum(int(np.count_nonzero(part == side.level)) for part in parts) / total
        return _conclude(side, Evidence(share=share), share, 0.0)

    return dataclasses.replace(base, dark=counted(dark), bright=counted(bright))


def _stands(side: Side, evidence: Evidence, values: Values) -> bool:
    if values.two_valued and values.low == 0:
        return False  # points on black, or a mask
    most_are_noise = side.density > evidence.share / 2
    return evidence.piled and (most_are_noise or side.density > 0.005) and evidence.share < 0.9


def _are_sparse_counts(values: Values, zeros: Evidence) -> bool:
    """Mostly no event, at times one, and the highest value is two."""
    if values.low != 0 or zeros.share < 0.5 or not len(values.inner):
        return False
    return all(math.isclose(2 * float(one), values.high) for one in values.inner[[0, -1]])


def _is_mask(windows: list[Window], values: Values, evidence: tuple[Evidence, Evidence]) -> bool:
    """Two values of the kind that masks use, in solid areas and with no impulses."""
    if not values.two_valued:
        return False
    full_scale = values.low == 0 and values.high in full_scale_salt(values)
    rarer, value = min(
        zip(evidence, (values.low, values.high), strict=True), key=lambda e: e[0].count
    )
    quiet = rarer.rate < min(rarer.share / 10, 0.002)
    usual = full_scale or values.high - values.low == 1
    return usual and quiet and any(_has_solid_area(raw == value) for raw, _ in windows)


def _has_solid_area(flags: np.ndarray) -> bool:
    rows = flags[:-2] & flags[1:-1] & flags[2:]
    return bool((rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]).any())


def _weigh(
    windows: list[Window], values: Values, base: Channel, dark: Side, bright: Side
) -> tuple[Channel, tuple[Evidence, Evidence]]:
    """Measure two candidate levels on the sample."""
    if dark.level is not None and bright.level is not None and dark.level >= bright.level:
        dark, bright = (Side(), bright) if bright.level != values.low else (dark, Side())
    trial = dataclasses.replace(base, dark=Side(dark.level), bright=Side(bright.level))
    tiles: list[Tile] = []
    if any(_could_be_noise(side, windows, values) for side in (dark, bright)):
        tiles = [_tile(raw, void, trial) for raw, void in windows]
    inner = to_working(values.inner, base).astype(np.float64)
    dark_slack, of_dark = _evidence(tiles, inner, base, PEPPER, dark)
    bright_slack, of_bright = _evidence(tiles, inner, base, SALT, bright)
    dark_density, bright_density = densities(of_dark, of_bright)
    dark = _conclude(dark, of_dark, dark_density, dark_slack)
    bright = _conclude(bright, of_bright, bright_density, bright_slack)
    return dataclasses.replace(base, dark=dark, bright=bright), (of_dark, of_bright)


def _could_be_noise(side: Side, windows: list[Window], values: Values) -> bool:
    """Most clean frames hold each extreme once, and need neither surroundings nor a kernel."""
    if side.level is None or not values.low <= side.level <= values.high:
        return False
    counts = accumulate(np.count_nonzero(raw == side.level) for raw, _ in windows)
    return values.two_valued or any(count >= FEWEST_HITS for count in counts)


def _tile(raw: np.ndarray, void: np.ndarray | None, channel: Channel) -> Tile:
    kind = np.full((raw.shape[0] + 2, raw.shape[1] + 2), VOID, np.uint8)
    level_codes(raw, channel, kind[1:-1, 1:-1])
    mark_void(kind[1:-1, 1:-1], void)
    values = np.zeros(kind.shape, working_dtype(raw.dtype))
    to_working(raw, channel, values[1:-1, 1:-1])
    return values, kind


def _evidence(
    tiles: list[Tile], inner: np.ndarray, channel: Channel, code: int, side: Side
) -> tuple[float, Evidence]:
    if side.level is None:
        return 0.0, Evidence()
    level, step = working_value(side.level, channel), channel.step
    slack, near, apart = 4 * step, 0.0, True
    distances = np.abs(inner - level if code == PEPPER else inner[::-1] - level)
    if len(inner):
        spread = inner[-1] - inner[0]
        slack = max(slack, min(4 * distances[len(inner) // 10], spread / 10))
        near = float(np.mean(distances <= max(1.5 * step, spread / 256)))
        gaps = gaps_between(inner)
        spacing = gaps.min() if len(gaps) > 1 else step
        apart = bool(distances.min() > max(2 * spacing, spread / 10))
    found = measure(tiles, code, level, slack, distances)
    if found.natural and found.witnesses * found.share > _OFTEN_ALONE * found.count:
        slack = 2 * distances[-1]  # the picture jumps to the level from anywhere
    return float(slack), dataclasses.replace(found, near=near * (1 - found.share), apart=apart)


def _conclude(side: Side, evidence: Evidence, density: float, slack: float) -> Side:
    mostly_noise = density > evidence.share / 2
    noisy = density >= (_NOISY_IF_ALONE if mostly_noise else _NOISY)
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

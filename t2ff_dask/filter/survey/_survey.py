"""Sample an image and settle the filter's settings, the same however the image is chunked."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from t2ff_dask.filter.kernel import representable, void_pixels
from t2ff_dask.filter.model import (
    FILL_WARNING,
    PHASES,
    Channel,
    Findings,
    Layout,
    Number,
    Options,
    Settings,
    auto_notes,
    fills_as_nan,
    held_back_warnings,
    phase_key,
    valid_pixels,
    with_guessed_alpha,
)
from t2ff_dask.filter.survey import faults
from t2ff_dask.filter.survey._channel import settle_channel
from t2ff_dask.filter.survey._guides import NO_OTHER_CHANNEL, find_groups, would_help
from t2ff_dask.filter.survey._missing import fills_are_void, settle_with_holes, shows_fills
from t2ff_dask.filter.survey._mosaic import MOSAIC_WARNING, looks_like_mosaic
from t2ff_dask.filter.survey._values import Window

Sample = tuple[np.ndarray, np.ndarray | None]

_WINDOWS = 16
_PIXELS_PER_CHANNEL = 2**20
_PIXELS_IN_ALL = 2**24
# Steps of a low-discrepancy sequence: any 16 windows spread evenly over planes, rows and columns.
_STRIDES = (0.6180339887498949, 0.4142135623730951)


def sample_windows(layout: Layout) -> list[tuple[slice, ...]]:
    """The parts of an image that `settle` looks at: all of it if it is small."""
    step = 2 if layout.mosaic else 1
    budget = min(_PIXELS_PER_CHANNEL * step**2, _PIXELS_IN_ALL // math.prod(layout.channel_shape))
    pooled = [axis for axis in layout.plane_axes if axis not in layout.channel_axes]
    planes = tuple(layout.shape[axis] for axis in pooled)
    height, width = (layout.shape[axis] for axis in layout.image_axes)
    whole = [slice(0, side) for side in layout.shape]
    if math.prod(planes) * height * width <= budget and math.prod(planes) <= 4 * _WINDOWS:
        return [tuple(whole)]
    side = max(2 ** int(math.log2(max(budget // _WINDOWS, 1)) / 2), 32)
    windows = []
    for number in range(_WINDOWS):
        key = list(whole)
        plane = int(math.prod(planes) * ((number + 0.5) * _STRIDES[1] % 1))
        for axis in reversed(pooled):
            plane, index = divmod(plane, layout.shape[axis])
            key[axis] = slice(index, index + 1)
        key[layout.image_axes[0]] = _span(height, side, (number + 0.5) / _WINDOWS, step)
        key[layout.image_axes[1]] = _span(width, side, (number + 0.5) * _STRIDES[0] % 1, step)
        if tuple(key) not in windows:
            windows.append(tuple(key))
    return windows


def _span(length: int, side: int, fraction: float, step: int) -> slice:
    """Aligned to its own size, so that it seldom straddles a chunk, and always to `step`."""
    start = int(length * fraction) // side * side
    start = max(min(start, length - side), 0) // step * step
    return slice(start, min(start + side, length))


def settle(
    layout: Layout, options: Options, samples: Iterable[Sample], *, nodata: Number | None = None
) -> Settings:
    """Resolve `options` against the pixels and masks read from `sample_windows`."""
    dtype, samples = layout.dtype.newbyteorder("="), list(samples)
    layout = with_guessed_alpha(layout, [pixels for pixels, _ in samples])
    if options.nodata != "auto":
        nodata = options.nodata
    nodata = representable(nodata.item() if isinstance(nodata, np.generic) else nodata, dtype)
    arrays = [np.asarray(pixels) for pixels, _ in samples]
    void_fills = fills_are_void(arrays, options)
    windows = weighed = _by_channel(layout, samples, nodata, void_fills)
    settle_one = settle_channel
    if options.repair_holes and options.detector in ("extremes", "auto") and nodata is not None:
        settle_one, weighed = settle_with_holes, _by_channel(layout, samples, None, void_fills)
    settled = [
        settle_one(parts, dtype, options, nodata) if parts else (Channel(), True)
        for parts in weighed
    ]
    two_valued = any(windows) and all(is_mask for _, is_mask in settled) and _is_guarded(options)
    channels = tuple(channel for channel, _ in settled)
    if options.detector not in (None, "extremes") and not two_valued:
        pairs = zip(channels, windows, strict=True)
        channels = tuple(faults.with_faults(*pair, options) for pair in pairs)
    mosaic = not (layout.mosaic or two_valued) and looks_like_mosaic(list(chain(*windows)))
    warnings = (
        *layout.guesses,
        *_warnings(options, dtype, nodata, two_valued),
        *held_back_warnings(layout, [channel.findings for channel in channels]),
        *[MOSAIC_WARNING] * mosaic,
        *[FILL_WARNING] * (void_fills and shows_fills(arrays, nodata)),
    )
    settings = Settings(options, layout, channels, nodata, two_valued, warnings, void_fills, mosaic)
    if options.detector == "auto" and not two_valued:
        filtered = [number for number, parts in enumerate(windows) if parts]
        settings = dataclasses.replace(settings, notes=tuple(auto_notes(channels, filtered)))
    return _with_groups(settings, samples) if layout.guided else settings


def _with_groups(settings: Settings, samples: list[Sample]) -> Settings:
    windows, guides = _possible_guides(settings, samples)
    if sum(map(bool, windows)) < 2:
        return dataclasses.replace(settings, warnings=(*settings.warnings, NO_OTHER_CHANNEL))
    return dataclasses.replace(settings, groups=find_groups(windows, guides))


def guides_would_help(settings: Settings, samples: Iterable[Sample]) -> bool:
    """Does the sample show that `cross_channel` would improve the repair?"""
    return would_help(*_possible_guides(settings, list(samples)))


def _possible_guides(
    settings: Settings, samples: list[Sample]
) -> tuple[list[list[Window]], Settings]:
    """The windows and settings of every channel but alpha, whether it is filtered or copied."""
    alpha = (settings.layout.alpha,) if settings.layout.alpha else ()
    layout = dataclasses.replace(settings.layout, copied=alpha, guided=False)
    if alpha != settings.layout.copied:
        settings = settle(layout, settings.options, samples, nodata=settings.nodata)
    return _by_channel(layout, samples, settings.nodata, settings.void_fills), settings


def _is_guarded(options: Options) -> bool:
    """`paper` and a given map do as they are told, mask or not."""
    literal = options.method == "paper" and options.detect == "extremes"
    return options.detector is not None and not literal


def _by_channel(
    layout: Layout, samples: Iterable[Sample], nodata: Number | None, void_fills: bool
) -> list[list[Window]]:
    """The sampled planes of each channel, or each phase of it; none for one that is only copied."""
    parts = [phase_key(phase, (0, 1), (0, 0)) for phase in PHASES] if layout.mosaic else [()]
    windows: list[list[Window]] = [[] for _ in range(math.prod(layout.channel_shape) * len(parts))]
    for pixels, valid in samples:
        pixels = fills_as_nan(np.asarray(pixels)) if void_fills else np.asarray(pixels)
        valid = valid_pixels(pixels, valid, layout)
        for key, position in layout.planes(pixels.shape):
            for number, part in enumerate(parts, layout.channel_of(position) * len(parts)):
                if pixels[key][part].size and not layout.is_copied(position):
                    raw = np.ascontiguousarray(pixels[key][part], pixels.dtype.newbyteorder("="))
                    void = void_pixels(raw, nodata, None if valid is None else valid[key][part])
                    windows[number].append((raw, void))
    return windows


def _warnings(
    options: Options, dtype: np.dtype, nodata: Number | None, two_valued: bool
) -> Iterator[str]:
    if two_valued:
        yield "The image has only two values, so it is taken for a mask and left as it is."
    if nodata is None or options.repair_holes or options.detector not in ("extremes", "auto"):
        return
    top = None if dtype.kind == "f" else np.iinfo(dtype).max
    for name, choice, usual in (("pepper", options.pepper, 0), ("salt", options.salt, top)):
        if nodata == (usual if choice == "auto" else choice):
            yield (
                f"nodata is {nodata}, the value of {name} too, so pixels of {nodata} stay. "
                "To repair such holes inside the scene, use repair_holes=True (--repair-holes)."
            )


def faults_in(settings: Settings, samples: Iterable[Sample]) -> list[Findings]:
    """By channel, what the sample shows besides salt and pepper."""
    if settings.two_valued:
        return [Findings()] * len(settings.channels)
    windows = _by_channel(settings.layout, samples, settings.nodata, settings.void_fills)
    pairs = zip(settings.channels, windows, strict=True)
    return [faults.find_faults(*pair, settings.options) for pair in pairs]

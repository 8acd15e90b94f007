"""Turn pixels into things to look at. Needs no plotting library."""

import base64
from collections.abc import Mapping, Sequence

import imagecodecs
import numpy as np

from t2ff_dask.api import real_pixels
from t2ff_dask.support import Markup, tag

Limits = tuple[float, float]

MARK_COLOUR = (255, 45, 120)
_GAP_COLOUR = (38, 50, 72)
_HEAT_COLOURS = np.array([(250, 246, 232), (250, 196, 90), (222, 84, 42), (96, 16, 60)])
_BINS = 64
_PLOT_WIDTH, _PLOT_HEIGHT = 320, 110


def colour_axis(
    shape: Sequence[int], channel_axes: Sequence[int], channel_names: Sequence[str]
) -> int | None:
    """The axis whose first three entries are red, green and blue, by name or by coming last."""
    if len(channel_axes) != 1:
        return None
    axis = channel_axes[0]
    if channel_names:
        is_colour = [name.lower() for name in channel_names[:3]] == ["red", "green", "blue"]
    else:
        is_colour = axis == len(shape) - 1 and shape[axis] in (3, 4)
    return axis if is_colour else None


def as_picture(pixels: np.ndarray, image_axes: tuple[int, int]) -> np.ndarray:
    """The pixels of one plane as (H, W), or of three as (H, W, 3)."""
    picture = np.moveaxis(pixels, image_axes, (0, 1))
    picture = picture.reshape(*picture.shape[:2], -1)
    return picture[..., 0] if picture.shape[2] == 1 else picture


def display_limits(pixels: np.ndarray, nodata: float | None) -> Limits:
    """Black and white, set so that a few extreme pixels do not hide the rest."""
    values = pixels[real_pixels(pixels, nodata)].astype(np.float64)
    if not values.size:
        return 0.0, 1.0
    for low, high in (np.percentile(values, (0.2, 99.8)), (values.min(), values.max())):
        if low < high:
            return float(low), float(high)
    # A flat picture is mid-grey, so that both dark and bright noise show on it.
    margin = max(abs(low), 1)
    return float(low - margin), float(high + margin)


def to_screen(pixels: np.ndarray, limits: Limits, nodata: float | None) -> np.ndarray:
    """A grey (H, W) or colour (H, W, 3) picture as 8-bit RGB, with nodata in slate blue."""
    channels = np.atleast_3d(pixels)
    real = real_pixels(channels, nodata)
    values = np.clip(np.where(real, channels, 0).astype(np.float64), *limits)
    screen = np.empty((*pixels.shape[:2], 3), np.uint8)
    screen[:] = np.rint(255 * ((values - limits[0]) / (limits[1] - limits[0])))
    screen[~real.any(axis=2)] = _GAP_COLOUR
    return screen


def marks(changed: np.ndarray) -> np.ndarray:
    """An RGBA overlay, clear but for the pixels that changed in any colour."""
    overlay = np.zeros((*changed.shape[:2], 4), np.uint8)
    overlay[np.atleast_3d(changed).any(axis=2)] = (*MARK_COLOUR, 255)
    return overlay


def heat(shares: np.ndarray) -> np.ndarray:
    """Colours for values from 0 to 1."""
    stops = np.linspace(0, 1, len(_HEAT_COLOURS))
    channels = [np.interp(shares, stops, channel) for channel in _HEAT_COLOURS.T]
    return np.stack(channels, axis=-1).astype(np.uint8)


def image(screen: np.ndarray, description: str, kind: str | None = None) -> Markup:
    png = base64.b64encode(imagecodecs.png_encode(np.ascontiguousarray(screen))).decode()
    return tag("img", src=f"data:image/png;base64,{png}", alt=description, class_=kind)


def histogram(series: Mapping[str, np.ndarray], description: str) -> Markup | None:
    """Overlaid histograms with a logarithmic count axis. Each name becomes a CSS class."""
    filled = {name: values for name, values in series.items() if values.size}
    if not filled:
        return None
    low = min(float(values.min()) for values in filled.values())
    high = max(float(values.max()) for values in filled.values())
    whole = all(values.dtype.kind in "iu" for values in filled.values())
    # Bins a whole number wide: otherwise integers draw a comb.
    width = float(np.ceil((high - low + 1) / _BINS)) if whole else (high / _BINS - low / _BINS or 1)
    bins = int((high - low) // width) + 1 if whole else _BINS
    counts = {}
    for name, values in filled.items():
        places = (values.astype(np.float64) / width - low / width + 1e-9).astype(np.intp)
        counts[name] = np.bincount(places.clip(0, bins - 1), minlength=bins)
    most = max(int(column.max()) for column in counts.values())
    baseline = _PLOT_HEIGHT + 28
    return tag(
        "svg",
        *(tag("path", d=_steps(column, most), class_=name) for name, column in counts.items()),
        tag("text", f"log scale; tallest bar {most:,}", x=0, y=9),
        tag("text", f"{low:.6g}", x=0, y=baseline),
        tag("text", f"{high:.6g}", x=_PLOT_WIDTH, y=baseline, text_anchor="end"),
        viewBox=f"0 0 {_PLOT_WIDTH} {baseline + 3}",
        role="img",
        aria_label=description,
    )


def _steps(counts: np.ndarray, most: int) -> str:
    floor = _PLOT_HEIGHT + 15
    tops = floor - _PLOT_HEIGHT * np.log1p(counts) / np.log1p(most)
    rights = np.linspace(0, _PLOT_WIDTH, len(counts) + 1)[1:]
    steps = "".join(f"V{top:.1f}H{right:.1f}" for top, right in zip(tops, rights, strict=True))
    return f"M0 {floor}{steps}V{floor}Z"

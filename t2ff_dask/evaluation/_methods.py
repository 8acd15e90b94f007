"""The methods that can be compared by name. Each cleans one 2-D plane."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import ModuleType
from typing import get_args

import numpy as np

from t2ff_dask import api, keywords
from t2ff_dask.errors import OptionError
from t2ff_dask.support import require

Levels = tuple[float, float]
Method = Callable[[np.ndarray, Levels], np.ndarray]

# At 80 % density the median of a window this large is still seldom noise.
_LARGEST_ADAPTIVE_WINDOW = 15
_GATHERED_VALUES = 1 << 22


def choose_methods(
    names: Iterable[str] | None, custom: Mapping[str, Callable[[np.ndarray], np.ndarray]]
) -> dict[str, Method]:
    """The named methods (all of them for None), then the caller's own."""
    chosen = {}
    for name in _BUILT_IN if names is None else names:
        if name not in _BUILT_IN:
            raise OptionError(f"method={name!r} is not known. Use any of: {', '.join(_BUILT_IN)}.")
        chosen[name] = _BUILT_IN[name]
    for name, function in custom.items():
        if name in chosen:
            raise OptionError(f"The custom method {name!r} has a built-in's name. Rename it.")
        chosen[name] = partial(_without_levels, function)
    if not chosen:
        raise OptionError(f"No method was chosen. Use any of: {', '.join(_BUILT_IN)}.")
    return chosen


def _without_levels(
    function: Callable[[np.ndarray], np.ndarray], noisy: np.ndarray, levels: Levels
) -> np.ndarray:
    return function(noisy)


def _filter(method: keywords.Method, noisy: np.ndarray, levels: Levels) -> np.ndarray:
    """The filter as users run it: it is not told the levels, and must find them."""
    return api.denoise(noisy, method=method)


def median(size: int, noisy: np.ndarray, levels: Levels) -> np.ndarray:
    widened = noisy.astype(np.float32) if noisy.dtype == np.float16 else noisy
    return _ndimage().median_filter(widened, size=size, mode="mirror")


def adaptive_median(noisy: np.ndarray, levels: Levels) -> np.ndarray:
    """Grow each pixel's window until its median lies strictly between its extremes.

    The pixel is then kept unless it is one of those extremes, and otherwise takes the median.
    """
    result = noisy.copy()
    pending = np.arange(noisy.size)
    for side in range(3, _LARGEST_ADAPTIVE_WINDOW + 1, 2):
        if not pending.size:
            break
        low, middle, high = _window_statistics(noisy, side, pending)
        centre = noisy.flat[pending]
        settled = (low < middle) & (middle < high)
        kept = settled & (low < centre) & (centre < high)
        result.flat[pending] = np.where(kept, centre, middle)
        pending = pending[~settled]
    return result


def _window_statistics(plane: np.ndarray, side: int, pixels: np.ndarray) -> np.ndarray:
    """The minimum, median and maximum of the window around each of the flat indices `pixels`."""
    padded = np.pad(plane, side // 2, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (side, side))
    parts = []
    for batch in np.array_split(pixels, 1 + pixels.size * side**2 // _GATHERED_VALUES):
        values = windows[np.unravel_index(batch, plane.shape)].reshape(len(batch), -1)
        # NumPy sorts 8-bit values several times faster with its stable (radix) sort.
        values.sort(axis=1, kind="stable" if plane.itemsize == 1 else None)
        parts.append(values[:, [0, side**2 // 2, -1]])
    return np.concatenate(parts).T


def biharmonic(noisy: np.ndarray, levels: Levels) -> np.ndarray:
    """scikit-image's inpainting of every pixel that equals pepper or salt."""
    restoration = require("skimage.restoration", "evaluate", "The biharmonic baseline")
    unknown = (noisy == levels[0]) | (noisy == levels[1])
    if unknown.all() or not unknown.any():
        return noisy
    filled = restoration.inpaint_biharmonic(noisy.astype(np.float64), unknown)
    return (filled if noisy.dtype.kind == "f" else np.rint(filled)).astype(noisy.dtype)


def _ndimage() -> ModuleType:
    return require("scipy.ndimage", "evaluate", "The median baseline")


_BUILT_IN: dict[str, Method] = {
    **{name: partial(_filter, name) for name in get_args(keywords.Method)},
    "median3": partial(median, 3),
    "median5": partial(median, 5),
    "adaptive-median": adaptive_median,
    "biharmonic": biharmonic,
}

"""The methods that can be compared by name. Each cleans one 2-D plane."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from t2ff_dask import api, keywords
from t2ff_dask.errors import OptionError
from t2ff_dask.evaluation._faults import Fault
from t2ff_dask.evaluation._noise import Levels
from t2ff_dask.evaluation._rules import Cleaner, ndimage, tuned_imagej, tuned_steinbock
from t2ff_dask.support import require

# At 80 % density the median of a window this large is still seldom noise.
_LARGEST_ADAPTIVE_WINDOW = 15
_GATHERED_VALUES = 1 << 22
_FOR_SALT_AND_PEPPER = (
    *get_args(keywords.Method),
    "median3",
    "median5",
    "adaptive-median",
    "biharmonic",
)
_FOR_OTHER_FAULTS = ("standard", "auto", "median3", "imagej", "steinbock")
_DETECT: dict[Fault, keywords.Detect] = {"salt-and-pepper": "extremes", "tracks": "cosmic-rays"}


@dataclass(frozen=True)
class Trial:
    """One noisy stack of planes, and what is known of it."""

    noisy: np.ndarray
    clean: np.ndarray
    scored: np.ndarray
    fault: Fault
    levels: Levels


Method = Callable[[Trial], Cleaner]
"""Sets a method up for a trial. That is not timed."""


def choose_methods(
    names: Iterable[str] | None, custom: Mapping[str, Cleaner], fault: Fault
) -> dict[str, Method]:
    """The named methods (for None, those that suit the fault), then the caller's own."""
    usual = _FOR_SALT_AND_PEPPER if fault == "salt-and-pepper" else _FOR_OTHER_FAULTS
    chosen = {}
    for name in usual if names is None else names:
        if name not in _BUILT_IN:
            raise OptionError(f"method={name!r} is not known. Use any of: {', '.join(_BUILT_IN)}.")
        chosen[name] = _BUILT_IN[name]
    for name, function in custom.items():
        if name in chosen:
            raise OptionError(f"The custom method {name!r} has a built-in's name. Rename it.")
        chosen[name] = _always(function)
    if not chosen:
        raise OptionError(f"No method was chosen. Use any of: {', '.join(_BUILT_IN)}.")
    return chosen


def _always(cleaner: Cleaner) -> Method:
    return lambda trial: cleaner


def _filter(method: keywords.Method, trial: Trial) -> Cleaner:
    """The filter as users run it: it is told the kind of fault, and must find the rest."""
    detect = _DETECT.get(trial.fault, "outliers")
    return lambda plane: api.denoise(plane, method=method, detect=detect)


def median(size: int, noisy: np.ndarray) -> np.ndarray:
    widened = noisy.astype(np.float32) if noisy.dtype == np.float16 else noisy
    return ndimage().median_filter(widened, size=size, mode="mirror")


def adaptive_median(noisy: np.ndarray) -> np.ndarray:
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


_BUILT_IN: dict[str, Method] = {
    **{name: partial(_filter, name) for name in get_args(keywords.Method)},
    "auto": _always(lambda plane: api.denoise(plane, detect="auto")),
    "median3": _always(partial(median, 3)),
    "median5": _always(partial(median, 5)),
    "adaptive-median": _always(adaptive_median),
    "biharmonic": lambda trial: partial(biharmonic, levels=trial.levels),
    "imagej": lambda trial: tuned_imagej(trial.noisy, trial.clean, trial.scored),
    "steinbock": lambda trial: tuned_steinbock(trial.noisy, trial.clean, trial.scored),
}

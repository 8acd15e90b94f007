"""Two hot-pixel rules in wide use, each at the setting that suits a picture best.

Both replace a pixel that exceeds a guess from its neighbours by more than a threshold. The setting
is chosen by looking at the clean picture, so no user of the rule can do better with it.
"""

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType

import numpy as np

from t2ff_dask.support import require

Cleaner = Callable[[np.ndarray], np.ndarray]

_IMAGEJ_RADII = (1, 2, 3)
_BRIGHT, _DARK, _BOTH = np.positive, np.negative, np.abs


def tuned_imagej(noisy: np.ndarray, clean: np.ndarray, scored: np.ndarray) -> Cleaner:
    """ImageJ's Remove Outliers: the guess is the median of a disc."""
    guesses = [partial(_disc_median, radius) for radius in _IMAGEJ_RADII]
    return _tuned(guesses, (_BRIGHT, _DARK, _BOTH), noisy, clean, scored)


def tuned_steinbock(noisy: np.ndarray, clean: np.ndarray, scored: np.ndarray) -> Cleaner:
    """steinbock's hot-pixel filter: the guess is the brightest of the eight neighbours."""
    return _tuned([_brightest_neighbour], (_BRIGHT,), noisy, clean, scored)


def ndimage() -> ModuleType:
    return require("scipy.ndimage", "evaluate", "This baseline")


def _disc_median(radius: int, plane: np.ndarray) -> np.ndarray:
    y, x = np.ogrid[-radius : radius + 1, -radius : radius + 1]
    return ndimage().median_filter(plane, footprint=y**2 + x**2 <= radius**2 + 1, mode="nearest")


def _brightest_neighbour(plane: np.ndarray) -> np.ndarray:
    ring = np.arange(9).reshape(3, 3) != 4
    return ndimage().maximum_filter(plane, footprint=ring, mode="mirror")


def _apply(guess: Cleaner, side: np.ufunc, threshold: float, plane: np.ndarray) -> np.ndarray:
    values = plane.astype(np.float64)
    guessed = guess(values)
    return np.where(side(values - guessed) > threshold, guessed.astype(plane.dtype), plane)


def _tuned(
    guesses: Iterable[Cleaner],
    sides: Iterable[np.ufunc],
    noisy: np.ndarray,
    clean: np.ndarray,
    scored: np.ndarray,
) -> Cleaner:
    """The rule with the least squared error on the stack of planes `noisy`."""
    planes = noisy.astype(np.float64)
    guessed = {guess: np.stack([guess(plane) for plane in planes])[scored] for guess in guesses}
    values, truth = planes[scored], clean[scored]
    settings = []
    for guess, side in itertools.product(guessed, sides):
        gains = (values - truth) ** 2 - (guessed[guess] - truth) ** 2
        gain, threshold = _best_threshold(side(values - guessed[guess]), gains)
        settings.append((gain, partial(_apply, guess, side, threshold)))
    return max(settings, key=lambda setting: setting[0])[1]


def _best_threshold(excess: np.ndarray, gains: np.ndarray) -> tuple[float, float]:
    """The most that replacing every pixel above one threshold gains, and that threshold."""
    thresholds, ranks = np.unique(np.append(np.maximum(excess, 0), 0), return_inverse=True)
    at_each = np.bincount(ranks[:-1], gains, len(thresholds))
    above_each = np.append(np.cumsum(at_each[:0:-1])[::-1], 0)
    return float(above_each.max()), float(thresholds[above_each.argmax()])

"""The paper's equations, one by one, in plain NumPy: slow, and meant to be read.

This is the oracle that `method="paper"` is tested against. Values are scaled so that pepper is 0
and salt is 1. The paper is V. Singh, P. Agrawal, T. Sharma and N. K. Verma, "Improved Adaptive
Type-2 Fuzzy Filter with Exclusively Two Fuzzy Membership Function for Filtering Salt and Pepper
Noise"; `docs/algorithm.md` says where this reading departs from it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["EPSILON", "Memberships", "denoise", "memberships", "repair_pixel", "weighted_mean"]

EPSILON = 1e-6
"""A sigma no larger than this counts as zero."""


def _gaussian(values: ArrayLike, mean: float, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * ((np.asarray(values) - mean) / sigma) ** 2)


@dataclass(frozen=True)
class Memberships:
    """The interval type-2 fuzzy set of one window: two Gaussians that share a sigma."""

    window: np.ndarray
    m1: float
    m2: float
    sigma: float

    def primary(self, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Membership in the Gaussians around `m1` and `m2`."""
        return _gaussian(values, self.m1, self.sigma), _gaussian(values, self.m2, self.sigma)

    def upper(self, values: ArrayLike) -> np.ndarray:
        """The first Gaussian below `m1`, the second above `m2`, and the larger one between."""
        values, (first, second) = np.asarray(values), self.primary(values)
        between = np.maximum(first, second)
        return np.where(values < self.m1, first, np.where(values > self.m2, second, between))

    def lower(self, values: ArrayLike) -> np.ndarray:
        """The Gaussian whose mean is on the far side of the midpoint."""
        first, second = self.primary(values)
        return np.where(np.asarray(values) <= (self.m1 + self.m2) / 2, second, first)

    def mean(self, values: ArrayLike) -> np.ndarray:
        """The middle of the membership interval, which is compared with `t_high`."""
        return (self.upper(values) + self.lower(values)) / 2

    @property
    def t_high(self) -> float:
        """T_h: the largest membership of any pixel in the window."""
        return float(np.maximum(self.upper(self.window), self.lower(self.window)).max())

    @property
    def t_low(self) -> float:
        """T_l: the largest lower membership of any pixel in the window."""
        return float(np.minimum(self.upper(self.window), self.lower(self.window)).max())


def memberships(window: ArrayLike, scale: float = 2.0) -> Memberships:
    """The first stage: fit the fuzzy set to a window.

    Examples
    --------
    >>> fuzzy = memberships([0.0, 0.4, 0.4, 0.4, 0.5, 0.6, 0.6, 0.6, 1.0])
    >>> round(fuzzy.m1, 2), round(fuzzy.m2, 2)
    (0.3, 0.7)
    """
    values = np.sort(np.asarray(window, np.float64), axis=None)
    half = max(len(values) // 2, 1)
    m1, m2 = float(values[:half].mean()), float(values[-half:].mean())
    sigma = float(np.mean(scale * np.abs(values - (m1 + m2) / 2)))
    return Memberships(values, m1, m2, sigma)


def weighted_mean(good: ArrayLike, scale: float = 2.0) -> float:
    """The second stage: average good pixels, weighted by a Gaussian fitted to them."""
    good = np.asarray(good, np.float64)
    mean = float(good.mean())
    sigma = float(np.mean(scale * np.abs(good - mean)))
    if sigma <= EPSILON:
        return mean
    weights = _gaussian(good, mean, sigma)
    return float(np.sum(weights * good) / np.sum(weights))


def repair_pixel(
    plane: np.ndarray, y: int, x: int, max_window: int = 41, scale: float = 2.0
) -> tuple[float, int | None]:
    """A pixel's new value and the side of the window that settled it, or None if none did.

    `plane` is scaled to 0..1. NaN marks pixels that are no part of any window.
    """
    centre = float(plane[y, x])
    if centre not in (0.0, 1.0):
        return centre, 1
    for half in range(1, max_window // 2 + 1):
        rows, columns = _mirrored(y, half, plane.shape[0]), _mirrored(x, half, plane.shape[1])
        window = plane[np.ix_(rows, columns)]
        window = window[np.isfinite(window)]
        fuzzy = memberships(window, scale)
        if fuzzy.sigma <= EPSILON or fuzzy.mean(centre) >= fuzzy.t_high:
            return centre, 2 * half + 1
        good = (fuzzy.mean(window) >= fuzzy.t_high) | ((window != 0) & (window != 1))
        if good.any():
            return weighted_mean(window[good], scale), 2 * half + 1
    return centre, None


def _mirrored(centre: int, half: int, length: int) -> np.ndarray:
    """Indices of a window, reflected at the edges without repeating the edge pixel."""
    period = max(2 * length - 2, 1)
    indices = np.arange(centre - half, centre + half + 1) % period
    return np.minimum(indices, period - indices)


def denoise(
    plane: ArrayLike, pepper: float = 0, salt: float = 255, max_window: int = 41, scale: float = 2.0
) -> np.ndarray:
    """Filter one small 2-D plane. Every pixel is computed from the input, never from a repair."""
    plane = np.asarray(plane)
    scaled = (plane.astype(np.float64) - pepper) / (salt - pepper)
    result = plane.copy()
    for y, x in np.argwhere((scaled == 0) | (scaled == 1)):
        value, _ = repair_pixel(scaled, y, x, max_window, scale)
        if value != scaled[y, x]:
            value = pepper + value * (salt - pepper)
            result[y, x] = value if plane.dtype.kind == "f" else np.rint(value)
    return result

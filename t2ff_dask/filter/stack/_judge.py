"""Tell the bad pixels from a summary of all frames, and whether the scene stood still."""

import math
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from t2ff_dask.filter.stack import _local
from t2ff_dask.filter.stack._summary import Summary

MIN_FRAMES = 5
HALO = 3 * _local.CELL
"""Whole cells that hold all that a pixel's grade depends on."""
BLUNT, SHARP = 1, 2
"""Grades of bad pixels. In a still scene, a blunt one is more likely a true spot or corner."""

_SIGMAS = 5.5
_CHANCE = 2e-7  # that a sound pixel passes one of the tests on counts
_REACH = 4
_SHARPNESS = 5.0


@dataclass(frozen=True)
class Scene:
    """Counts of pixels: all that had enough frames, and those whose cell looks a certain way."""

    judged: int = 0
    still: int = 0
    moving: int = 0
    mosaic: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def is_still(self) -> bool:
        """Darks and even flats are neither still nor moving: they show no scene."""
        return self.still > max(self.moving, 0.05 * self.judged)

    @property
    def is_mosaic(self) -> bool:
        return self.mosaic > self.judged / 2


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def grade_pixels(
    summary: Summary, core: tuple[slice, slice], channels: int = 1
) -> tuple[np.ndarray, Scene]:
    """0, BLUNT or SHARP for the pixels of `core`, which begins at a cell's corner.

    The maps of all `channels` will be joined, so each may hold fewer false pixels.
    """
    judged = summary.frames >= MIN_FRAMES
    noise = np.maximum(_local.in_cell(summary.noise), summary.step / 2)
    offset = _is_offset(summary, noise, _SIGMAS + 0.4 * math.log(channels))
    erratic = _is_stuck(summary, _CHANCE / channels) | _jumps_often(summary, _CHANCE / channels)
    sharp = _is_sharp(summary, offset) | erratic | _is_noisy(summary, noise)
    grades = np.where(sharp, SHARP, BLUNT * offset) * judged
    return grades[core].astype(np.uint8), _scene(summary, judged, noise, core)


def _is_offset(summary: Summary, noise: np.ndarray, sigmas: float) -> np.ndarray:
    """Steadily warm or cold: beyond what chance and the pixels around it explain."""
    height = np.abs(summary.offset)
    scale = np.fmax(
        _local.sigma_in_cell(summary.offset), summary.step / np.sqrt(2 * summary.frames)
    )
    # Fewer neighbours, fewer frames or repeated hits make one pixel's mean less sure than others'.
    doubt = summary.noise / noise * np.sqrt(_local.in_cell(summary.frames) / summary.frames)
    scale *= np.fmax(doubt / 1.5, 1)
    # With very many frames any offset is certain, but repairing a slight one would add error.
    least = np.maximum(noise / 2, np.abs(summary.level) * 2.0**-20)
    found = height > np.maximum(sigmas * scale, least)
    others = _certain_height(summary)
    found &= height > 0.9 * sigmas * _local.sigma_around(others, found, _REACH)
    # A slow scene leaves streaks in the mean, so what is lost in single frames must stand alone.
    is_alone = _is_confirmed(summary) & (height > 4 * _local.around(others, found, 2, 0.75))
    return found & (is_alone | (height > 2.5 * summary.noise))


def _certain_height(summary: Summary) -> np.ndarray:
    """The lesser residual, which is low beside a fault and inside a cluster."""
    return np.fmin(np.abs(summary.spike), np.abs(summary.offset))


def _is_confirmed(summary: Summary) -> np.ndarray:
    """The next neighbours say the same as the sound ones."""
    return np.abs(summary.spike / summary.offset - 1) < 0.4


def _is_sharp(summary: Summary, offset: np.ndarray) -> np.ndarray:
    """Optics spread a true spot over its neighbours. A cluster is entered from its corners."""
    height, sharp = _certain_height(summary), offset & _is_confirmed(summary)
    sharp &= height > _SHARPNESS * _local.around(height, sharp, 1, 0.5)
    sharp &= height > _SHARPNESS * _local.around(height, sharp, 2, 0.75)
    for _ in range(2):
        beside = _local.around(np.where(sharp, summary.offset, np.nan), offset, 1, 0.5)
        sharp |= np.abs(np.log(summary.offset / beside)) < 0.3
    return sharp


def _is_stuck(summary: Summary, chance: float) -> np.ndarray:
    """Never changing, among pixels that seldom repeat a value."""
    frozen = summary.changes == 0
    repeats = 1 - summary.changes / (summary.frames - 1)
    repeats = _local.around(np.clip(repeats, 0, 1), frozen, _REACH, 0.6) + 0.5 / summary.frames
    likeliest = np.minimum(np.sqrt(repeats), 1.5 * repeats)  # the commonest value's share, at most
    return likeliest ** (summary.frames - 1) < chance


def _jumps_often(summary: Summary, chance: float) -> np.ndarray:
    """More often than passing hits and sharp detail explain, by their rate nearby."""
    jumps = np.where(summary.frames > 0, summary.jumps, np.nan)
    usual = _local.cells(np.minimum(jumps, 2 * _local.in_cell(jumps, 0.9) + 1))
    rate = (np.nansum(usual, axis=-1) + 1) / np.count_nonzero(usual == usual, axis=-1)
    nearby = _local.around(jumps, jumps > 2, 2, 0.85)
    rate = np.fmax(_local.at_pixels(rate, jumps.shape), nearby - 1)
    # The logarithm of Poisson's probability, by Stirling's formula.
    surprise = jumps * np.log(jumps / rate) - jumps + rate + np.log(2 * np.pi * jumps) / 2
    return (jumps > 3 * np.maximum(nearby, rate)) & (surprise > -math.log(chance))


def _is_noisy(summary: Summary, noise: np.ndarray) -> np.ndarray:
    """Flickering too often and too little for single frames to stand out."""
    times = np.maximum(1 + 12 / np.sqrt(summary.frames), 2.5)
    found = summary.flutter > times * np.maximum(noise, summary.step)
    return found & (summary.flutter > times * _local.around(summary.flutter, found, 2, 0.85))


def _scene(
    summary: Summary, judged: np.ndarray, noise: np.ndarray, core: tuple[slice, slice]
) -> Scene:
    def count(flags: np.ndarray) -> int:
        return int((flags & judged)[core].sum())

    slope, motion = _local.in_cell(summary.slope, 0.9), _local.in_cell(summary.motion, 0.9)
    # A lamp that flickers or a dye that fades changes a slope by a small part of itself.
    moving = motion > np.maximum(1.5 * noise, 0.3 * slope)
    still = ~moving & (slope > 2 * np.maximum(noise, _local.sigma_in_cell(summary.spike)))
    level = np.pad(summary.level, (0, 2), constant_values=np.nan)
    next_one, next_alike = (
        _local.in_cell(np.abs(level[:-2, far:][:, : judged.shape[1]] - summary.level))
        for far in (1, 2)
    )
    return Scene(count(judged), count(still), count(moving), count(next_one > 2 * next_alike))

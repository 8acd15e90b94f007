"""What a few frames say of each pixel. Summaries add up, so any number of frames will do."""

import itertools
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from t2ff_dask.filter.stack import _local

GROUP = 32
"""The most frames that are summarised at once."""
_WIDEST = 5  # of a cluster or a band of lines
_SUSPECT_SIGMAS = 4.0
_JUMP_SIGMAS = 4.0
_SLOPE_STEP = 8
_PIXELS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Summary:
    """Counts and means over the frames. A residual is a value less its neighbours'."""

    frames: np.ndarray
    """How many frames have a value here."""
    jumps: np.ndarray
    """In how many of them the residual is far from its usual value."""
    changes: np.ndarray
    """How often the value differs from that of the frame before."""
    level: np.ndarray
    step: np.ndarray
    """The smallest change that is common nearby: one photon, where counts are low."""
    spike: np.ndarray
    """The residual from the eight next neighbours."""
    offset: np.ndarray
    """The residual from the nearest neighbours that seem sound."""
    noise: np.ndarray
    """The sigma of that residual over time."""
    flutter: np.ndarray
    """The lesser sigma of the two residuals."""
    slope: np.ndarray
    """The size of the steady difference to a pixel some way off."""
    motion: np.ndarray
    """The sigma of that difference over time."""

    def __add__(self, other: Self) -> Self:
        weight = other.frames / np.maximum(self.frames + other.frames, 1)
        planes = []
        for name in (field.name for field in fields(self)):
            mine, theirs = getattr(self, name), getattr(other, name)
            if name in ("frames", "jumps", "changes"):
                planes.append(mine + theirs)
            else:
                mean = mine + weight * (theirs - mine)
                planes.append(np.where(np.isnan(mean), np.fmax(mine, theirs), mean))
        return type(self)(*planes)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def summarise(frames: np.ndarray) -> Summary:
    """`frames` is float32 (frame, y, x), with NaN where there is no value."""
    residuals, contrast = np.empty_like(frames), np.empty_like(frames)
    for number, frame in enumerate(frames):
        residuals[number], contrast[number] = _local.ring(frame)
    slope, motion = _slopes(residuals)
    np.subtract(frames, residuals, out=residuals)
    level = _local.over_time(frames)[0]
    spike, flutter = _local.over_time(residuals)
    changes, step = _changes(frames)

    # A bad neighbour skews the median, and the inside of a cluster has no other kind.
    offset, noise = spike.copy(), flutter.copy()
    bump = level - _local.background(level, _WIDEST)
    least = step / np.sqrt(len(frames))
    bound = _SUSPECT_SIGMAS * np.maximum(_local.sigma_in_cell(spike), least)
    suspects = np.abs(bump) > _SUSPECT_SIGMAS * np.maximum(_local.sigma_in_cell(bump), least)
    for _ in range(2):
        suspects |= np.abs(offset) > bound
        unjudged = np.isnan(spike) & ~np.isnan(level)
        redone = np.flatnonzero(_local.beside(suspects) | unjudged)
        sound = np.pad(~suspects & ~np.isnan(level), _WIDEST)
        for start in range(0, len(redone), _PIXELS_AT_ONCE):
            y, x = np.divmod(redone[start : start + _PIXELS_AT_ONCE], level.shape[1])
            expected, contrast[:, y, x] = _from_sound_pixels(frames, sound, y, x)
            residuals[:, y, x] = frames[:, y, x] - expected
            offset[y, x], noise[y, x] = _local.over_time(residuals[:, y, x])

    usual = np.maximum(_local.in_cell(noise), step)
    jump = _JUMP_SIGMAS * usual
    count, jumps = np.zeros((2, *level.shape), np.float32)
    for residual, span in zip(residuals, contrast, strict=True):
        count += ~np.isnan(residual)
        jumps += np.abs(residual - offset) > jump + span
    # A median follows edges and a surface follows curves; together they miss the least.
    apart = ~_local.beside(suspects)
    for frame, residual in zip(frames, residuals, strict=True):
        blend = (residual + _local.curvature(frame)) / 2
        np.copyto(residual, blend, where=apart & ~np.isnan(blend))
    for _ in range(2):
        offset = _favouring_flat_frames(residuals, contrast, offset, usual)
    spike = np.where(np.isnan(spike), offset, spike)
    means = (level, step, spike, offset, noise, np.fmin(flutter, noise), slope, motion)
    return Summary(count, jumps, changes, *means)


def _favouring_flat_frames(
    residuals: np.ndarray, contrast: np.ndarray, guess: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """A robust mean that leans on the frames in which the scene is flat at the pixel."""
    shifts, weights = np.zeros((2, *guess.shape), np.float32)
    for residual, span in zip(residuals, contrast, strict=True):
        shift = (residual - guess) / noise
        weight = 1 / (1 + np.fmax(span / noise, 0) ** 2 / 9 + shift**2 / 5)
        is_usable = weight > 0
        np.add(shifts, weight * shift, out=shifts, where=is_usable)
        np.add(weights, weight, out=weights, where=is_usable)
    return np.where(weights > 0, guess + noise * shifts / weights, guess)


def _from_sound_pixels(
    frames: np.ndarray, sound: np.ndarray, y: np.ndarray, x: np.ndarray
) -> _local.Pair:
    """In each frame, the median and range of the nearest sound pixels in eight directions."""

    def nearest(down: int, right: int) -> _local.Pair:
        steps = np.zeros_like(y)
        for far in range(_WIDEST, 0, -1):
            steps[sound[y + _WIDEST + far * down, x + _WIDEST + far * right]] = far
        values = frames[:, y + steps * down, x + steps * right]
        return np.where(steps > 0, values, np.nan), steps.astype(np.float32)

    sides, pairs = [], []
    for down, right in _local.DIRECTIONS:
        (ahead, forth), (behind, back) = nearest(down, right), nearest(-down, -right)
        # Both move along their slope until they are equally far away.
        shift = (ahead - behind) * (back - forth) / (2 * (back + forth))
        sides += [ahead, behind]
        pairs.append((ahead + shift, behind + shift))
    middle, span = _local.middle_of_pairs(pairs)
    if (lone := np.isnan(middle)).any():  # a corner, or a bad line along the border
        values = np.stack([side[lone] for side in sides], axis=-1)
        low, high = _local.quantile(values, 0), _local.quantile(values, 1)
        span[lone] = high - low
        middle[lone] = np.clip(frames[:, y, x][lone], low, high)
    return middle, span


def _changes(frames: np.ndarray) -> _local.Pair:
    changes = np.zeros(frames.shape[1:], np.float32)
    smallest = np.full_like(changes, np.inf)
    for before, after in itertools.pairwise(frames):
        change = np.abs(after - before)
        changes += change > 0
        np.minimum(smallest, change, out=smallest, where=change > 0)
    smallest[np.isnan(frames).all(axis=0)] = np.nan
    return changes, np.nan_to_num(_local.in_cell(smallest, 0.02), posinf=0)


def _slopes(smooth: np.ndarray) -> _local.Pair:
    """From every other row and column, which is plenty to tell whether the scene moves."""
    sparse, far = smooth[:, ::2, ::2], _SLOPE_STEP // 2
    differences = np.full_like(sparse, np.nan)
    differences[:, far:, far:] = sparse[:, far:, far:] - sparse[:, :-far, :-far]
    height, width = smooth.shape[1:]
    slope, motion = (
        np.abs(plane).repeat(2, 0).repeat(2, 1)[:height, :width]
        for plane in _local.over_time(differences)
    )
    return slope, motion

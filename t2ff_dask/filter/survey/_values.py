"""Summarise a channel's sampled values: their range, their step and how to hold them as floats."""

import dataclasses
import math

import numpy as np

from t2ff_dask.filter.kernel import to_working, working_value
from t2ff_dask.filter.model import Channel, Number

Window = tuple[np.ndarray, np.ndarray | None]
"""A 2-D piece of a channel, and where it is void."""

_SUBSAMPLE = 8192
_FEWEST_GAPS = 8


@dataclasses.dataclass(frozen=True)
class Values:
    dtype: np.dtype
    low: Number
    high: Number
    inner: np.ndarray
    """A sorted subsample of the values strictly between `low` and `high`."""

    @property
    def two_valued(self) -> bool:
        return self.low != self.high and len(self.inner) == 0


def gaps_between(ordered: np.ndarray) -> np.ndarray:
    """From each distinct value to the next; `np.unique` would sort them again."""
    gaps = np.diff(ordered)
    return gaps[gaps > 0]


def summarise(windows: list[Window], dtype: np.dtype) -> Values:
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


def is_grainy(windows: list[Window], values: Values) -> bool:
    """Do the values between the extremes change along both axes, as measured ones do?"""
    changes = np.zeros(2, int)
    for raw, _ in windows:
        step = max(raw.shape[0] * len(windows) // 64, 1)
        own = raw[:-1:step, :-1]
        for axis, other in enumerate((raw[1::step, :-1], raw[:-1:step, 1:])):
            inner = (np.minimum(own, other) > values.low) & (np.maximum(own, other) < values.high)
            changes[axis] += np.count_nonzero(inner & (own != other))
        if changes.min() >= _FEWEST_GAPS:
            return True
    return False


def scales(values: Values) -> Channel:
    """A channel with its offset, gain and step, and no levels yet."""
    inner = values.inner if len(values.inner) else np.array([values.low, values.high], values.dtype)
    if values.dtype.kind == "f":
        channel = Channel(gain=_gain(inner))
    else:
        middle = int(inner[len(inner) // 2])
        channel = Channel(offset=middle if abs(middle) > 2**40 else 0)
    return dataclasses.replace(channel, step=float(_step(values, channel)))


def _gain(ordered: np.ndarray) -> float:
    """Coarse on purpose: it is 1 for any ordinary image, whichever part of it is sampled."""
    tail = len(ordered) // 20
    size = max(abs(float(ordered[tail])), abs(float(ordered[-1 - tail])))
    limit = 96 if ordered.itemsize <= 4 else 992
    exponent = round(math.log2(size) / 32) * 32 if size else 0
    return 2.0 ** -max(min(exponent, limit), -limit)


def _step(values: Values, channel: Channel) -> float:
    inner = to_working(values.inner, channel).astype(np.float64)
    gaps = gaps_between(inner)
    if values.dtype.kind != "f":
        return gaps.min() if len(gaps) >= _FEWEST_GAPS else 1.0
    if len(gaps) == 0:
        return 1e-3 * max(abs(working_value(values.high, channel)), 1e-3)
    if len(gaps) < _FEWEST_GAPS:
        return min(gaps.min(), (inner[-1] - inner[0]) / 256)
    return max(gaps.min(), _one_event(inner) if values.low == 0 else 0.0)


def _one_event(ordered: np.ndarray) -> float:
    """Counts stored as floats, as in mass cytometry, pile up at one event; 0 if these do not."""
    distinct, repeats = np.unique(ordered, return_counts=True)
    commonest = distinct[repeats.argmax()]
    small = commonest <= ordered[len(ordered) // 2] and commonest < 8 * ordered[0]
    from_zero = commonest == 1 or ordered[0] < (ordered[-1] - ordered[0]) / 4
    return commonest if repeats.max() > len(ordered) / 50 and small and from_zero else 0.0

"""Do the pixels at a level just continue the picture's histogram, as zero counts and clipping do?

In a grainy picture they lie anywhere, like noise. But then so do the values next to the level, and
those are too many for the pile to come as a surprise.
"""

import math
from statistics import NormalDist

import numpy as np

_NORMAL = NormalDist()
# Steps of the normal score inwards from the level: one beside it, and a stretch to compare with.
_BESIDE, _FROM, _TO = 0.25, 0.5, 1.25
_LEAST_SLOPE = 0.45  # of the stretch's; a pile that is half noise has about 0.6


def tail_mass(share: float, opposite: float) -> float:
    """The share of all pixels, next to a level, that `continues_histogram` needs to see."""
    start, unit = _scores(share, opposite)
    return _NORMAL.cdf(start + _TO * unit) - share


def _scores(share: float, opposite: float) -> tuple[float, float]:
    """The level's normal score, and a step that leaves room for the other values."""
    start = _NORMAL.inv_cdf(share)
    end = _NORMAL.inv_cdf(share + 0.99 * (1 - share - opposite))
    return start, min((end - start) / 2, 1.0)


def continues_histogram(distances: np.ndarray, each: float, share: float, opposite: float) -> bool:
    """`distances` are those of the nearest other values, in order, each a share `each` of pixels.

    Against normal scores, a clipped distribution runs straight into its pile, or curves gently.
    Noise adds a pile with few values beside it, so there the line turns flat.
    """
    ends = np.append(np.flatnonzero(distances[1:] != distances[:-1]) + 1, len(distances))
    values = distances[ends - 1]
    start, unit = _scores(share, opposite)
    mass = np.minimum(share + each * np.append(0, ends), 1 - each / 2)
    spacing = np.diff(values).min() if len(values) > 1 else 0.0

    def distance_at(score: float) -> float:
        """Counts lie far apart, so each value stands for the step that leads up to it."""
        place = min(int(np.searchsorted(mass, _NORMAL.cdf(score))), len(values))
        low, high = (_NORMAL.inv_cdf(float(part)) for part in mass[place - 1 : place + 1])
        short = max(high - score, 0) / max(high - low, 1e-12)
        return float(values[place - 1] - min(spacing, values[place - 1]) * short)

    beside, near, far = (distance_at(start + unit * step) for step in (_BESIDE, _FROM, _TO))
    return bool(_BESIDE * (far - near) >= _LEAST_SLOPE * beside * (_TO - _FROM))


def has_a_shape(ordered: np.ndarray) -> bool:
    """A level histogram falls towards neither end, so nothing says that it goes on beyond."""
    if len(ordered) < 2 or ordered[0] > ordered.min():  # or a given level lies amid the values
        return False
    even = np.linspace(ordered[0], ordered[-1], len(ordered))
    least = max(0.03, 1.8 / math.sqrt(len(ordered)))  # Kolmogorov's test
    return bool(np.abs(ordered - even).max() > least * (ordered[-1] - ordered[0]))


def lie_alike(at_level: np.ndarray, beside: np.ndarray, suspect: float) -> bool:
    """Of two tallies by grade: are those at the level no more often among remote neighbours?

    An excess counts only if it is a fair part of the share of them that is `suspect`.
    """
    # Grade 0, amid the opposite level, is the most remote.
    hits, others = (np.roll(tally, -1)[::-1].cumsum() for tally in (at_level, beside))
    if not others[-1]:
        return False
    bound = (others + 2 * np.sqrt(others) + 2) * hits[-1] / others[-1]
    trifle = max(min(4, hits[-1] / 2), 0.03 * suspect * hits[-1])
    return bool((hits <= 2 * bound + trifle).all())

"""Estimate how much of a noise level's presence in a sample is noise."""

from dataclasses import dataclass, replace

import numpy as np

from t2ff_dask.filter.detect import GRADES, REMOTE_GRADE, tally_contexts
from t2ff_dask.filter.kernel import GOOD, PEPPER, SALT, VOID
from t2ff_dask.filter.survey._tails import continues_histogram, has_a_shape, lie_alike, tail_mass

Tile = tuple[np.ndarray, np.ndarray]
"""Working values and pixel codes, with a rim of VOID."""

_SITES = 6144
FEWEST_HITS = 3
_ENOUGH_FOR_A_TAIL = 100


@dataclass(frozen=True)
class Evidence:
    """What a sample shows of one level."""

    count: int = 0
    share: float = 0.0
    """Of all valid pixels."""
    rate: float = 0.0
    """In the surroundings where the level is rarest; noise cannot be denser than this."""
    ceiling: float = 0.0
    """An upper confidence bound of `rate`."""
    remote: float = 0.0
    """The share of pixels whose neighbours are remote from the level."""
    witnesses: int = 0
    """Pixels at the level among remote neighbours and at most two of their own kind."""
    near: float = 0.0
    """The share of pixels one step from the level."""
    apart: bool = False
    """No other value comes near the level."""
    natural: bool = False
    """The level continues the picture's histogram, in whatever surroundings it is found."""

    @property
    def piled(self) -> bool:
        return self.rate > 0 and self.share > 3 * self.near

    @property
    def conclusive(self) -> bool:
        """Is this noise, whatever the other level shows? Clipped dark noise piles up too."""
        if self.natural or self.rate > (0.85 if self.remote > 0.2 else 0.55):
            return False
        witnessed = self.witnesses >= 8
        if 1 - self.share < 0.6 * (1 - self.rate) and not witnessed:
            return False  # the rims of small objects on a background at the level
        beside_true_ones = witnessed and self.rate < self.share / 2
        return self.rate > 0 and (self.apart or self.remote > 0.05 or beside_true_ones)


def measure(
    tiles: list[Tile], code: int, level: float, slack: float, inner: np.ndarray
) -> Evidence:
    """The evidence from pixels' surroundings. `inner` are sorted distances of other values."""
    at_level = [kind == code for _, kind in tiles]
    count = _count(at_level)
    if count == 0:
        return Evidence()
    valid = [kind != VOID for _, kind in tiles]
    total = _count(valid)
    site_step = max(1, (total - count) // _SITES)
    hit_step = site_step if count > 400 * site_step else 1 + count // 2048
    sites = _tally(tiles, code, level, slack, site_step, valid)
    hits = _tally(tiles, code, level, slack, hit_step, at_level)
    rate, ceiling = _lowest_rate(hits, sites, hit_step / site_step)
    found = Evidence(
        count=count,
        share=count / total,
        rate=rate,
        ceiling=ceiling,
        remote=_remote(sites) / max(int(sites.sum()), 1),
        witnesses=_remote(hits[:3]),
    )
    if not rate or not (beside := _beside(tiles, code, level, found, inner)):
        return found
    others = _tally(tiles, code, level, slack, 1 + _count(beside) // 2048, beside)
    natural = lie_alike(hits.sum(axis=0), others.sum(axis=0), rate / found.share)
    return replace(found, natural=natural)


def _count(flags: list[np.ndarray]) -> int:
    return sum(int(np.count_nonzero(part)) for part in flags)


def _beside(
    tiles: list[Tile], code: int, level: float, found: Evidence, inner: np.ndarray
) -> list[np.ndarray]:
    """The pixels whose values lead up to the level; none if the histogram does not."""
    if not has_a_shape(inner):
        return []
    total, share = found.count / found.share, found.share
    opposite = _count([kind == PEPPER + SALT - code for _, kind in tiles]) / total
    rest = 1 - share - opposite
    # No picture is clipped at both ends with so little in between.
    if min(share, opposite) > 0.75 * rest or rest * total < 16:
        return []

    def within(mass: float) -> list[np.ndarray]:
        reach = float(inner[min(int(len(inner) * mass / rest) + 8, len(inner) - 1)])
        return [(np.abs(values - level) <= reach) & (kind == GOOD) for values, kind in tiles]

    if share * len(inner) >= _ENOUGH_FOR_A_TAIL:
        distances, each = inner, rest / len(inner)
    else:  # the subsample has too few values so far out
        chosen = zip(tiles, within(1.5 * tail_mass(share, opposite)), strict=True)
        distances = np.abs(np.concatenate([tile[0][flags] for tile, flags in chosen]) - level)
        distances, each = np.sort(distances), 1 / total
    if not len(distances) or not continues_histogram(distances, each, share, opposite):
        return []
    return within(min(share, rest / 2))


def _remote(tally: np.ndarray) -> int:
    return int(tally[:, REMOTE_GRADE:].sum() + tally[:, 0].sum())


def _tally(
    tiles: list[Tile], code: int, level: float, slack: float, step: int, chosen: list[np.ndarray]
) -> np.ndarray:
    tally = np.zeros((9, GRADES), np.int64)
    for number, (values, kind) in enumerate(tiles):
        # Other pixels in each window, or a mosaic of like tiles would count the same ones again.
        shift = number / len(tiles)
        tally_contexts(values, kind, code, level, slack, step, shift, chosen[number], tally)
    return tally


def _lowest_rate(hits: np.ndarray, sites: np.ndarray, hit_weight: float) -> tuple[float, float]:
    """The rate in the nested class of surroundings where it is most surely low, and its bound."""
    hits, sites = (_nested(tally) for tally in (hits, sites))
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = hits * hit_weight / sites
        bound = (hits + 4 * np.sqrt(hits) + 8) * hit_weight / sites * (1 + 4 / np.sqrt(sites))
    best = np.unravel_index(np.argmin(np.nan_to_num(bound, nan=np.inf)), bound.shape)
    if sites[best] == 0:
        return 0.0, 1.0
    return float(min(rate[best], 1.0) if hits[best] >= FEWEST_HITS else 0.0), float(bound[best])


def _nested(tally: np.ndarray) -> np.ndarray:
    """Counts with at most so many own neighbours and at least such a grade."""
    return tally.cumsum(axis=0)[:, ::-1].cumsum(axis=1)


def densities(dark: Evidence, bright: Evidence) -> tuple[float, float]:
    """Noise densities of pepper and salt. An inconclusive level can borrow proof from the other."""

    def density(own: Evidence, other: Evidence) -> float:
        # With next to no good pixel left, the commoner level is the picture itself.
        is_background = other.conclusive and (own.rate > 0.55 or own.rate + other.rate > 0.9)
        if own.conclusive:
            return min(own.rate, other.rate) if is_background else own.rate
        if own.natural and not (other.conclusive and other.rate > own.rate / 3):
            return 0.0  # repairs would mostly hit true pixels
        if other.conclusive:
            return other.rate if own.ceiling >= other.rate else own.rate
        piled = own.piled and other.piled and not other.natural
        alike = piled and 1 / 3 < own.rate / other.rate < 3
        return min(own.rate, other.rate) if alike else 0.0

    return density(dark, bright), density(bright, dark)

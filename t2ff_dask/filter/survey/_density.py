"""Estimate how much of a noise level's presence in a sample is noise."""

from dataclasses import dataclass

import numpy as np

from t2ff_dask.filter.detect import GRADES, REMOTE_GRADE, tally_contexts
from t2ff_dask.filter.kernel import VOID

Tile = tuple[np.ndarray, np.ndarray]
"""Working values and pixel codes, with a rim of VOID."""

_SITES = 6144
_FEWEST_HITS = 3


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

    @property
    def piled(self) -> bool:
        return self.rate > 0 and self.share > 3 * self.near

    @property
    def conclusive(self) -> bool:
        """Is this noise, whatever the other level shows? Clipped dark noise piles up too."""
        if self.rate > (0.85 if self.remote > 0.2 else 0.55):
            return False
        witnessed = self.witnesses >= 8
        if 1 - self.share < 0.6 * (1 - self.rate) and not witnessed:
            return False  # the rims of small objects on a background at the level
        beside_true_ones = witnessed and self.rate < self.share / 2
        return self.rate > 0 and (self.apart or self.remote > 0.05 or beside_true_ones)


def measure(tiles: list[Tile], code: int, level: float, slack: float) -> Evidence:
    """The part of the evidence that comes from pixels' surroundings."""
    count = sum(int(np.count_nonzero(kind == code)) for _, kind in tiles)
    if count == 0:
        return Evidence()
    total = sum(int(np.count_nonzero(kind != VOID)) for _, kind in tiles)
    site_step = max(1, (total - count) // _SITES)
    hit_step = site_step if count > 400 * site_step else 1 + count // 2048
    sites = _tally(tiles, code, level, slack, site_step, False)
    hits = _tally(tiles, code, level, slack, hit_step, True)
    rate, ceiling = _lowest_rate(hits, sites, hit_step / site_step)
    return Evidence(
        count=count,
        share=count / total,
        rate=rate,
        ceiling=ceiling,
        remote=_remote(sites) / max(int(sites.sum()), 1),
        witnesses=_remote(hits[:3]),
    )


def _remote(tally: np.ndarray) -> int:
    return int(tally[:, REMOTE_GRADE:].sum() + tally[:, 0].sum())


def _tally(
    tiles: list[Tile], code: int, level: float, slack: float, step: int, only_level: bool
) -> np.ndarray:
    tally = np.zeros((9, GRADES), np.int64)
    for number, (values, kind) in enumerate(tiles):
        # Other pixels in each window, or a mosaic of like tiles would count the same ones again.
        shift = number / len(tiles)
        tally_contexts(values, kind, code, level, slack, step, shift, only_level, tally)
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
    return float(min(rate[best], 1.0) if hits[best] >= _FEWEST_HITS else 0.0), float(bound[best])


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
        if other.conclusive:
            return other.rate if own.ceiling >= other.rate else own.rate
        alike = own.piled and other.piled and 1 / 3 < own.rate / other.rate < 3
        return min(own.rate, other.rate) if alike else 0.0

    return density(dark, bright), density(bright, dark)

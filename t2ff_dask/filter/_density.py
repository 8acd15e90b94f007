"""Estimate how much of a noise level's presence in a sample is noise."""

from dataclasses import dataclass

import numpy as np

from t2ff_dask.filter._context import GRADES, REMOTE_GRADE, tally_contexts
from t2ff_dask.filter._jit import VOID

Tile = tuple[np.ndarray, np.ndarray]
"""Working values and pixel codes, with a rim of VOID."""

_FEWEST_SITES, _MOST_SITES = 8192, 65536
_FEWEST_HITS = 3


@dataclass(frozen=True)
class Evidence:
    """What a sample shows of one level."""

    count: int = 0
    share: float = 0.0
    """Of all valid pixels."""
    rate: float = 0.0
    """In the surroundings where the level is rarest; noise cannot be denser than this."""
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
        beside_true_ones = self.witnesses >= 8 and self.rate < self.share / 2
        return self.rate > 0 and (self.apart or self.remote > 0.05 or beside_true_ones)


def measure(tiles: list[Tile], code: int, level: float, slack: float) -> Evidence:
    """The part of the evidence that comes from pixels' surroundings."""
    count = sum(int(np.count_nonzero(kind == code)) for _, kind in tiles)
    if count == 0:
        return Evidence()
    total = sum(int(np.count_nonzero(kind != VOID)) for _, kind in tiles)
    site_step = max(1, total // min(max(total // 64, _FEWEST_SITES), _MOST_SITES))
    hit_step = site_step if count > 1000 * site_step else 1 + count // 8192
    sites, site_rows = _tally(tiles, code, level, slack, site_step, False)
    hits, hit_rows = _tally(tiles, code, level, slack, hit_step, True)
    remote = sites[:, REMOTE_GRADE:].sum() + sites[:, 0].sum()
    return Evidence(
        count=count,
        share=count / total,
        rate=_lowest_rate(hits, sites, site_rows / hit_rows),
        remote=float(remote / max(sites.sum(), 1)),
        witnesses=int(hits[:3, REMOTE_GRADE:].sum()),
    )


def _tally(
    tiles: list[Tile], code: int, level: float, slack: float, step: int, only_level: bool
) -> tuple[np.ndarray, int]:
    tally, visited = np.zeros((9, GRADES), np.int64), 0
    for values, kind in tiles:
        tally_contexts(values, kind, code, level, slack, step, only_level, tally)
        visited += len(range(1, len(kind) - 1, step))
    return tally, visited


def _lowest_rate(hits: np.ndarray, sites: np.ndarray, hit_weight: float) -> float:
    """The rate in the nested class of surroundings where it is most surely low."""
    hits, sites = (_nested(tally) for tally in (hits, sites))
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = hits * hit_weight / sites
        bound = (hits + 4 * np.sqrt(hits) + 8) * hit_weight / sites * (1 + 4 / np.sqrt(sites))
    best = np.unravel_index(np.argmin(np.nan_to_num(bound, nan=np.inf)), bound.shape)
    if hits[best] < _FEWEST_HITS or sites[best] == 0:
        return 0.0
    return float(min(rate[best], 1.0))


def _nested(tally: np.ndarray) -> np.ndarray:
    """Counts with at most so many own neighbours and at least such a grade."""
    return tally.cumsum(axis=0)[:, ::-1].cumsum(axis=1)


def densities(dark: Evidence, bright: Evidence) -> tuple[float, float]:
    """Noise densities of pepper and salt. An inconclusive level can borrow proof from the other."""

    def density(own: Evidence, other: Evidence) -> float:
        if own.conclusive:
            return own.rate
        alike = own.piled and other.piled and 1 / 3 < own.rate / other.rate < 3
        return min(own.rate, other.rate) if alike or other.conclusive else 0.0

    return density(dark, bright), density(bright, dark)

"""Give each pixel its membership of the faults that the sample showed.

A round predicts each pixel from its neighbours, in which suspects stand at their own prediction,
and takes a local scale from what the trusted neighbours leave unexplained. The residual of a good
pixel follows Student's t at that scale, widened by the doubt that suspects bring into it. That of a
fault follows the sample's histogram. The ratio of the two is the membership.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import CROWDED, FAULTY, GROUP, WEIGHED
from t2ff_dask.filter.detect.outliers._windows import Sums, either
from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    bits,
    fma,
    inline,
    is_number,
    kernel,
    least,
    load,
    most,
    next_lane,
    size,
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import LANES, OCTAVES, Faults

Array = np.ndarray

PAIRS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
"""The offsets of the predictor's pairs of opposite neighbours."""
NEAREST = 2.2
"""No residual within this many scales is weighed: it could not be told from noise."""
_PER_SCALE, _MOST_SCALES = 16, 128
_SLOPE = 0.013  # the share of the local gradient that counts as noise
_DAMPING = 0.1  # how much of a suspect's last guess stays, or touching suspects would swing
_WIDENING = 0.2  # of the scale, where every neighbour is a suspect
# A scale this near that of an even background differs from it by chance, so only a part is kept.
_CHANCE, _KEPT = 0.45, 0.3
_FLOOR = 0.5  # steps
# Company is any residual within 7x7 of this share of the pixel's own. It may have so much, and so
# many standard deviations, more than the faults' density would give it.
_ALIKE, _COMPANY, _COMPANY_SIGMAS = 0.35, 1.5, 6.5


def t_density(scales: Array, freedom: float) -> Array:
    """Student's t with a mean size of 1."""
    ratio = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
    peak = ratio / math.sqrt(freedom * math.pi)
    mean_size = 2 * peak * freedom / (freedom - 1)
    return mean_size * peak * (1 + (scales * mean_size) ** 2 / freedom) ** (-(freedom + 1) / 2)


class Tables(NamedTuple):
    """A channel's settings as the kernels take them."""

    weights: Array
    odds: Array
    """Of a fault, per step of its residual: by sign and octave."""
    rarities: Array
    """1 over the density of a good pixel's residual, by its size in scales."""
    common: Array
    """The share of pixels with a fault from each octave up, by sign."""
    background: float
    saturated: tuple[float, float]


@functools.lru_cache(maxsize=64)
def tables_for(faults: Faults) -> Tables:
    shares = np.array(faults.shares)
    sizes = np.arange(0.5, _MOST_SCALES * _PER_SCALE) / _PER_SCALE
    return Tables(
        np.array(faults.weights, np.float32),
        shares / 2.0 ** np.arange(OCTAVES) / (1 - min(faults.density, 0.7)),
        1 / t_density(sizes, faults.freedom),
        np.ascontiguousarray(shares[:, ::-1].cumsum(axis=1)[:, ::-1]),
        faults.background,
        faults.saturated,
    )


class Beliefs(NamedTuple):
    guess: Array
    residual: Array
    scale: Array
    terms: Sums
    """Each pixel's unexplained size times its trust, and its trust: 1 less its membership."""


@kernel
def predict(picture: Array, box: Box, weights: Array, beliefs: Beliefs) -> None:
    """Fill in the residuals, and the terms of the scale."""
    guess, terms = beliefs.guess, beliefs.terms
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            own, trust = load(picture, y, x), load(terms.weight, y, x)
            left, right = load(guess, y, x - 1), load(guess, y, x + 1)
            up, down = load(guess, y - 1, x), load(guess, y + 1, x)
            mean = fma(left + right, weights[0], (up + down) * weights[1])
            mean = fma(_pair(guess, y, x, 1, 1), weights[2], mean)
            mean = fma(_pair(guess, y, x, 1, -1), weights[3], mean)
            # One pixel from a void, the near pair stands in for the far one.
            mean = fma(either(_pair(guess, y, x, 0, 2), left + right), weights[4], mean)
            mean = fma(either(_pair(guess, y, x, 2, 0), up + down), weights[5], mean)
            slope = size(right - left) + size(down - up)
            residual = own - fma(load(guess, y, x) - mean, (1 - trust) * _DAMPING, mean)
            noise, whole = fma(slope, _SLOPE, size(residual)), is_number(residual)
            if bits(is_number(own)) != bits(whole):
                rough, doubt = _beside_voids(guess, y, x, own)
                beyond = rough - least(most(rough, 0 - doubt), doubt)
                residual, noise = where(whole, residual, beyond), where(whole, noise, size(rough))
            store(beliefs.residual, y, x, residual)
            store(terms.total, y, x, where(is_number(noise), noise * trust, 0))


@inline
def _pair(guess: Array, y: int, x: int, dy: int, dx: int) -> Vector:
    return load(guess, y + dy, x + dx) + load(guess, y - dy, x - dx)


@inline
def _beside_voids(guess: Array, y: int, x: int, own: Vector) -> tuple[Vector, Vector]:
    """The residual from the neighbours that exist, and how much of it a slope could explain."""
    total = count = spread(guess, 0)
    low, high = spread(guess, np.inf), spread(guess, -np.inf)
    for dy in range(-1, 2):
        for dx in range(-1, 2, 1 if dy else 2):
            value = load(guess, y + dy, x + dx)
            total = where(is_number(value), total + value, total)
            count = where(is_number(value), count + 1, count)
            low, high = least(value, low), most(value, high)
    return own - total / count, (high - low) * (2.5 / count)


@inline
def _bin(exponents: Array, y: int, x: int, lower_by: int) -> tuple[int, int]:
    """A residual's sign and octave, from its bits."""
    word = exponents[y, x]
    return word >> 31 & 1, min(max((word >> 23 & 255) - 127 - lower_by, 0), OCTAVES - 1)


@kernel
def judge(
    picture: Array,
    marks: Array,
    around: Sums,
    box: Box,
    tables: Tables,
    beliefs: Beliefs,
) -> None:
    """Renew scales, trust and guesses."""
    guess, residuals, scales, (_, trust) = beliefs
    odds, rarities = tables.odds, tables.rarities
    exponents, last = residuals.view(np.int32), np.uint64(len(rarities) - 1)
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            own, residual = load(picture, y, start), load(residuals, y, start)
            mark, weight = load(marks, y, start), load(around.weight, y, start)
            scale = most(load(around.total, y, start) / weight, _FLOOR)
            near = size(scale - tables.background) < tables.background * _CHANCE
            scale = where(near, fma(scale - tables.background, _KEPT, tables.background), scale)
            scale = scale * fma(weight, -_WIDENING, 1 + _WIDENING)
            known = (mark & FAULTY) != 0
            store(scales, y, start, scale)
            store(guess, y, start, where(known, own - residual, own))
            store(
                trust, y, start, where(known, 0, where(is_number(residual), spread(picture, 1), 0))
            )
            if bits(known):  # faults of other kinds are no company
                store(residuals, y, start, where((mark & (FAULTY - GROUP)) != 0, 0, residual))
            lanes = bits((size(residual) > scale * NEAREST) & (mark == 0))
            while lanes:
                x, lanes = next_lane(lanes, start)
                at = np.uint64(y), np.uint64(x)
                rest = residuals[at]
                rarity = rarities[min(np.uint64(abs(rest) / scales[at] * _PER_SCALE), last)]
                chance = odds[_bin(exponents, y, x, 0)] * scales[at]
                if rest > 0 and abs(picture[at] - tables.saturated[0]) < 0.5:
                    chance += tables.saturated[1]
                belief = 1 / (1 + chance * rarity)
                trust[at], guess[at] = belief, guess[at] - (1 - belief) * rest


@kernel
def conclude(box: Box, common: Array, threshold: float, beliefs: Beliefs, marks: Array) -> None:
    """Mark the likely faults, but none in more company than the faults' density explains.

    What crowds together is the picture's own: a road, a cloud, a bright edge.
    """
    residuals, exponents = beliefs.residual, beliefs.residual.view(np.int32)
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            residual, mark = load(residuals, y, start), load(marks, y, start)
            likely = (load(beliefs.terms.weight, y, start) < 0.5) & (mark == 0)
            lanes = bits(likely & (size(residual) > load(beliefs.scale, y, start) * threshold))
            if not lanes:
                continue
            count, limit = spread(residuals, -1), residual * residual * _ALIKE
            for dy in range(-3, 4):
                for dx in range(-3, 4):
                    alike = load(residuals, y + dy, start + dx) * residual > limit
                    count = where(alike, count + 1, count)
            store(beliefs.terms.total, y, start, count)
            for x in range(start, start + LANES):
                if lanes >> (x - start) & 1:
                    expected = 48 * common[_bin(exponents, y, x, 2)]
                    allowed = _COMPANY + expected + _COMPANY_SIGMAS * np.sqrt(expected)
                    marks[y, x] |= WEIGHED if beliefs.terms.total[y, x] <= allowed else CROWDED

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
from t2ff_dask.filter.detect.outliers._windows import Sums, either, pair
from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    bits,
    count_lanes,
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
OFFSETS = np.array(PAIRS)
NEAREST = 2.2
"""No residual within this many scales is weighed: it could not be told from noise."""
_PER_SCALE, _MOST_SCALES = 16, 128
_SLOPE = 0.013  # the share of the local gradient that counts as noise
_DAMPING = 0.1  # how much of a suspect's last guess stays, or touching suspects would swing
_WIDENING = 0.2  # of the scale, where every neighbour is a suspect
# A scale this near that of an even background differs from it by chance, so only a part is kept.
_CHANCE, _KEPT = 0.45, 0.3
FLOOR = 0.5  # steps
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


@inline
def prediction(guess: Array, y: int, x: int, weights: Array) -> tuple[Vector, Vector]:
    """What a pixel's neighbours make of it, and the part of their slope that counts as noise."""
    left, right = load(guess, y, x - 1), load(guess, y, x + 1)
    up, down = load(guess, y - 1, x), load(guess, y + 1, x)
    mean = fma(left + right, weights[0], (up + down) * weights[1])
    mean += fma(pair(guess, y, x, 1, 1), weights[2], pair(guess, y, x, 1, -1) * weights[3])
    # One pixel from a void, the near pair stands in for the far one.
    mean = fma(either(pair(guess, y, x, 0, 2), left + right), weights[4], mean)
    mean = fma(either(pair(guess, y, x, 2, 0), up + down), weights[5], mean)
    return mean, (size(right - left) + size(down - up)) * _SLOPE


@inline
def with_voids(
    guess: Array, y: int, x: int, own: Vector, residual: Vector, noise: Vector
) -> tuple[Vector, Vector]:
    """Beside a void, take the residual that no slope could explain from the pixels that exist."""
    whole = is_number(residual)
    if bits(is_number(own)) == bits(whole):
        return residual, noise
    rough, doubt = _beside_voids(guess, y, x, own)
    beyond = rough - least(most(rough, 0 - doubt), doubt)
    return where(whole, residual, beyond), where(whole, noise, size(rough))


@kernel
def predict(picture: Array, box: Box, weights: Array, beliefs: Beliefs) -> None:
    """Fill in the residuals, and the terms of the scale."""
    guess, residuals, _, (totals, trusts) = beliefs
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            own, trust = load(picture, y, x), load(trusts, y, x)
            mean, slope = prediction(guess, y, x, weights)
            residual = own - fma(load(guess, y, x) - mean, (1 - trust) * _DAMPING, mean)
            residual, noise = with_voids(guess, y, x, own, residual, size(residual) + slope)
            store(residuals, y, x, residual)
            store(totals, y, x, where(is_number(noise), noise * trust, 0))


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
def _bin(residual: float, lower_by: int) -> tuple[int, int]:
    """A residual's sign and octave, from its bits."""
    word = int(np.float32(residual).view(np.int32))
    return word >> 31 & 1, min(max((word >> 23 & 255) - 127 - lower_by, 0), OCTAVES - 1)


@inline
def settled_scale(scale: Vector, background: float) -> Vector:
    scale = most(scale, FLOOR)
    near = size(scale - background) < background * _CHANCE
    return where(near, fma(scale - background, _KEPT, background), scale)


@inline
def trust_in(
    value: float,
    residual: float,
    scale: float,
    odds: Array,
    rarities: Array,
    saturated: tuple[float, float],
) -> float:
    """How likely a pixel is to be good."""
    rarity = rarities[
        min(np.uint64(abs(residual) / scale * _PER_SCALE), np.uint64(len(rarities) - 1))
    ]
    chance = odds[_bin(residual, 0)] * scale
    if residual > 0 and abs(value - saturated[0]) < 0.5:
        chance += saturated[1]
    return 1 / (1 + chance * rarity)


@inline
def is_crowded(residuals: Array, y: int, x: int, common: Array) -> bool:
    """Has a pixel more company than the faults' density explains?

    What crowds together is the picture's own: a road, a cloud, a bright edge.
    """
    own, count = residuals[y, x], -1
    for row in range(y - 3, y + 4):
        count += count_lanes(bits(load(residuals, row, x - 3) * own > own * own * _ALIKE) & 127)
    expected = 48 * common[_bin(own, 2)]
    return count > _COMPANY + expected + _COMPANY_SIGMAS * np.sqrt(expected)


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
    odds, rarities, totals, weights = tables.odds, tables.rarities, around.total, around.weight
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            own, residual = load(picture, y, start), load(residuals, y, start)
            mark, weight = load(marks, y, start), load(weights, y, start)
            scale = settled_scale(load(totals, y, start) / weight, tables.background)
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
                belief = trust_in(picture[at], rest, scales[at], odds, rarities, tables.saturated)
                trust[at], guess[at] = belief, guess[at] - (1 - belief) * rest


@kernel
def conclude(box: Box, common: Array, threshold: float, beliefs: Beliefs, marks: Array) -> None:
    """Mark the likely faults that stand `threshold` scales out, and are not crowded."""
    _, residuals, scales, (_, trust) = beliefs
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            likely = (load(trust, y, start) < 0.5) & (load(marks, y, start) == 0)
            far = size(load(residuals, y, start)) > load(scales, y, start) * threshold
            lanes = bits(likely & far)
            while lanes:
                x, lanes = next_lane(lanes, start)
                marks[y, x] |= CROWDED if is_crowded(residuals, y, x, common) else WEIGHED

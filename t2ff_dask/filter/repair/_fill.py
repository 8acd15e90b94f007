"""The paper's second stage: a noisy pixel becomes the fuzzy mean of the good pixels around it.

The small windows, which settle nearly every pixel, are done here in vectors. `_grow` visits what
is left one by one.
"""

import numpy as np

from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    UNRESOLVED,
    Box,
    Vector,
    bits,
    fma,
    half_to_the,
    inline,
    is_number,
    kernel,
    load,
    size,
    spread,
    store,
    where,
)
from t2ff_dask.filter.model import LANES

Array = np.ndarray

# Weights at (1, 1), (2, 0), (2, 1) and (2, 2), relative to an edge neighbour's.
# Fitted by benchmarks/tune.py.
DISTANCE_WEIGHTS = np.array([0.323, 0.077, 0.0369, 0.00799])
_ENOUGH = 4  # good pixels in a 3x3 window, for the ring around it not to be asked
_PAPER_RINGS = 4
_PER_SIGMA = float(np.sqrt(0.5 / np.log(2)))  # exp(-z²/2) = 2 ** -(z * this)²


@kernel
def hide_unknown(values: Array, state: Array, box: Box) -> None:
    """From here on, NaN marks every pixel that is not to be read."""
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            store(values, y, x, where(load(state, y, x) == GOOD, load(values, y, x), np.nan))


@kernel
def fill_as_published(
    known: Array, state: Array, box: Box, radius: int, scale: float, epsilon: float, out: Array
) -> bool:
    """Fill from the nearest ring with a good pixel; true if any pixel is left UNRESOLVED."""
    left, last = 0, min(radius, _PAPER_RINGS)
    first = 2 if known.itemsize == 4 and scale >= 2 else 1  # what `_near_mean` is exact enough for
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            code, estimate = load(state, y, x), load(known, y, x)
            wanted = code == NOISY
            if bits(wanted) and first == 2:
                mean, _, count = _near_mean(known, y, x, scale, epsilon, 1.0, True)
                estimate, wanted = where(wanted, mean, estimate), wanted & (count == 0)
            if bits(wanted):
                for half in range(first, last + 1):
                    mean = _ring_mean(known, y, x, half, scale, epsilon)
                    estimate = where(wanted, mean, estimate)
                    wanted &= where(is_number(mean), 0, 1) == 1
                    if not bits(wanted):
                        break
                left |= bits(wanted)
                store(state, y, x, where(wanted, UNRESOLVED, code))
            store(out, y, x, estimate)
    return left != 0


@inline
def _quarter(known: Array, y: int, x: int, half: int, along: int) -> tuple[Vector, ...]:
    """Four pixels of a ring, a quarter turn apart."""
    return (
        load(known, y - half, x + along),
        load(known, y + along, x + half),
        load(known, y + half, x - along),
        load(known, y - along, x - half),
    )


@inline
def _tally(four: tuple[Vector, ...], count: Vector, total: Vector) -> tuple[Vector, Vector]:
    a, b, c, d = is_number(four[0]), is_number(four[1]), is_number(four[2]), is_number(four[3])
    count, total = where(a, count + 1, count), where(a, total + four[0], total)
    count, total = where(b, count + 1, count), where(b, total + four[1], total)
    count, total = where(c, count + 1, count), where(c, total + four[2], total)
    return where(d, count + 1, count), where(d, total + four[3], total)


@inline
def _offsets(four: tuple[Vector, ...], mean: Vector) -> tuple[Vector, ...]:
    return (
        where(is_number(four[0]), four[0] - mean, 0),
        where(is_number(four[1]), four[1] - mean, 0),
        where(is_number(four[2]), four[2] - mean, 0),
        where(is_number(four[3]), four[3] - mean, 0),
    )


@inline
def _deviation(offsets: tuple[Vector, ...]) -> Vector:
    return (size(offsets[0]) + size(offsets[1])) + (size(offsets[2]) + size(offsets[3]))


@inline
def _weigh(
    four: tuple[Vector, ...], offsets: tuple[Vector, ...], memberships: tuple[Vector, ...]
) -> tuple[Vector, Vector]:
    """Σ membership * offset and Σ membership, over the good ones of four pixels."""
    a, b, c, d = memberships
    shift = fma(a, offsets[0], fma(b, offsets[1], fma(c, offsets[2], d * offsets[3])))
    a, b = where(is_number(four[0]), a, 0), where(is_number(four[1]), b, 0)
    c, d = where(is_number(four[2]), c, 0), where(is_number(four[3]), d, 0)
    return shift, (a + b) + (c + d)


@inline
def _gaussians(offsets: tuple[Vector, ...], rate: Vector) -> tuple[Vector, ...]:
    a, b, c, d = offsets[0] * rate, offsets[1] * rate, offsets[2] * rate, offsets[3] * rate
    return half_to_the(a * a), half_to_the(b * b), half_to_the(c * c), half_to_the(d * d)


@inline
def _ring_mean(known: Array, y: int, x: int, half: int, scale: float, epsilon: float) -> Vector:
    """The fuzzy mean of the good pixels exactly `half` away; NaN where there is none."""
    count = total = sigma = shift = weight = spread(known, 0)
    for along in range(-half, half):
        count, total = _tally(_quarter(known, y, x, half, along), count, total)
    mean = total / count
    for along in range(-half, half):
        sigma += _deviation(_offsets(_quarter(known, y, x, half, along), mean))
    rate = where(sigma * scale > count * epsilon, count * (_PER_SIGMA / scale) / sigma, 0)
    for along in range(-half, half):
        four = _quarter(known, y, x, half, along)
        offsets = _offsets(four, mean)
        more_shift, more_weight = _weigh(four, offsets, _gaussians(offsets, rate))
        shift, weight = shift + more_shift, weight + more_weight
    return mean + shift / weight


@kernel
def fill_by_distance(
    known: Array, state: Array, box: Box, radius: int, scale: float, weights: Array, out: Array
) -> bool:
    """Fill from the 5x5 window, nearer pixels weighing more; true if any is left UNRESOLVED."""
    left = 0
    for y in range(box.top, box.bottom):
        for x in range(box.left & -LANES, box.right, LANES):
            code, estimate = load(state, y, x), load(known, y, x)
            wanted = code == NOISY
            if bits(wanted):
                mean, weight, count = _near_mean(known, y, x, max(scale, 2), 0, weights[0], False)
                sparse = wanted & (count < _ENOUGH)
                if bits(sparse):
                    if radius > 1:
                        mean = where(sparse, _blend(known, y, x, weights, mean, weight), mean)
                    code = where(is_number(mean), code, where(wanted, UNRESOLVED, code))
                    left |= bits(code == UNRESOLVED)
                    store(state, y, x, code)
                estimate = where(wanted, mean, estimate)
            store(out, y, x, estimate)
    return left != 0


@inline
def _bell(z: Vector, exact: bool) -> Vector:
    """exp(-z²/2): for z up to 2 within 0.01 %, or else within 0.05 for z up to 1."""
    if not exact:
        root = fma(z * z, -0.25, 1)
    else:
        t = z * z
        root = fma(fma(fma(fma(t, 9.749427e-5, -2.383732e-3), t, 0.03092485), t, -0.2498265), t, 1)
    return root * root


@inline
def _near_sums(
    offsets: tuple[Vector, ...], count: Vector, rate: Vector, exact: bool
) -> tuple[Vector, Vector]:
    """As `_weigh`. An unknown pixel has offset 0 and so membership 1, which is taken off again."""
    a, b = _bell(offsets[0] * rate, exact), _bell(offsets[1] * rate, exact)
    c, d = _bell(offsets[2] * rate, exact), _bell(offsets[3] * rate, exact)
    shift = fma(a, offsets[0], fma(b, offsets[1], fma(c, offsets[2], d * offsets[3])))
    return shift, ((a + b) + (count - 4)) + (c + d)


@inline
def _near_mean(
    known: Array, y: int, x: int, scale: float, epsilon: float, corner: float, exact: bool
) -> tuple[Vector, ...]:
    """The 3x3 window's fuzzy mean, the weight behind it and its number of good pixels.

    No pixel of eight lies more than 4 / `scale` sigmas from their mean.
    """
    edges, corners = _quarter(known, y, x, 1, 0), _quarter(known, y, x, 1, -1)
    edge_count, total = _tally(edges, spread(known, 0), spread(known, 0))
    corner_count, total = _tally(corners, spread(known, 0), total)
    count = edge_count + corner_count
    mean = total / count
    near, far = _offsets(edges, mean), _offsets(corners, mean)
    sigmas = (_deviation(near) + _deviation(far)) * scale
    rate = where(sigmas > count * (epsilon + 1e-30), count / sigmas, 0)
    near_shift, near_weight = _near_sums(near, edge_count, rate, exact)
    far_shift, far_weight = _near_sums(far, corner_count, rate, exact)
    weight = fma(far_weight, corner, near_weight)
    return mean + fma(far_shift, corner, near_shift) / weight, weight, count


@inline
def _blend(known: Array, y: int, x: int, weights: Array, mean: Vector, weight: Vector) -> Vector:
    """Let the 5x5 window's outer ring count too, by distance alone."""
    zero = spread(known, 0)
    total = where(is_number(mean), mean * weight, 0)
    for along in range(-2, 2):
        count, more = _tally(_quarter(known, y, x, 2, along), zero, zero)
        nearness = weights[1 + abs(along)]
        total, weight = fma(more, nearness, total), fma(count, nearness, weight)
    return total / weight

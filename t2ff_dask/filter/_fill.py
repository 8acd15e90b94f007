"""The paper's second stage: a noisy pixel becomes the fuzzy mean of the good pixels around it.

Whole rows of 3x3 windows go through one branch-free loop. Only the pixels it leaves are visited
one by one, with a growing window.
"""

from typing import Any

import numpy as np

from t2ff_dask.filter._jit import GOOD, NOISY, UNRESOLVED, helper, inline, kernel

Array = np.ndarray

# Weights in the 5x5 window, relative to an edge neighbour's. Fitted by benchmarks/tune.py.
DISTANCE_WEIGHTS = np.array([0.27, 0.0315, 0.0208, 0.00765])  # at (1, 1), (2, 0), (2, 1), (2, 2)
# A weighted window keeps growing until it holds this many good pixels.
_ENOUGH = 3


@kernel
def fill(
    values: Array,
    state: Array,
    margin: int,
    radius: int,
    scale: float,
    epsilon: float,
    distance_weights: Array,
) -> tuple[Array, Array]:
    """Estimate each NOISY pixel at least `margin` from the tile's edge, from GOOD pixels only.

    Returns values and states without the margin; UNRESOLVED marks a pixel with no GOOD one within
    `radius`. With no `distance_weights` this is the paper's rule exactly. `margin` is at least
    `radius`, and at least 2. `values` may have a wider rim than `state`.
    """
    rows, columns = state.shape[0] - 2 * margin, state.shape[1] - 2 * margin
    inset = (values.shape[0] - state.shape[0]) // 2
    estimate = np.empty((rows, columns), values.dtype)
    outcome = np.empty((rows, columns), np.uint8)
    known, good = _known_pixels(values, inset, state, margin - 2)
    mean = np.empty(columns, values.dtype)
    support = np.empty(columns, values.dtype)
    weighted = len(distance_weights) > 0
    corner = distance_weights[0] if weighted else 1.0
    least = 1e-30
    left = 0
    for y in range(rows):
        row_state = state[y + margin, margin:]
        if _count(row_state, columns, NOISY):
            _fuzzy_means(known, good, y, scale, epsilon, corner, mean, support)
            if weighted and radius > 1:
                _blend_outer_ring(known, good, y, distance_weights, mean, support)
        row_values = values[y + inset + margin, inset + margin :]
        left += _accept(row_values, row_state, mean, support, least, estimate[y], outcome[y])
    if left and radius > 1:
        _grow_windows(values, state, margin, radius, scale, epsilon, weighted, estimate, outcome)
    return estimate, outcome


@helper
def _known_pixels(values: Array, inset: int, state: Array, margin: int) -> tuple[Array, Array]:
    """GOOD pixels' values, zero elsewhere, and the matching 0/1 factors."""
    shape = state.shape[0] - 2 * margin, state.shape[1] - 2 * margin
    known, good = np.empty(shape, values.dtype), np.empty(shape, values.dtype)
    zero, one = values.dtype.type(0), values.dtype.type(1)
    for y in range(shape[0]):
        row_values = values[y + inset + margin, inset + margin :]
        row_state = state[y + margin, margin:]
        for x in range(shape[1]):
            value, is_good = row_values[x], row_state[x] == GOOD
            known[y, x] = value if is_good else zero
            good[y, x] = one if is_good else zero
    return known, good


@helper
def _count(row: Array, length: int, code: int) -> int:
    total = np.int32(0)
    for x in range(length):
        total = np.int32(total + (row[x] == code))
    return int(total)


@inline
def _gaussian(z: Any, real: Any) -> Any:
    """exp(-z²/2) for |z| <= 4, the most a 3x3 window can give. `math.exp` does not vectorise."""
    t = z * z * real(-1 / 16)
    if isinstance(z, np.float32):
        tail = real(1 / 130)
    else:
        tail = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800 + t / 39916800))
        tail = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * tail))
    root = real(1 / 2) + t * (real(1 / 6) + t * (real(1 / 24) + t * tail))
    root = real(1) + t * (real(1) + t * root)
    root *= root
    root *= root
    return root * root


@inline
def _ring(array: Array, y: int, x: int) -> tuple[Any, ...]:
    """The 8 neighbours of (y + 2, x + 2): edges first, then corners."""
    return (
        array[y + 1, x + 2], array[y + 2, x + 1], array[y + 2, x + 3], array[y + 3, x + 2],
        array[y + 1, x + 1], array[y + 1, x + 3], array[y + 3, x + 1], array[y + 3, x + 3],
    )  # fmt: skip


@inline
def _four(offsets: Any, good: Any, inverse_sigma: Any, real: Any) -> tuple[Any, Any]:
    """Σ membership * offset and Σ membership of four pixels; a loop here would not vectorise."""
    a = good[0] * _gaussian(offsets[0] * inverse_sigma, real)
    b = good[1] * _gaussian(offsets[1] * inverse_sigma, real)
    c = good[2] * _gaussian(offsets[2] * inverse_sigma, real)
    d = good[3] * _gaussian(offsets[3] * inverse_sigma, real)
    return (a * offsets[0] + b * offsets[1]) + (c * offsets[2] + d * offsets[3]), (a + b) + (c + d)


@inline
def _offsets(v: Any, good: Any, mean: Any) -> tuple[Any, ...]:
    return (
        (v[0] - mean) * good[0], (v[1] - mean) * good[1],
        (v[2] - mean) * good[2], (v[3] - mean) * good[3],
    )  # fmt: skip


@inline
def _total(v: Any) -> Any:
    return (v[0] + v[1]) + (v[2] + v[3])


@inline
def _total_size(v: Any) -> Any:
    return (abs(v[0]) + abs(v[1])) + (abs(v[2]) + abs(v[3]))


@helper
def _fuzzy_means(
    known: Array,
    good: Array,
    y: int,
    scale: float,
    epsilon: float,
    corner_weight: float,
    means: Array,
    support: Array,
) -> None:
    """The fuzzy mean of each 3x3 window in a row, and the total weight behind it."""
    real = known.dtype.type
    zero, s, flat, corner = real(0), real(scale), real(epsilon), real(corner_weight)
    for x in range(len(means)):
        v, g = _ring(known, y, x), _ring(good, y, x)
        count = _total(g[:4]) + _total(g[4:])
        share = real(1) / count if count > zero else zero
        mean = (_total(v[:4]) + _total(v[4:])) * share
        edges, corners = _offsets(v[:4], g[:4], mean), _offsets(v[4:], g[4:], mean)
        sigma = s * (_total_size(edges) + _total_size(corners)) * share
        inverse_sigma = real(1) / sigma if sigma > flat else zero
        edge_sum, edge_weight = _four(edges, g[:4], inverse_sigma, real)
        corner_sum, corners_weight = _four(corners, g[4:], inverse_sigma, real)
        weight = edge_weight + corner * corners_weight
        shift = (edge_sum + corner * corner_sum) / weight
        means[x] = mean + shift if count > zero else zero
        support[x] = weight


@inline
def _outer_ring(a: Array, y: int, x: int, straight: Any, knight: Any, corner: Any) -> Any:
    top, bottom, right = y, y + 4, x + 4
    return (
        straight * ((a[top, x + 2] + a[bottom, x + 2]) + (a[y + 2, x] + a[y + 2, right]))
        + knight * ((a[top, x + 1] + a[top, x + 3]) + (a[bottom, x + 1] + a[bottom, x + 3]))
        + knight * ((a[y + 1, x] + a[y + 3, x]) + (a[y + 1, right] + a[y + 3, right]))
        + corner * ((a[top, x] + a[top, right]) + (a[bottom, x] + a[bottom, right]))
    )


@helper
def _blend_outer_ring(
    known: Array, good: Array, y: int, weights: Array, means: Array, support: Array
) -> None:
    """Let the 5x5 window's outer ring count too, by distance alone."""
    real = known.dtype.type
    straight, knight, corner = real(weights[1]), real(weights[2]), real(weights[3])
    for x in range(len(means)):
        weight = support[x] + _outer_ring(good, y, x, straight, knight, corner)
        total = support[x] * means[x] + _outer_ring(known, y, x, straight, knight, corner)
        means[x] = total / weight
        support[x] = weight


@helper
def _accept(
    values: Array,
    state: Array,
    means: Array,
    support: Array,
    least_support: float,
    estimate: Array,
    outcome: Array,
) -> int:
    """Take a row's means where they have support; returns how many noisy pixels are left."""
    least = support.dtype.type(least_support)
    for x in range(len(estimate)):
        noisy, enough, mean, value = state[x] == NOISY, support[x] > least, means[x], values[x]
        estimate[x] = mean if noisy & enough else value
        outcome[x] = state[x] + (noisy & (not enough))
    return _count(outcome, len(outcome), UNRESOLVED)


@helper
def _grow_windows(
    values: Array,
    state: Array,
    margin: int,
    radius: int,
    scale: float,
    epsilon: float,
    weighted: bool,
    estimate: Array,
    outcome: Array,
) -> None:
    """Repair UNRESOLVED pixels from the smallest window with enough GOOD ones."""
    rank, good_x, good_values, table = _index_good_pixels(values, state)
    found = np.empty((2 * radius + 1) ** 2)
    nearness = np.ones(len(found))
    pending = np.empty(outcome.shape[1] + 1, np.int64)
    enough = _ENOUGH if weighted else 1
    for row in range(outcome.shape[0]):
        y, half, previous = row + margin, 2, -radius
        for i in range(_positions(outcome[row], UNRESOLVED, pending)):
            x = pending[i] + margin
            # A window differs from its neighbour's by at most the distance between the two.
            half, previous = max(2, half - (x - previous)), x
            while half < radius and _in_window(table, y, x, half) < enough:
                half += 1
            if _in_window(table, y, x, half) == 0:
                continue
            count = 0
            for line in range(y - half, y + half + 1):
                for k in range(rank[line, x - half], rank[line, x + half + 1]):
                    found[count] = good_values[k]
                    if weighted:
                        nearness[count] = 1.0 / ((line - y) ** 2 + (good_x[k] - x) ** 2) ** 2
                    count += 1
            estimate[row, pending[i]] = _fuzzy_mean(found, nearness, count, scale, epsilon)
            outcome[row, pending[i]] = NOISY


@helper
def _positions(row: Array, code: int, out: Array) -> int:
    count = 0
    for x in range(len(row)):
        out[count] = x
        count += row[x] == code
    return count


@helper
def _index_good_pixels(values: Array, state: Array) -> tuple[Array, Array, Array, Array]:
    """GOOD pixels packed in raster order, each position's rank there, and a summed-area table."""
    rows, columns = state.shape
    rank = np.empty((rows, columns + 1), np.int32)
    table = np.zeros((rows + 1, columns + 1), np.int32)
    good_x = np.empty(state.size + 1, np.int32)
    good_values = np.empty(state.size + 1, values.dtype)
    count, inset = np.uint32(0), (values.shape[0] - rows) // 2
    for y in range(rows):
        row_values = values[y + inset, inset:]
        for x in range(columns):
            rank[y, x] = count
            good_x[count] = x
            good_values[count] = row_values[x]
            count = np.uint32(count + (state[y, x] == GOOD))
        rank[y, columns] = count
        for x in range(columns + 1):
            table[y + 1, x] = table[y, x] + rank[y, x]
    return rank, good_x, good_values, table


@inline
def _in_window(table: Array, y: int, x: int, half: int) -> int:
    top, bottom, left, right = y - half, y + half + 1, x - half, x + half + 1
    return table[bottom, right] - table[bottom, left] - table[top, right] + table[top, left]


@inline
def _fuzzy_mean(found: Array, nearness: Array, count: int, scale: float, epsilon: float) -> float:
    if count == 1:
        return found[0]
    mean = sigma = total = weight = 0.0
    for i in range(count):
        mean += found[i]
    mean /= count
    for i in range(count):
        sigma += abs(found[i] - mean)
    sigma *= scale / count
    inverse_sigma = 1 / sigma if sigma > epsilon else 0.0
    for i in range(count):
        z = (found[i] - mean) * inverse_sigma
        membership = nearness[i] * np.exp(-0.5 * z * z)
        total += membership * (found[i] - mean)
        weight += membership
    return mean + total / weight

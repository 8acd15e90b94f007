"""The paper's two closest rivals, for 8-bit planes with noise at 0 and 255.

Neither original article was at hand. Both are written from third parties' accounts, so they show
how these filters do on our copies of the images, not what their authors' code would give.

DAMF (Erkan, Gokrem and Enginoglu, 2018) follows the steps listed in a public benchmark script that
cites the article: a noisy pixel takes the median of the noise-free pixels in the smallest window
that has any. That script reuses pixels it has already repaired. This one reads only the input,
which is better at high densities and far closer to DAMF's published figures.

AT2FF (Singh et al., 2018) takes its constants, its window schedule and its repair in place from
the MATLAB version at https://github.com/kritiksoman/Fuzzy-Salt-n-Pepper-Denoise. It weighs every
good pixel of a window, where that version stops at the first six, and takes sigma from absolute
deviations, as the paper we implement does. Only the variant with one variance (DMSV) is built.
"""

import numba
import numpy as np

DAMF_LARGEST_RADIUS = 10
AT2FF_LARGEST_RADIUS = 20
AT2FF_WANTED_PIXELS = 6
AT2FF_DETECTION_SCALE = 1.5
AT2FF_REPAIR_SCALE = 2.5
SMALLEST_SIGMA = 0.01


@numba.njit
def damf(noisy):
    """Different applied median filter."""
    result = noisy.copy()
    buffer = np.empty((2 * DAMF_LARGEST_RADIUS + 1) ** 2)
    for row, column in np.ndindex(noisy.shape):
        if not _is_extreme(noisy[row, column]):
            continue
        for radius in range(1, DAMF_LARGEST_RADIUS + 1):
            regular = _sorted_window(noisy, row, column, radius, buffer, False)
            if len(regular):
                middle = len(regular) // 2
                result[row, column] = round((regular[middle] + regular[-1 - middle]) / 2)
                break
    return result


@numba.njit
def at2ff(noisy):
    """Adaptive type-2 fuzzy filter, with distinct means and one variance."""
    plane = noisy.copy()
    buffer, means = np.empty((2, (2 * AT2FF_LARGEST_RADIUS + 1) ** 2))
    for row, column in np.ndindex(plane.shape):
        if not _is_extreme(plane[row, column]):
            continue
        for radius in range(1, AT2FF_LARGEST_RADIUS + 1):
            good = _good_pixels(_sorted_window(plane, row, column, radius, buffer, True), means)
            if len(good) >= (AT2FF_WANTED_PIXELS if radius == 1 else 1):
                plane[row, column] = round(_fuzzy_mean(good, means))
                break
    return plane


@numba.njit
def _is_extreme(value):
    return value == 0 or value == 255


@numba.njit
def _sorted_window(plane, row, column, radius, buffer, with_extremes):
    count = 0
    for y in range(max(row - radius, 0), min(row + radius + 1, plane.shape[0])):
        for x in range(max(column - radius, 0), min(column + radius + 1, plane.shape[1])):
            if with_extremes or not _is_extreme(plane[y, x]):
                place = count
                while place and buffer[place - 1] > plane[y, x]:
                    buffer[place] = buffer[place - 1]
                    place -= 1
                buffer[place] = plane[y, x]
                count += 1
    return buffer[:count]


@numba.njit
def _middle_means(ordered, buffer):
    """For each k, the mean of the 2k - 1 central values (2k when their number is even)."""
    total, count, half = 0.0, 0, (len(ordered) + 1) // 2
    for k in range(half):
        low, high = half - 1 - k, len(ordered) // 2 + k
        total += ordered[low] if low == high else ordered[low] + ordered[high]
        count += 1 if low == high else 2
        buffer[k] = total / count
    return buffer[:half]


@numba.njit
def _gaussian(distance, sigma):
    return np.exp(-0.5 * (distance / sigma) ** 2)


@numba.njit
def _good_pixels(ordered, buffer):
    """Drop pepper and salt, unless their mean membership reaches the window's highest."""
    means = _middle_means(ordered, buffer)
    centre, spread, nearest = means.mean(), 0.0, np.inf
    for value in ordered:
        spread += abs(value - centre) / len(ordered)
        for mean in means:
            nearest = min(nearest, abs(value - mean))
    sigma = max(AT2FF_DETECTION_SCALE * spread, SMALLEST_SIGMA)
    pepper = salt = 0.0
    for mean in means:
        pepper += _gaussian(mean, sigma)
        salt += _gaussian(255 - mean, sigma)
    threshold = _gaussian(nearest, sigma) * len(means)
    start = 0 if pepper >= threshold else np.searchsorted(ordered, 1)
    stop = len(ordered) if salt >= threshold else np.searchsorted(ordered, 255)
    return ordered[start:stop]


@numba.njit
def _fuzzy_mean(good, buffer):
    centre = _middle_means(good, buffer).mean()
    sigma = max(AT2FF_REPAIR_SCALE * max(centre - good[0], good[-1] - centre), SMALLEST_SIGMA)
    total = weights = 0.0
    for value in good:
        weight = _gaussian(value - centre, sigma)
        total += weight * value
        weights += weight
    return total / weights

"""Find stuck columns and lost lines up to three wide, and dead ones that still hold some noise."""

import numpy as np

from t2ff_dask.filter.detect.outliers._marks import FEWEST_STEPS, LINE
from t2ff_dask.filter.detect.outliers._windows import either
from t2ff_dask.filter.kernel import (
    Box,
    Vector,
    bits,
    helper,
    inline,
    kernel,
    least,
    load,
    most,
    next_lane,
    size,
    spread,
)
from t2ff_dask.filter.model import LANES, LINE_SPAN

Array = np.ndarray

_WIDEST = 3
_SHORT_SPAN = 3  # a sharp line one pixel wide is known by 7 pixels
_SHARPNESS = 5  # times what its flanks are lifted: optics would blur a true line into them
_EVENNESS = 12  # times the range of its own values, for a wider line that is not quite stuck
_NOISY_FLANKS = 3  # steps between neighbours, from which no run of equal values comes by chance


@kernel
def find_lines(
    picture: Array,
    scale: Array,
    box: Box,
    threshold: float,
    signs: tuple[bool, bool],
    flat: tuple[Array, Array],
) -> None:
    """Mark each piece of line whose middle, on its first row or column, lies in `box`.

    `flat` are the picture and the marks as one row each, so that one routine serves both ways.
    """
    (pixels, flags), stride = flat, picture.shape[1]
    for y in range(box.top, box.bottom):
        for start in range(box.left & -LANES, box.right, LANES):
            needed = most(load(scale, y, start), FEWEST_STEPS) * threshold
            found = _candidates(picture, y, start, 0, 1, needed)
            found |= _candidates(picture, y, start, 1, 0, needed) << LANES
            while found:
                bit, found = next_lane(found, 0)
                x, (along, across) = (
                    start + bit % LANES,
                    (stride, 1) if bit >= LANES else (1, stride),
                )
                if box.left <= x < box.right:
                    noise = scale[y, x] if scale[y, x] > FEWEST_STEPS else FEWEST_STEPS
                    _judge(pixels, y * stride + x, along, across, threshold, noise, signs, flags)


@inline
def _candidates(picture: Array, y: int, x: int, dy: int, dx: int, needed: Vector) -> int:
    """The lanes on a straight edge, with equal values along it or a steep drop all along."""
    own = load(picture, y, x)
    low = high = own - load(picture, y - dx, x - dy)
    stuck = (own == load(picture, y + dy, x + dx)) & (own == load(picture, y - dy, x - dx))
    if not bits(stuck | (size(low) > needed)):
        return 0
    stuck &= either(size(low), spread(picture, np.inf)) > FEWEST_STEPS
    for along in range(-_SHORT_SPAN, _SHORT_SPAN + 1, 2):
        row, column = y + along * dy, x + along * dx
        value = load(picture, row, column)
        drop = value - load(picture, row - dx, column - dy)
        stuck &= value == own
        low, high = least(drop, low), most(drop, high)
    return bits(stuck | (most(low, 0 - high) > needed))


@helper
def _judge(
    pixels: Array,
    at: int,
    along: int,
    across: int,
    threshold: float,
    noise: float,
    signs: tuple[bool, bool],
    flags: Array,
) -> None:
    for width in range(1, _WIDEST + 1):
        span, sign = LINE_SPAN, _stuck(pixels, at, along, across, width, threshold)
        if not sign:
            span = _SHORT_SPAN if width == 1 else LINE_SPAN
            sign = _sharp(pixels, at, along, across, width, span, threshold, noise)
        if sign and signs[0 if sign > 0 else 1]:
            for i in range(-span, span + 1):
                for j in range(width):
                    flags[at + i * along + j * across] |= LINE
            return


@inline
def _stuck(pixels: Array, at: int, along: int, across: int, width: int, threshold: float) -> int:
    """1 or -1 for a bright or dark run of one value between flanks that are not like it."""
    level, length = pixels[at], 2 * LINE_SPAN + 1
    for i in range(-LINE_SPAN, LINE_SPAN + 1):
        for j in range(width):
            if pixels[at + i * along + j * across] != level:
                return 0
    height = lift = grain = 0.0
    flanks = 0
    for first, outwards in ((at - across, -across), (at + width * across, across)):
        if np.isnan(pixels[first]):
            continue
        flanks, unlike = flanks + 1, 0
        for i in range(-LINE_SPAN, LINE_SPAN + 1):
            flank = pixels[first + i * along]
            if np.isnan(flank):
                return 0
            outer = pixels[first + i * along + outwards]
            unlike += abs(level - flank) > FEWEST_STEPS
            height, lift = height + level - flank, lift + (0 if np.isnan(outer) else flank - outer)
            grain += abs(flank - pixels[first + max(i - 1, -LINE_SPAN) * along])
        if unlike < 0.7 * length:
            return 0
    sign, count = (1 if height > 0 else -1), max(flanks, 1) * length
    height, lift, grain = sign * height / count, sign * lift / count, grain / count
    # Beside flanks without noise, `_sharp` decides.
    plain = grain > _NOISY_FLANKS or (grain > 0.3 and height > grain + FEWEST_STEPS)
    return sign * (plain and height > 2 * lift and height > threshold / 3)


@inline
def _sharp(
    pixels: Array,
    at: int,
    along: int,
    across: int,
    width: int,
    span: int,
    threshold: float,
    noise: float,
) -> int:
    """1 or -1 for a run that stands clear of both flanks all along, and does not lift them."""
    sign = 1 if pixels[at] > pixels[at - across] else -1
    stuck = clear = True
    low, high, least_gap = np.inf, -np.inf, np.inf
    for middle in range(at - span * along, at + (span + 1) * along, along):
        faintest, gap, lift = np.inf, np.inf, 0.0
        for j in range(width):
            value = pixels[middle + j * across]
            if np.isnan(value):
                return 0
            faintest, low, high = min(faintest, sign * value), min(low, value), max(high, value)
        for first, outwards in ((middle - across, -across), (middle + width * across, across)):
            flank, outer = sign * pixels[first], sign * pixels[first + outwards]
            if np.isnan(flank):
                return 0
            gap = min(gap, faintest - flank)
            lift = flank - outer if flank - outer > lift else lift
        least_gap = min(least_gap, gap)
        stuck = stuck and low == high and gap > threshold * FEWEST_STEPS and gap > lift
        clear = clear and gap > threshold * noise and gap > _SHARPNESS * lift
        if not (stuck or clear):
            return 0
    # A wider line that still shows a picture could be a pole, or paint on a road.
    return sign * (stuck or width == 1 or least_gap > _EVENNESS * (high - low))

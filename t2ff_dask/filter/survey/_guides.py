"""Find from the sample which channels share their fine detail, and so can guide each other."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from t2ff_dask.filter.detect import detect
from t2ff_dask.filter.kernel import NOISY, Box, cut_tile, level_codes, to_working
from t2ff_dask.filter.model import LARGEST_GROUP, Channel, Group, Settings, Side, reaches
from t2ff_dask.filter.survey._values import Window

Array = np.ndarray

NO_OTHER_CHANNEL = (
    "cross_channel has no effect, as the image has no other channel. Bands must lie along one axis "
    "of one image: other times, depths, variables and files do not guide."
)
_SIDE, _GAP = 48, 3
_FEWEST_SQUARES, _MOST_SQUARES, _PIXELS_IN_ALL = 4, 32, 2**22
# Nearest first: the farther ones are asked only when noise leaves too few pairs of good pixels.
_OFFSETS = sorted(
    (pair for pair in itertools.product(range(_GAP + 1), range(-_GAP, _GAP + 1)) if pair > (0, 0)),
    key=lambda pair: np.hypot(*pair),
)
_ENOUGH_PAIRS = 2000
# Differences become whole numbers up to this. Spikes then count for little, and sums of products
# are exact in float32, so that every BLAS gives the same groups.
_LEVELS = 12
_RELATED, _CLOSE = 0.35, 0.7  # correlations that promise 0.5 and 3 dB at best
_SIGMAS = 4


def find_groups(windows: Sequence[list[Window]], settings: Settings) -> tuple[Group, ...]:
    """Groups of related channels. A channel in none is repaired as if it were alone."""
    numbers, links, _ = _measure(windows, settings)
    groups = (tuple(numbers[i] for i in sorted(members)) for members in _cluster(links))
    return tuple(Group(g, tuple(settings.channels[n] for n in g)) for g in sorted(groups))


def would_help(windows: Sequence[list[Window]], settings: Settings) -> bool:
    """Have a quarter of the channels a close relative that is often good where they are bad?"""
    numbers, links, bad = _measure(windows, settings)
    if not numbers:
        return False
    both = bad @ bad.T
    useful = (links >= _CLOSE) & (both <= 0.9 * np.diag(both)[:, None])
    return bool(useful.any(axis=1).mean() >= 0.25)


def _measure(windows: Sequence[list[Window]], settings: Settings) -> tuple[list[int], Array, Array]:
    """The channels that can take part, how closely they are related, and their bad pixels."""
    numbers = [n for n, parts in enumerate(windows) if parts and not settings.channels[n].binary]
    squares = _squares([windows[n] for n in numbers]) if len(numbers) > 1 else []
    if not squares or settings.two_valued:
        return [], np.zeros((0, 0)), np.zeros((0, 0))
    pairs = (_good_pixels(*_collage(windows[n], squares), settings, n) for n in numbers)
    values, bad = zip(*pairs, strict=True)
    return numbers, _links(values), np.array(bad, np.float32).reshape(len(numbers), -1)


Square = tuple[int, tuple[slice, slice]]
"""A window's number, and a part of it."""


def _squares(windows: Sequence[list[Window]]) -> list[Square]:
    """Parts spread over the sample, each with data in two channels at least."""
    every = [
        (number, (slice(y, y + _SIDE), slice(x, x + _SIDE)))
        for number, (raw, _) in enumerate(windows[0])
        for y, x in itertools.product(*(range(0, side, _SIDE) for side in raw.shape))
    ]

    def has_data(square: Square) -> bool:
        voids = (parts[square[0]][1] for parts in windows)
        return sum(void is None or not void[square[1]].all() for void in voids) > 1

    wanted = min(max(_PIXELS_IN_ALL // (len(windows) * _SIDE**2), _FEWEST_SQUARES), _MOST_SQUARES)
    order = np.argsort(np.arange(1, len(every) + 1) * 0.6180339887498949 % 1)
    return list(itertools.islice(filter(has_data, (every[i] for i in order)), wanted))


def _collage(parts: list[Window], squares: list[Square]) -> tuple[Array, Array]:
    """The squares side by side with gaps between them, and where that plane holds data."""
    shape = _SIDE, len(squares) * (_SIDE + _GAP)
    plane, valid = np.zeros(shape, parts[0][0].dtype), np.zeros(shape, bool)
    for left, (number, key) in zip(itertools.count(0, _SIDE + _GAP), squares):
        raw, void = parts[number]
        place = slice(raw[key].shape[0]), slice(left, left + raw[key].shape[1])
        plane[place], valid[place] = raw[key], True if void is None else ~void[key]
    return plane, valid


def _good_pixels(
    plane: Array, valid: Array, settings: Settings, number: int
) -> tuple[Array, Array]:
    """Working values with NaN wherever there is no good pixel, and which pixels are bad."""
    channel, codes = settings.channels[number], np.empty(plane.shape, np.uint8)
    dark, bright = (side if side.noisy else Side() for side in (channel.dark, channel.bright))
    level_codes(plane, Channel(dark, bright), codes)
    bad = codes != 0
    if channel.faults:
        options = dataclasses.replace(settings.options, bad_pixels=None, also_detect=False)
        whole = Box(0, plane.shape[0], 0, plane.shape[1])
        tile = cut_tile(plane, valid, (0, 0), whole, reaches(options).detect)
        if found := detect(
            tile, tile.core, dataclasses.replace(settings, options=options), channel
        ):
            if found.mended is not None:
                found.state[found.mended] = NOISY
            bad |= found.state[tile.core.key] == NOISY
    return np.where(valid & ~bad, to_working(plane, channel), np.nan), bad & valid


def _links(planes: Sequence[Array]) -> Array:
    """The size of each pair's correlation of differences; 0 where it is slight or may be chance."""
    products, energies, counts = np.zeros((3, len(planes), len(planes)))
    for number, offset in enumerate(_OFFSETS):
        if number >= 2 and np.median(counts) >= _ENOUGH_PAIRS:
            break
        steps = np.array([_differences(plane, *offset) for plane in planes])
        known = np.isfinite(steps).astype(np.float32)
        steps[known == 0] = 0
        products += steps @ steps.T
        energies += (steps * steps) @ known.T
        counts += known @ known.T
    links = np.abs(products) / np.sqrt(np.maximum(energies * energies.T, 1))
    np.fill_diagonal(links, 0)
    return np.where((links >= _RELATED) & (links * np.sqrt(counts) >= _SIGMAS), links, 0)


def _differences(plane: Array, down: int, across: int) -> Array:
    """Between pixels at one offset, as whole numbers; NaN where either is not good."""
    flat, shift = plane.ravel(), down * plane.shape[1] + across  # a gap ends each row
    with np.errstate(over="ignore", invalid="ignore"):
        steps = flat[shift:] - flat[:-shift]
        sizes = np.abs(steps[::5])
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        large = np.quantile(sizes, 0.97, method="lower") if len(sizes) else 1
        return np.rint(np.clip(steps / large, -1, 1) * _LEVELS).astype(np.float32)


def _cluster(links: Array) -> list[list[int]]:
    """The smallest group joins its closest relative's, while there is room. So few stay alone."""
    links, closeness, closed = links.copy(), links.max(axis=1, initial=0), []
    growing = {number: [number] for number in range(len(links))}
    while growing:
        first = min(growing, key=lambda number: (len(growing[number]), -closeness[number]))
        members = growing.pop(first)
        room = [n for n, others in growing.items() if len(others + members) <= LARGEST_GROUP]
        closest = max(room, key=lambda number: links[first, number], default=None)
        if closest is None or not links[first, closest]:
            closed.append(members)
        else:
            growing[closest] += members
            links[closest] = links[:, closest] = np.maximum(links[closest], links[first])
    return [members for members in closed if len(members) > 1]

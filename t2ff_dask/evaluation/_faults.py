"""Seeded faults like those of real detectors and downlinks."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
import numpy.typing as npt

from t2ff_dask.api import real_pixels
from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.evaluation._metrics import value_range
from t2ff_dask.evaluation._noise import Levels, add_noise, check_count, check_share, noise_levels
from t2ff_dask.support import ends_in_channels

Fault = Literal[
    "salt-and-pepper",
    "hot",
    "dead",
    "random",
    "bit-errors",
    "stuck-columns",
    "lost-lines",
    "tracks",
]
Random = np.random.Generator
Hits = tuple[np.ndarray, np.ndarray]
"""Where a plane is hit, and a draw from 0 to 1 for the strength at each pixel."""

_FAINTEST_HOT, _FAINTEST_TRACK = 0.02, 0.1
_WIDEST_LINE = 3
_TRACK_LENGTHS = (3, 30)
_BITS_OF_FLOATS = 16


def add_faults(
    image: npt.ArrayLike,
    kind: Fault,
    density: float,
    seed: int = 0,
    *,
    black: float | None = None,
    white: float | None = None,
    nodata: float | None = None,
) -> np.ndarray:
    """Return a NumPy copy of `image` with one kind of fault, drawn anew for each plane.

    Parameters
    ----------
    image : array
        Its planes are the last two axes, or the two before a short last axis of channels.
    kind : str
        "hot" adds 2 to 100 % of the scale, evenly by octave. "dead" leaves none to half of the
        signal. "random" gives any value of the scale. "bit-errors" flips one bit.
        "stuck-columns" hold one value and "lost-lines" are black, both 1 to 3 wide.
        "tracks" are straight, 3 to 30 pixels long, and add 10 to 100 % of the scale.
        "salt-and-pepper" is `add_noise`.
    density : float
        About the share of pixels that are hit. Above 0, a plane gets at least one line or track.
    black, white : number, optional
        The ends of the scale. By default those it was recorded on, such as 0 and 4095 for 12 bits.
    nodata : number, optional
        Pixels of this value are never hit. Nor are NaN, infinities and masked pixels.

    Examples
    --------
    >>> faulty = add_faults(np.full((200, 200), 100, np.uint8), "hot", 0.05, seed=1)
    >>> int(faulty.min()), round(float((faulty > 100).mean()), 2)
    (100, 0.05)
    """
    check_fault(kind)
    check_share("density", density)
    check_count("seed", seed, least=0)
    faulty = np.ma.copy(image) if np.ma.isMaskedArray(image) else np.array(image)
    pixels = np.ma.getdata(faulty)
    if pixels.dtype.kind not in "iuf" or pixels.ndim < 2:
        raise InputError(
            f"The image has dtype {pixels.dtype} and shape {pixels.shape}. "
            "Faults are added to integers or floats with two axes or more."
        )
    exposed = real_pixels(pixels, nodata) & ~np.ma.getmaskarray(faulty)
    if not exposed.any():
        return faulty
    low, high = value_range(pixels[exposed])
    scale = noise_levels(
        pixels.dtype, low if black is None else black, high if white is None else white
    )
    if ends_in_channels(pixels.shape):
        pixels, exposed = np.moveaxis(pixels, -1, 0), np.moveaxis(exposed, -1, 0)
    spoil_planes(pixels, exposed, kind, density, seed, scale)
    return faulty


def check_fault(kind: str) -> None:
    if kind != "salt-and-pepper" and kind not in _FAULTS:
        known = ", ".join(["salt-and-pepper", *_FAULTS])
        raise OptionError(f"The fault {kind!r} is not known. Use one of: {known}.")


def spoil_planes(
    planes: np.ndarray, exposed: np.ndarray, kind: Fault, density: float, seed: int, scale: Levels
) -> None:
    """Add faults in place to the `exposed` pixels. The last two axes are the picture."""
    if kind == "salt-and-pepper":
        noisy = add_noise(planes, density, seed, pepper=scale[0], salt=scale[1])
        np.copyto(planes, noisy, where=exposed)
        return
    place, spoil = _FAULTS[kind]
    for index in np.ndindex(planes.shape[:-2]):
        plane = planes[index]
        hit, draws = place(np.random.default_rng([int(seed), *index]), plane.shape, density)
        hit = hit & exposed[index]
        spoiled = spoil(plane[hit], np.broadcast_to(draws, plane.shape)[hit], scale)
        plane[hit] = _stored(spoiled, plane[hit], scale)


def _stored(spoiled: np.ndarray, before: np.ndarray, scale: Levels) -> np.ndarray:
    """Saturated at the ends of the scale, but never pulled back to them."""
    spoiled = np.clip(spoiled, np.minimum(before, scale[0]), np.maximum(before, scale[1]))
    if before.dtype.kind == "f":
        return spoiled
    # The largest 64-bit integers round up to a float that would wrap.
    return np.rint(np.minimum(spoiled, np.nextafter(float(np.iinfo(before.dtype).max), 0)))


def _scattered(random: Random, shape: tuple[int, ...], density: float) -> Hits:
    return random.random(shape) < density, random.random(shape)


def _rows(random: Random, shape: tuple[int, ...], density: float) -> Hits:
    hit, draws = np.zeros((shape[0], 1), bool), np.zeros((shape[0], 1))
    wanted = math.ceil(density * shape[0])
    for first in random.permutation(shape[0]):
        width = min(random.integers(1, _WIDEST_LINE + 1), wanted - np.count_nonzero(hit))
        if width <= 0:
            break
        hit[first : first + width], draws[first : first + width] = True, random.random()
    return hit, draws


def _columns(random: Random, shape: tuple[int, ...], density: float) -> Hits:
    hit, draws = _rows(random, shape[::-1], density)
    return hit.T, draws.T


def _tracks(random: Random, shape: tuple[int, ...], density: float) -> Hits:
    hit, draws = np.zeros(shape, bool), np.zeros(shape)
    # Tracks fall at random and cross, so it takes more than the share itself to cover it.
    covered = -math.log1p(-min(density, 0.999)) * hit.size
    count, steps = math.ceil(covered / np.mean(_TRACK_LENGTHS)), np.arange(_TRACK_LENGTHS[1])
    angle = random.uniform(0, 2 * np.pi, (count, 1))
    heading = np.array([np.sin(angle), np.cos(angle)])
    start = random.random((2, count, 1)) * np.reshape(shape, (2, 1, 1))
    y, x = np.floor(start + heading / abs(heading).max(axis=0) * steps).astype(np.intp)
    drawn = steps < random.integers(*_TRACK_LENGTHS, (count, 1), endpoint=True)
    drawn &= (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    # A particle gives up its energy unevenly along its way.
    strength = 0.7 * random.random((count, 1)) + 0.3 * random.random(y.shape)
    hit[y[drawn], x[drawn]], draws[y[drawn], x[drawn]] = True, strength[drawn]
    return hit, draws


def _hot(values: np.ndarray, draws: np.ndarray, scale: Levels) -> np.ndarray:
    return values + (scale[1] - scale[0]) * _FAINTEST_HOT ** (1 - draws)


def _struck(values: np.ndarray, draws: np.ndarray, scale: Levels) -> np.ndarray:
    return values + (scale[1] - scale[0]) * _FAINTEST_TRACK ** (1 - draws)


def _dead(values: np.ndarray, draws: np.ndarray, scale: Levels) -> np.ndarray:
    return scale[0] + (values.astype(np.float64) - scale[0]) * np.maximum(draws - 0.5, 0)


def _any_value(values: np.ndarray, draws: np.ndarray, scale: Levels) -> np.ndarray:
    return scale[0] + (scale[1] - scale[0]) * draws


def _black(values: np.ndarray, draws: np.ndarray, scale: Levels) -> np.ndarray:
    return np.full(values.shape, float(scale[0]))


def _one_bit(values: np.ndarray, draws: np.ndarray, scale: Levels) -> np.ndarray:
    """Floats are taken for counts that were calibrated after the error."""
    span, is_whole = scale[1] - scale[0], values.dtype.kind != "f"
    bits = int(span).bit_length() if is_whole else _BITS_OF_FLOATS
    weight = 2.0 ** np.floor(draws * bits) * (1 if is_whole else span / (2**bits - 1))
    is_set = (values.astype(np.float64) - scale[0]) // weight % 2 == 1
    return values + np.where(is_set, -weight, weight)


_FAULTS: dict[
    str,
    tuple[
        Callable[[Random, tuple[int, ...], float], Hits],
        Callable[[np.ndarray, np.ndarray, Levels], np.ndarray],
    ],
] = {
    "hot": (_scattered, _hot),
    "dead": (_scattered, _dead),
    "random": (_scattered, _any_value),
    "bit-errors": (_scattered, _one_bit),
    "stuck-columns": (_columns, _any_value),
    "lost-lines": (_rows, _black),
    "tracks": (_tracks, _struck),
}

"""Seeded salt-and-pepper noise that depends on a pixel's position, never on chunks."""

import math
import numbers
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, TypedDict, TypeVar, cast

import numpy as np

from t2ff_dask.errors import InputError, OptionError

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr

Image = TypeVar("Image", np.ndarray, "da.Array", "xr.DataArray")
Levels = tuple[float, float]
"""Pepper and salt: the ends of a scale."""
_BlockInfo = TypedDict("_BlockInfo", {"array-location": list[tuple[int, int]]})

_SLAB_PIXELS = 1 << 15  # keeps the 64-bit temporaries in cache
_DRAW_BITS = 53


def add_noise(
    image: Image,
    density: float,
    seed: int = 0,
    *,
    pepper: float | None = None,
    salt: float | None = None,
    salt_fraction: float = 0.5,
    nodata: float | None = None,
) -> Image:
    """Return a copy of `image` with salt-and-pepper noise.

    Parameters
    ----------
    image : NumPy array, dask array or xarray.DataArray
        The result is of the same kind. Dask input stays lazy, and gives the same pixels as its
        NumPy form whatever its chunks.
    density : float
        The chance, from 0 to 1, that a pixel is hit. Channels are hit independently.
    seed : int
        With one seed, the pixels hit at a lower density are among those hit at a higher one.
    pepper, salt : number, optional
        The two noise values. By default the ends of an integer dtype's range, or 0 and 1 for
        floats. For 12-bit data in uint16, pass ``salt=4095``.
    salt_fraction : float
        The share of hits that are salt: 1 gives salt only, 0 pepper only.
    nodata : number, optional
        Pixels of this value are never hit. Nor are NaN and infinities.

    Examples
    --------
    >>> noisy = add_noise(np.full((200, 200), 128, np.uint8), 0.2, seed=1)
    >>> np.unique(noisy).tolist(), round(float((noisy != 128).mean()), 1)
    ([0, 128, 255], 0.2)
    """
    check_share("density", density)
    check_share("salt_fraction", salt_fraction)
    check_count("seed", seed, least=0)
    labelled = cast("xr.DataArray", image) if hasattr(image, "dims") else None
    given = image if labelled is None else labelled.data
    lazy = cast("da.Array", given) if hasattr(given, "map_blocks") else None
    pixels = np.asarray(given) if lazy is None else lazy
    _check_image(pixels.dtype, pixels.shape)
    corrupt = partial(
        _corrupt,
        whole_shape=pixels.shape,
        key=np.random.SeedSequence(int(seed)).generate_state(1, np.uint64)[0],
        shares=(density * salt_fraction, density * (1 - salt_fraction)),
        levels=noise_levels(pixels.dtype, pepper, salt),
        nodata=nodata,
    )
    if lazy is None:
        noisy = corrupt(np.asarray(pixels))
    else:
        meta = np.empty((0,) * lazy.ndim, lazy.dtype)
        noisy = lazy.map_blocks(corrupt, dtype=lazy.dtype, meta=meta)
    return cast(Image, noisy if labelled is None else labelled.copy(deep=False, data=noisy))


def check_share(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"{name}={value!r} is not a share from 0 to 1. For 20 %, give 0.2.")


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{name}={value!r} is out of range. Give a whole number from {least}.")


def noise_levels(dtype: np.dtype, pepper: float | None, salt: float | None) -> Levels:
    """Pepper and salt, defaulted and checked against what `dtype` can hold."""
    whole = dtype.kind in "iu"
    high = np.iinfo(dtype).max if whole else float(np.finfo(dtype).max)
    low = np.iinfo(dtype).min if whole else -high
    pepper = (low if whole else 0.0) if pepper is None else pepper
    salt = (high if whole else 1.0) if salt is None else salt
    for name, value in (("pepper", pepper), ("salt", salt)):
        if not low <= value <= high or (whole and value != int(value)):
            raise OptionError(
                f"{name}={value!r} is not a {dtype.name} value. Give one from {low} to {high}."
            )
    if pepper >= salt:
        raise OptionError(f"pepper={pepper} is not below salt={salt}. Swap or correct them.")
    return (int(pepper), int(salt)) if whole else (float(pepper), float(salt))


def _check_image(dtype: np.dtype, shape: tuple[float, ...]) -> None:
    if dtype.kind not in "iuf" or not shape:
        raise InputError(
            f"The image has dtype {dtype} and shape {shape}. "
            "Noise is added to arrays of integers or floats."
        )
    if any(math.isnan(side) for side in shape):
        raise InputError("The dask array's shape is unknown. Call compute_chunk_sizes() on it.")


def _corrupt(
    block: np.ndarray,
    *,
    whole_shape: tuple[int, ...],
    key: np.uint64,
    shares: tuple[float, float],
    levels: Levels,
    nodata: float | None,
    block_info: Mapping[int, _BlockInfo] | None = None,
) -> np.ndarray:
    noisy = np.array(block, order="C")
    if noisy.size == 0:
        return noisy
    box = block_info[0]["array-location"] if block_info else [(0, side) for side in block.shape]
    row_starts = _row_starts(box, whole_shape)
    columns = np.arange(*box[-1], dtype=np.uint64)
    # Salt takes the lowest draws and pepper the highest, so denser noise only adds hits.
    salt_below = round(shares[0] * 2**_DRAW_BITS)
    pepper_from = 2**_DRAW_BITS - round(shares[1] * 2**_DRAW_BITS)
    rows = noisy.reshape(-1, len(columns))
    step = max(1, _SLAB_PIXELS // len(columns))
    for start in range(0, len(rows), step):
        slab = rows[start : start + step]
        draws = _draws(row_starts[start : start + step, None] + columns, key)
        exposed = np.isfinite(slab) if nodata is None else np.isfinite(slab) & (slab != nodata)
        np.putmask(slab, exposed & (draws >= pepper_from), slab.dtype.type(levels[0]))
        np.putmask(slab, exposed & (draws < salt_below), slab.dtype.type(levels[1]))
    return noisy


def _row_starts(box: list[tuple[int, int]], whole_shape: tuple[int, ...]) -> np.ndarray:
    """For each row of the box, the flat index of that row's start in the whole image."""
    starts: np.ndarray = np.zeros(1, np.uint64)
    for (first, stop), next_side in zip(box[:-1], whole_shape[1:], strict=True):
        starts = (starts[:, None] + np.arange(first, stop, dtype=np.uint64)).ravel()
        starts *= np.uint64(next_side)
    return starts


def _draws(state: np.ndarray, key: np.uint64) -> np.ndarray:
    """Turn flat indices, in place, into the SplitMix64 outputs at those places in the stream.

    NumPy's generators jump ahead only once per call, which would mean a call for every row.
    """
    state *= np.uint64(0x9E3779B97F4A7C15)
    state += key
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
    state >>= np.uint64(64 - _DRAW_BITS)
    return state

"""Pixels without data: the values that stand for them in float scenes, and what is said of them."""

import numpy as np

from t2ff_dask.support import counted

# Narrow bands of magnitude, so that a flipped exponent bit is still a fault: netCDF's default,
# the ends of float32 (ISIS special pixels, GDAL, ArcGIS) and those of float64.
_BANDS = ((9.96e36, 9.98e36), (3.39e38, 3.41e38), (1.69e308, float(np.finfo(np.float64).max)))

FILL_WARNING = (
    "The image holds fill values, such as -3.4e38 or 9.97e36, that it does not declare. They are "
    "treated as nodata."
)


def is_fill(values: np.ndarray) -> np.ndarray:
    size, found = np.abs(values), np.zeros(values.shape, bool)
    for low, high in _BANDS:
        found |= (size >= np.float64(low)) & (size <= np.float64(high))
    return found


def fill_values(pixels: np.ndarray, nodata: float | None = None) -> np.ndarray | None:
    """Where `pixels` hold a fill value other than `nodata`, or None if nowhere."""
    if pixels.dtype.kind != "f" or pixels.dtype.itemsize < 4 or pixels.size == 0:
        return None
    low, high = (float(extreme.reduce(pixels, axis=None)) for extreme in (np.fmin, np.fmax))
    if not max(-low, high) >= _BANDS[0][0]:  # so worded because NaN compares false
        return None
    found = is_fill(pixels)
    if nodata is not None:
        found &= pixels != nodata
    return found if found.any() else None


def fills_as_nan(pixels: np.ndarray) -> np.ndarray:
    """`pixels`, or a copy in which the fill values are NaN and so are void to every stage."""
    found = fill_values(pixels)
    return pixels if found is None else np.where(found, np.nan, pixels)


def describe_holes(filled: int, kept: int, side: int) -> str:
    outcome = f"Filled {counted(filled, 'pixel')} in holes and kept {kept:,} without data"
    why = f": open to the edge or a mask, or wider than max_hole={side} (--max-hole)"
    return f"{outcome}{why if kept else ''}."

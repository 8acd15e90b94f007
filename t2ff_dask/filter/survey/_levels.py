"""Which values salt and pepper could take in a channel."""

import numpy as np

from t2ff_dask.filter.model import Number
from t2ff_dask.filter.survey._values import Values, gaps_between

_BITS = (8, 10, 11, 12, 14, 15, 16, 20, 24, 31, 32, 63, 64)
_COMMON_BITS = (12, 14, 16, 24, 31, 32, 63, 64)
_FLOAT_SCALES = (1.0, 255.0, 4095.0, 65535.0)
_HALF = 32768


def full_scale_salt(values: Values) -> list[Number]:
    """The full-scale values at or above the sample's, the likeliest first."""
    if values.dtype.kind == "f":
        largest = float(np.finfo(values.dtype).max)
        return [scale for scale in _FLOAT_SCALES if values.high <= scale <= largest]
    largest = int(np.iinfo(values.dtype).max)
    if values.dtype.itemsize == 1:
        return [largest]
    likely = [2**bits - 1 for bits in _COMMON_BITS]
    other = [2**bits - 1 for bits in _BITS]
    if values.dtype.itemsize == 2:
        other += [_HALF + 4095, 65520, 65532, 65472]
    if unused := _unused_bits(values):
        likely = [2**16 - 2**unused]
    elif _has_offset(values):
        likely = [_HALF + 4095, *likely]
    exact = [level for level in other if level == values.high]
    ordered = dict.fromkeys([*exact, *likely, largest, *other])
    return [level for level in ordered if values.high <= level <= largest]


def full_scale_pepper(values: Values) -> list[Number]:
    """The zero points at or below the sample's values, the likeliest first."""
    if values.dtype.kind == "f":
        return [0.0] if values.low >= 0 else []
    levels = [_HALF] * _has_offset(values) + [0, int(np.iinfo(values.dtype).min)]
    if values.dtype.itemsize == 1:
        levels.reverse()
    exact = [level for level in levels if level == values.low]
    return [level for level in dict.fromkeys(exact + levels) if level <= values.low]


def _has_offset(values: Values) -> bool:
    """Signed 12-bit counts stored as unsigned."""
    inner = values.inner
    return (
        values.dtype == np.uint16
        and len(inner) > 0
        and bool(inner[0] >= _HALF and inner[-1] <= _HALF + 4095)
    )


def _unused_bits(values: Values) -> int:
    """Low bits that a shifted format, such as 12 bits in the top of 16, leaves at zero."""
    if values.dtype != np.uint16 or len(gaps_between(values.inner)) < 7:
        return 0
    used = int(np.bitwise_or.reduce(values.inner))
    return min((used & -used).bit_length() - 1, 8)

"""What a sample says of pixels without data: are they fill values, and are they noise?"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from t2ff_dask.filter.kernel import void_pixels
from t2ff_dask.filter.model import DENSE_HOLES, Channel, Number, Options, fill_values, is_fill
from t2ff_dask.filter.survey._channel import settle_channel
from t2ff_dask.filter.survey._values import Window

_HUGE = np.float64(1e33)


def fills_are_void(samples: Sequence[np.ndarray], options: Options) -> bool:
    """They are, unless one is named as a noise level or the picture's own values are as large."""
    levels = [level for level in (options.pepper, options.salt) if isinstance(level, int | float)]
    if samples[0].dtype.kind != "f" or is_fill(np.array(levels, float)).any():
        return False
    few = np.concatenate([pixels.flat[:: pixels.size // 1024 | 1] for pixels in samples])
    own = few[np.isfinite(few) & ~is_fill(few)]
    return bool(np.count_nonzero(np.abs(own) > _HUGE) <= len(own) / 4)


def shows_fills(samples: Sequence[np.ndarray], nodata: Number | None) -> bool:
    return any(fill_values(pixels, nodata) is not None for pixels in samples)


def settle_with_holes(
    windows: list[Window], dtype: np.dtype, options: Options, nodata: Number | None
) -> tuple[Channel, bool]:
    """`settle_channel` for windows in which nodata is not void yet.

    Dense noise at nodata runs together into holes of any size, so there nodata stays a noise level.
    """
    literal = options.method == "paper"
    guarded = dataclasses.replace(options, method="standard")
    channel, is_mask = settle_channel(windows, dtype, guarded, None)
    sides = [side for side in (channel.dark, channel.bright) if side.level == nodata]
    if sides and sides[0].density >= DENSE_HOLES:
        return settle_channel(windows, dtype, options, None) if literal else (channel, is_mask)
    if sides and nodata == 0 and not literal:  # a patch that the sample missed may be dense
        return channel, is_mask
    measured = [(raw, void_pixels(raw, nodata, None if v is None else ~v)) for raw, v in windows]
    return settle_channel(measured, dtype, options, nodata)

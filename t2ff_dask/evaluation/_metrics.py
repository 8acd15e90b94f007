"""How close a result is to the clean image."""

import math

import numpy as np
from numpy.typing import ArrayLike

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.support import require

SSIM_WINDOW = 7


def psnr(
    clean: ArrayLike,
    result: ArrayLike,
    *,
    data_range: float | None = None,
    where: ArrayLike | None = None,
) -> float:
    """Peak signal-to-noise ratio in dB; infinite when the two are equal.

    `data_range` is the peak. By default it is 255 for 8-bit data, the smallest ``2**n - 1`` that
    holds `clean` for other non-negative integers (4095 for 12 bits in uint16), 1 for floats
    within 0..1, and otherwise the span of `clean`. Only pixels where `where` is true and `clean`
    is finite count.

    >>> round(psnr(np.zeros((4, 4), np.uint8), np.ones((4, 4), np.uint8)), 2)
    48.13
    """
    clean, result, counted, peak = _prepare(clean, result, data_range, where)
    error = np.subtract(clean[counted], result[counted], dtype=np.float64) / peak
    mean_square = float(np.mean(np.square(error)))
    return -10 * math.log10(mean_square) if mean_square else math.inf


def ssim(
    clean: ArrayLike,
    result: ArrayLike,
    *,
    data_range: float | None = None,
    where: ArrayLike | None = None,
) -> float:
    """Mean structural similarity, as scikit-image defines it by default (7x7 windows).

    The last two axes are the picture, so move an RGB image's colours to the front. `data_range`
    and `where` are as for `psnr`.
    """
    similarity = require("skimage.metrics", "evaluate", "SSIM").structural_similarity
    clean, result, counted, peak = _prepare(clean, result, data_range, where)
    if clean.ndim < 2 or min(clean.shape[-2:]) < SSIM_WINDOW:
        raise InputError(
            f"The image has shape {clean.shape}, but SSIM needs its last two axes to be at least "
            f"{SSIM_WINDOW} long. Move any colour axis to the front."
        )
    inner = (slice(SSIM_WINDOW // 2, -(SSIM_WINDOW // 2)),) * 2
    total, count = 0.0, 0
    for index in np.ndindex(clean.shape[:-2]):
        finite = np.isfinite(clean[index])
        pair = [np.where(finite, side[index], 0).astype(np.float64) for side in (clean, result)]
        _, local = similarity(*pair, data_range=peak, full=True)
        scores = local[inner][counted[index][inner]]
        total, count = total + float(scores.sum()), count + scores.size
    return total / count if count else math.nan


def value_range(values: np.ndarray) -> tuple[float, float]:
    """The black and white of the scale that finite `values` were most likely recorded on."""
    if values.dtype.kind in "iu" and values.dtype.itemsize == 1:
        limits = np.iinfo(values.dtype)
        return limits.min, limits.max
    low, high = values.min().item(), values.max().item()
    if values.dtype.kind in "iu" and low >= 0:
        return 0, 2 ** max(8, high.bit_length()) - 1
    if low >= 0 and high <= 1:
        return 0.0, 1.0
    return (low, high) if low < high else (min(low, 0), max(high, 0))


def _prepare(
    clean: ArrayLike, result: ArrayLike, data_range: float | None, where: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    clean, result = np.asarray(clean), np.asarray(result)
    if clean.shape != result.shape:
        raise InputError(
            f"The images have shapes {clean.shape} and {result.shape}. Compare two of one shape."
        )
    counted = np.isfinite(clean)
    if where is not None:
        counted &= np.asarray(where, bool)
    if not counted.any():
        raise InputError("The clean image has no finite, selected pixel. There is none to score.")
    if data_range is None:
        low, high = value_range(clean[counted])
        data_range = high - low
    if not data_range > 0:
        raise OptionError(f"data_range={data_range!r} is out of range. Give a number above 0.")
    return clean, result, counted, float(data_range)

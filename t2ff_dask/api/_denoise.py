"""Filter an array in memory."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Literal, TypeVar, Unpack, overload

from t2ff_dask.errors import InputError
from t2ff_dask.keywords import DatasetKeywords, FilterKeywords
from t2ff_dask.pipeline import arrays, model
from t2ff_dask.support import LazyModule

if TYPE_CHECKING:
    import dask.array as da
    import numpy as np
    import numpy.typing as npt
    import xarray as xr
else:
    da, np, npt, xr = map(LazyModule, ("dask.array", "numpy", "numpy.typing", "xarray"))

Plain = TypeVar("Plain", bound="np.ndarray")
"""A NumPy array, masked or not."""
Wrapped = TypeVar("Wrapped", "xr.DataArray", "da.Array")
"""An array whose mask of repairs is of its own kind."""


@overload
def denoise(
    image: xr.Dataset, *, return_mask: Literal[False] = False, **options: Unpack[DatasetKeywords]
) -> xr.Dataset: ...
@overload
def denoise(
    image: xr.Dataset, *, return_mask: Literal[True], **options: Unpack[DatasetKeywords]
) -> tuple[xr.Dataset, xr.Dataset]: ...
@overload
def denoise(
    image: Plain, *, return_mask: Literal[False] = False, **options: Unpack[FilterKeywords]
) -> Plain: ...
@overload
def denoise(
    image: Plain, *, return_mask: Literal[True], **options: Unpack[FilterKeywords]
) -> tuple[Plain, npt.NDArray[np.bool_]]: ...
@overload
def denoise(
    image: Wrapped, *, return_mask: Literal[False] = False, **options: Unpack[FilterKeywords]
) -> Wrapped: ...
@overload
def denoise(
    image: Wrapped, *, return_mask: Literal[True], **options: Unpack[FilterKeywords]
) -> tuple[Wrapped, Wrapped]: ...
@overload
def denoise(
    image: npt.ArrayLike, *, return_mask: Literal[False] = False, **options: Unpack[FilterKeywords]
) -> np.ndarray: ...
@overload
def denoise(
    image: npt.ArrayLike, *, return_mask: Literal[True], **options: Unpack[FilterKeywords]
) -> tuple[np.ndarray, npt.NDArray[np.bool_]]: ...
@overload
def denoise(
    image: npt.ArrayLike | xr.Dataset, *, return_mask: bool, **options: Unpack[DatasetKeywords]
) -> object: ...
def denoise(
    image: npt.ArrayLike | xr.Dataset,
    *,
    return_mask: bool = False,
    **options: Unpack[DatasetKeywords],
) -> object:
    """Remove impulse noise from an array, plane by plane.

    Parameters
    ----------
    image : numpy.ndarray, dask.array.Array, xarray.DataArray or xarray.Dataset
        Integers or floats with two axes or more. Dask data stays lazy and keeps its chunks. Of a
        Dataset, the intensity images are filtered, or the ones named in ``variables=``.
    return_mask : bool
        Also return a boolean array that is true where a pixel is an estimate.
    method : {"standard", "best", "paper"}
        "best" trades time for quality. "paper" is the published filter, and takes every pixel at
        a noise level for noise.
    detect : {"extremes", "outliers", "cosmic-rays", "auto"}
        "extremes" finds salt and pepper. "outliers" finds hot, dead and random-valued pixels, bit
        errors and stuck or lost lines. "cosmic-rays" adds tracks and blobs, at some risk to sharp
        true detail. If you do not know what is wrong, "auto" picks among the first two.
    pepper, salt : number, "auto" or None
        The two noise values. Give them when the noise is too rare to show in a sample.
    threshold : float, optional
        How many local noise scales make an outlier. Raise it if real detail is repaired; give 4.5
        if detection holds back from spikes that you know to be faults.
    polarity : {"both", "bright", "dark"}
        Limits "outliers" to hot or to dead pixels.
    bad_pixels : 2-D array or path, optional
        A known map, non-zero at each bad pixel. It replaces detection.
    also_detect : bool
        With `bad_pixels`, repair what `detect` finds as well: fixed pixels, and passing hits.
    nodata : number, "auto" or None
        Never changed and never a neighbour, like NaN and the masked part of a masked array.
    repair_holes : bool
        Fill enclosed holes of nodata, NaN or fill values. Collars and larger holes stay.
    max_hole : int, optional
        The largest hole that is filled, in pixels across: 5 by default, and at most 100.
    bayer : bool
        The image is a 2x2 colour mosaic. Each of its phases is filtered as a picture of its own.
    cross_channel : bool
        Let related channels guide the repair, which gains several dB on colour and multispectral
        images. Repaired pixels then borrow detail, so leave it off to measure colocalisation.
    axes : pair of int or str, optional
        The image axes: by default the last two, or the two before a short last axis of channels.
    max_window : int
        The side of the largest window searched for good pixels.
    scale : float, optional
        The paper's s.

    Returns
    -------
    The same kind of object as `image`, with its shape and dtype; with `return_mask`, a pair.

    Examples
    --------
    >>> import numpy as np, t2ff_dask as t2ff
    >>> image = np.full((5, 5), 100, np.uint8)
    >>> image[2, 2] = 255
    >>> int(t2ff.denoise(image, method="paper")[2, 2])
    100
    """
    if isinstance(image, str | os.PathLike):
        raise InputError(f"{image!r} is a path, not an array. Use process(source, dest) for files.")
    has_xarray = "xarray" in sys.modules  # or else the image cannot be one of its objects
    pair: tuple[object, object]
    if has_xarray and isinstance(image, xr.Dataset):
        variables = options.pop("variables", None)
        pair = arrays.denoise_dataset(
            image, model.filter_options(**options), return_mask, variables
        )
    elif has_xarray and isinstance(image, xr.DataArray):
        pair = arrays.denoise_data_array(image, model.filter_options(**options), return_mask)
    else:
        pair = arrays.denoise_array(image, model.filter_options(**options), with_mask=return_mask)
    return pair if return_mask else pair[0]

"""Learn a sensor's bad pixels from many of its frames."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, TypedDict, Unpack

from t2ff_dask import api
from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.keywords import Location, PixelValue, ProgressChoice
from t2ff_dask.pipeline import model, stack
from t2ff_dask.pipeline.progress import make_progress
from t2ff_dask.support import LazyModule

if TYPE_CHECKING:
    import numpy as np
    import numpy.typing as npt
else:
    np, npt = LazyModule("numpy"), LazyModule("numpy.typing")


class StackKeywords(TypedDict, total=False):
    """Those of `find_bad_pixels`."""

    bayer: bool
    nodata: PixelValue
    axes: tuple[int | str, int | str] | str | None
    series: int | str | None
    variables: str | Iterable[str] | None
    channels: int | str | Iterable[int | str] | None
    partial: bool
    storage_options: Mapping[str, object] | None
    threads: int | None


def find_bad_pixels(
    frames: Location | npt.ArrayLike | Iterable[Location | npt.ArrayLike],
    *,
    progress: ProgressChoice = None,
    **options: Unpack[StackKeywords],
) -> npt.NDArray[np.bool_]:
    """Find the pixels of a sensor that are warm, cold, stuck or flickering, frame after frame.

    Darks, flats and frames of different fields serve best. It takes 5 frames at least, and about
    40 for pixels that are off by 3 sigmas of the noise. A hit in one frame is no bad pixel.

    Parameters
    ----------
    frames : array, path, URL, or a list of them
        NumPy, dask or xarray data, a stack, a folder of frames or a pattern, of any size. Each
        channel is judged by itself, and every other plane is a frame.
    progress : bool or callable, optional
        As for `process`.
    **options
        `bayer`, `nodata` and `axes` as for `denoise`; `series`, `variables`, `channels`,
        `partial`, `storage_options` and `threads` as for `process`.

    Returns
    -------
    A 2-D boolean map for ``bad_pixels=``, true where a pixel is bad in any channel.

    Examples
    --------
    >>> import numpy as np, t2ff_dask as t2ff
    >>> darks = np.random.default_rng(0).normal(100, 2, (20, 64, 64))
    >>> darks[:, 10, 20] += 6
    >>> np.argwhere(t2ff.find_bad_pixels(darks)).tolist()
    [[10, 20]]
    """
    opened = open_stack(frames, **options)
    with contextlib.closing(make_progress(progress)) as shown:
        learned = stack.learn_map(opened, shown)
    for warning in learned.warnings:
        warnings.warn(warning, T2ffWarning, stacklevel=2)
    return learned.map


def open_stack(frames: object, **options: Unpack[StackKeywords]) -> stack.Stack:
    known = StackKeywords.__annotations__
    for name in sorted(options.keys() - known):
        raise OptionError(f"There is no option {name!r} here. Use one of: {', '.join(known)}.")
    opened = stack.Stack(model.Request.from_keywords(**options))
    items = frames if isinstance(frames, list | tuple | Iterator) else [frames]
    for number, item in enumerate(items):
        if api.is_location(item):
            opened.add_location(os.fspath(item))
        else:
            for name in sorted(options.keys() & {"series", "variables", "channels"}):
                raise OptionError(f"{name} chooses from a file. Index the array instead.")
            opened.add_image(f"Array {number}", api.open_inputs(item)[0].image)
    return opened

"""The public functions. Each imports what it needs when it is called."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from t2ff_dask.errors import IncompleteOutputError, InputError, OptionError, T2ffWarning
from t2ff_dask.pipeline.model import Inspection, Report, Verification

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]
ProgressChoice = bool | Callable[[str, int, int], None] | None


def denoise(image: Any, *, return_mask: bool = False, **options: Any) -> Any:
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
    detect : {"extremes", "outliers"}
        "extremes" finds salt and pepper. Use "outliers" for hot and dead pixels of any value.
    pepper, salt : number, "auto" or None
        The two noise values. Give them when the noise is too rare to show in a sample.
    threshold : float, optional
        Raise it if "outliers" takes real detail for noise.
    polarity : {"both", "bright", "dark"}
        Limits "outliers" to hot or to dead pixels.
    bad_pixels : 2-D array or path, optional
        A known map, non-zero at each bad pixel. It replaces detection.
    nodata : number, "auto" or None
        Never changed and never a neighbour, like NaN and the masked part of a masked array.
    repair_holes : bool
        Repair nodata pixels inside the scene, for when nodata is a noise value too.
    axes : pair of int or str, optional
        The image axes: by default the last two, or the first two of (H, W, 3 or 4).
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
    from t2ff_dask.pipeline.arrays import denoise_array
    from t2ff_dask.pipeline.model import filter_options

    if isinstance(image, str | os.PathLike):
        raise InputError(f"{image!r} is a path, not an array. Use process(source, dest) for files.")
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(image, xarray.Dataset):
        from t2ff_dask.pipeline.arrays import denoise_dataset

        variables = options.pop("variables", None)
        pair = denoise_dataset(image, filter_options(**options), return_mask, variables)
    elif xarray is not None and isinstance(image, xarray.DataArray):
        from t2ff_dask.pipeline.arrays import denoise_data_array

        pair = denoise_data_array(image, filter_options(**options), return_mask)
    else:
        pair = denoise_array(image, filter_options(**options), with_mask=return_mask)
    return pair if return_mask else pair[0]


def process(
    source: Location,
    dest: Location,
    *,
    client: Any = None,
    overwrite: bool = False,
    progress: ProgressChoice = None,
    **options: Any,
) -> Report:
    """Denoise a file or store of any size. Call it again to resume after an interruption.

    Parameters
    ----------
    source, dest : path or URL
        `dest` is a Zarr store, or a TIFF file if it ends in ``.tif``.
    client : distributed.Client, optional
        By default the active client if there is one, and otherwise local threads.
    overwrite : bool
        Replace a Zarr store or TIFF file at `dest`, once the job has been validated.
    progress : bool or callable, optional
        Shown by default in notebooks only. A callable gets ``(stage, done, total)``.
    **options
        Those of `denoise`, and the command line's other flags as keywords:
        `series`, `variables`, `channels`, `stack` choose the input;
        `chunks`, `shards`, `codec`, `zarr_format`, `ome_version`, `save_mask` shape the output;
        `workers`, `threads`, `scheduler`, `memory_limit`, `block_size` say how to run;
        `mend` redoes what `verify` finds damaged;
        `storage_options` and `dest_storage_options` go to fsspec.
    """
    from t2ff_dask.pipeline.cluster import lazy_pool
    from t2ff_dask.pipeline.model import Request
    from t2ff_dask.pipeline.progress import make_progress
    from t2ff_dask.pipeline.run import run_job

    _check_locations(source=source, dest=dest)
    request = Request.from_keywords(client=client, overwrite=overwrite, **options)
    with (
        contextlib.closing(make_progress(progress)) as shown,
        lazy_pool(request.resources, shown.note) as pool,
    ):
        return run_job(source, dest, request, pool, shown, _warn_caller)


def _warn_caller(warning: str) -> None:
    warnings.warn(warning, T2ffWarning, stacklevel=4)  # past run_job and process


def open(
    dest: Location,
    image: int | str | None = None,
    mask: bool = False,
    allow_incomplete: bool = False,
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Open a result lazily: full resolution, the source's axes, and values as stored.

    Parameters
    ----------
    image : int or str, optional
        Which field or variable, by position or name. By default the first.
    mask : bool
        Open the mask of repaired pixels (1 where repaired) that ``save_mask`` stored.
    allow_incomplete : bool
        Open the output of an unfinished run, whose missing blocks read as the fill value.
    """
    from t2ff_dask.formats import open_result
    from t2ff_dask.pipeline.record import is_complete, is_tiff, locate, mask_file

    store, record = locate(dest, storage_options)
    if not is_complete(record) and not (allow_incomplete and record["images"]):
        raise IncompleteOutputError(
            f"{store} is incomplete: its run has not finished. Run the same command again, or "
            "pass allow_incomplete=True to look at the blocks it has."
        )
    path = _image_entry(record["images"], image)["mask_path" if mask else "path"]
    if path is None:
        raise OptionError(f"{store} has no mask. Make it with save_mask=True (--save-mask).")
    file = mask_file(store) if mask and is_tiff(store) else store
    return open_result(file.location, path, storage_options)


def provenance(
    dest: Location, *, storage_options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """What was done to make `dest`: source, options, noise levels, versions, times and counts."""
    from t2ff_dask.pipeline.record import locate

    return locate(dest, storage_options)[1]


def inspect(source: Location, *, progress: ProgressChoice = None, **options: Any) -> Inspection:
    """Say what `source` is, how noisy a sample of it is, how it would run, and with what command.

    Takes the options of `process`. Nothing is written.
    """
    from t2ff_dask.pipeline.progress import make_progress
    from t2ff_dask.pipeline.run import inspect_source

    _check_locations(source=source)
    with contextlib.closing(make_progress(progress)) as shown:
        return inspect_source(os.fspath(source), options, shown)


def verify(
    dest: Location,
    *,
    client: Any = None,
    progress: ProgressChoice = None,
    storage_options: Mapping[str, Any] | None = None,
    **resources: Any,
) -> Verification:
    """Check that `dest` is complete and that every chunk still has its checksum.

    The result is true if so, and otherwise lists its `problems`; ``process(..., mend=True)`` redoes
    the damaged blocks. `client`, `workers`, `threads` and `scheduler` are as for `process`.
    """
    from t2ff_dask.pipeline.cluster import lazy_pool
    from t2ff_dask.pipeline.model import Resources
    from t2ff_dask.pipeline.progress import make_progress
    from t2ff_dask.pipeline.record import verify_location

    with (
        contextlib.closing(make_progress(progress)) as shown,
        lazy_pool(Resources(client, **resources), shown.note) as pool,
    ):
        return verify_location(dest, storage_options, pool, shown)


def _check_locations(**locations: Any) -> None:
    for name, value in locations.items():
        if not isinstance(value, str | os.PathLike):
            raise OptionError(
                f"{name} is a {type(value).__name__}, not a path or URL. "
                "For an array in memory, use denoise(image)."
            )


def _image_entry(entries: list[dict[str, Any]], image: int | str | None) -> dict[str, Any]:
    for position, entry in enumerate(entries):
        if image is None or image in (position, entry["name"]):
            return entry
    names = ", ".join(repr(entry["name"]) for entry in entries[:20])
    raise OptionError(f"There is no image {image!r}. Give a position, or one of: {names}.")

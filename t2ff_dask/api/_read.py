"""Open any source as a lazy DataArray."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from t2ff_dask import formats
from t2ff_dask.api._jobs import check_locations
from t2ff_dask.errors import T2ffWarning
from t2ff_dask.formats import model as formats_model
from t2ff_dask.formats import storage
from t2ff_dask.keywords import Location
from t2ff_dask.pipeline import arrays, model
from t2ff_dask.support import LazyModule

if TYPE_CHECKING:
    import xarray as xr
else:
    xr = LazyModule("xarray")


def read(
    source: Location,
    *,
    series: int | str | None = None,
    variable: str | None = None,
    channels: int | str | Iterable[int | str] | None = None,
    stack: bool = False,
    partial: bool = False,
    storage_options: Mapping[str, object] | None = None,
) -> xr.DataArray:
    """Open one image of any source lazily, with named axes, coordinates and values as stored.

    Its ``.t2ff.denoise()`` protects what `process` would, after cropping too.

    Parameters
    ----------
    series : int or str, optional
        Which series, position, scene, field or extension, by number or name.
    variable : str, optional
        Which variable of a netCDF, HDF5 or xarray dataset.
    channels : optional
        The channels that ``.t2ff.denoise()`` is to filter. All are read.
    stack : bool
        Read a folder or pattern of planes as one stack.
    partial : bool
        Take the frames that exist of an acquisition that stopped early.
    """
    check_locations(source=source)
    selection = model.Request.from_keywords(
        series=series, variables=variable, channels=channels, stack=stack, partial=partial
    ).selection
    with storage.storage_errors():
        opened = formats.open_source(os.fspath(source), selection, storage_options)
        array = formats.source_array(opened, 0)
    for warning in (*opened.warnings, *_other_images(opened)):
        warnings.warn(warning, T2ffWarning, stacklevel=2)
    return arrays.protected_like_process(array, opened.images[0])


def _other_images(source: formats_model.Source) -> Iterable[str]:
    first, *others = (image.name for image in source.images)
    keyword = "variable" if source.family == "geo" else "series"
    rest = formats_model.LeftOut(others, f"Read {first}. Pick another with {keyword}=.")
    return formats_model.Inventory("images", len(source.images), 1, left_out=[rest]).warnings()

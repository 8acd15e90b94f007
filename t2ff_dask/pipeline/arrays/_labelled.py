"""Filter xarray objects, keeping their labels and leaving what is no image alone."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.filter.model import Options, resolve_layout
from t2ff_dask.pipeline.arrays._arrays import denoise_array

_NODATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
_FLAG_ATTRIBUTES = ("flag_values", "flag_masks", "flag_meanings")
_REFERENCE_ATTRIBUTES = ("coordinates", "bounds", "climatology")
_POSITION_NAMES = ("lat", "lon", "latitude", "longitude")
_SEQUENCE_NAMES = ("time", "t")


def denoise_data_array(image: xr.DataArray, options: Options, with_mask: bool) -> tuple[Any, Any]:
    if _holds_flags(image):
        raise InputError(
            f"{image.name or 'The array'} holds flags or classes, which are never interpolated. "
            "Filter an intensity variable."
        )
    clean, flags = denoise_array(
        image.data, options, dims=image.dims, nodata=nodata_of(image), with_mask=with_mask
    )
    mask = None
    if with_mask:
        mask = xr.DataArray(flags, coords=image.coords, dims=image.dims, name="repaired")
    return image.copy(deep=False, data=clean), mask


def denoise_dataset(
    dataset: xr.Dataset, options: Options, with_mask: bool, variables: Any = None
) -> tuple[Any, Any]:
    clean, masks = dataset.copy(deep=False), {}
    for name in _chosen(dataset, options, variables):
        image, masks[name] = denoise_data_array(dataset[name], options, with_mask)
        clean[name] = image.variable
    return clean, xr.Dataset(masks) if with_mask else None


def _chosen(dataset: xr.Dataset, options: Options, variables: Any) -> list[Hashable]:
    known = ", ".join(map(str, dataset.data_vars)) or "none"
    if variables is not None:
        names: list[Hashable] = [variables] if isinstance(variables, str) else list(variables)
        for name in names:
            if name not in dataset.data_vars:
                raise OptionError(f"There is no variable {name!r}. The dataset has: {known}.")
        return names
    described = {
        word
        for variable in dataset.variables.values()
        for key in _REFERENCE_ATTRIBUTES
        for word in str(variable.attrs.get(key, variable.encoding.get(key, ""))).split()
    }
    names = [
        name
        for name, variable in dataset.data_vars.items()
        if name not in described and _is_image(variable, options)
    ]
    if not names:
        raise InputError(
            f"No variable of the dataset is an intensity image (it has: {known}). "
            "Name one with variables=, or its image axes with axes=."
        )
    return names


def _is_image(variable: xr.DataArray, options: Options) -> bool:
    if variable.ndim < 2 or variable.dtype.kind not in "iuf" or variable.size == 0:
        return False
    labels = (variable.name, variable.attrs.get("standard_name"))
    if _holds_flags(variable) or any(str(label).lower() in _POSITION_NAMES for label in labels):
        return False
    if options.axes is not None:
        dims = [str(dim).lower() for dim in variable.dims]
        return all(axis.lower() in dims for axis in options.axes if isinstance(axis, str))
    layout = resolve_layout(variable.shape, variable.dtype, Options(), dims=variable.dims)
    is_table = any(str(variable.dims[a]).lower() in _SEQUENCE_NAMES for a in layout.image_axes)
    return not is_table and not str(variable.name).endswith(("_bnds", "_bounds"))


def _holds_flags(variable: xr.DataArray) -> bool:
    return any(key in variable.attrs for key in _FLAG_ATTRIBUTES)


def nodata_of(image: xr.DataArray) -> Any:
    """The fill value among the attributes. One that xarray has decoded is NaN already."""
    for key in _NODATA_ATTRIBUTES:
        values = np.ravel(image.attrs.get(key, ()))
        if values.size and values.dtype.kind in "iuf":
            return values[0].item()
    return None

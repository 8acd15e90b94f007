"""Filter xarray objects, keeping their labels and protecting what `process` protects."""

import warnings
from collections.abc import Hashable, Iterable
from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr

from t2ff_dask.errors import InputError, OptionError, T2ffWarning
from t2ff_dask.filter.model import Options
from t2ff_dask.formats import cf
from t2ff_dask.formats.arrays import lazy_array
from t2ff_dask.formats.model import Image, Selection
from t2ff_dask.pipeline.arrays._arrays import denoise_array
from t2ff_dask.pipeline.plan import layout_of
from t2ff_dask.support import channel_axis

# Coordinates, because they follow the pixels through cropping and the selection of bands.
PROTECTED, VALID = "protected", "valid"
IMAGE_AXES = "image_axes"
_NODATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
_NAME = "<image>"


def protected_like_process(array: xr.DataArray, image: Image) -> xr.DataArray:
    """`array`, which holds `image`, with all that `denoise` needs to treat it as `process` does."""
    array = array.copy(deep=False)
    axis = image.alpha[0] if image.alpha else channel_axis(image.dims)
    if axis is not None and axis not in (image.image_axes or ()):
        kept = {axis: [image.alpha[1]] if image.alpha else []}
        if image.copied_channels and (named := channel_axis(image.dims)) is not None:
            kept.setdefault(named, []).extend(image.copied_channels)
        flags = xr.Variable((), False)
        for at, indices in kept.items():
            flags = flags | xr.Variable(array.dims[at], np.isin(range(array.shape[at]), indices))
        array.coords[PROTECTED] = flags
    if (valid := _valid_of(array, image)) is not None:
        array.coords[VALID] = valid
    if image.image_axes:
        array.attrs[IMAGE_AXES] = [array.dims[axis] for axis in image.image_axes]
    if image.nodata is not None:
        array.attrs.setdefault("_FillValue", image.nodata)
    return array


def _valid_of(array: xr.DataArray, image: Image) -> xr.Variable | None:
    valid = None
    if image.valid is not None:
        flat = [n != length for n, length in zip(image.valid.shape, array.shape, strict=True)]
        chunks = [1 if is_flat else n for is_flat, n in zip(flat, array.data.chunks, strict=True)]
        mask = xr.Variable(array.dims, lazy_array(image.valid, tuple(chunks)) != 0)
        valid = mask.squeeze(
            [dim for dim, is_flat in zip(array.dims, flat, strict=True) if is_flat]
        )
    if image.alpha is not None:
        opaque = array.variable.isel({array.dims[image.alpha[0]]: image.alpha[1]}) != 0
        valid = opaque if valid is None else valid & opaque
    return valid


def denoise_data_array(
    image: xr.DataArray, options: Options, with_mask: bool
) -> tuple[xr.DataArray, xr.DataArray | None]:
    return _denoise(image, {}, options, with_mask)


def _denoise(
    array: xr.DataArray, beside: dict[Hashable, xr.Variable], options: Options, with_mask: bool
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """`beside` are the other variables of its Dataset."""
    if cf.holds_flags(array.attrs):
        raise InputError(
            f"{array.name or 'The array'} holds flags or classes, which are never interpolated. "
            "Filter an intensity variable."
        )
    image, hidden = described(array, beside)
    layout = layout_of(image, options)
    copied = _protected(array, layout.copied)
    if copied is None:
        message = (
            "This band is alpha, flags or classes, so it comes back unfiltered. "
            f"To filter it, call .assign_coords({PROTECTED}=False) first."
        )
        warnings.warn(message, T2ffWarning, stacklevel=4)
        return array.copy(), xr.zeros_like(array, bool).rename("repaired") if with_mask else None
    stored = array.data
    # `_Unsigned` may tell that the bits mean another type.
    values = stored.astype(layout.dtype) if stored.dtype != layout.dtype else stored
    masked = da.ma if isinstance(stored, da.Array) else np.ma
    clean, flags = denoise_array(
        values if hidden is None else masked.masked_array(values, hidden),
        options,
        layout=replace(layout, copied=copied),
        nodata=image.nodata,
        with_mask=with_mask,
    )
    clean = clean if hidden is None else masked.getdata(clean)
    mask = xr.DataArray(flags, array.coords, array.dims, "repaired") if with_mask else None
    return array.copy(deep=False, data=clean.astype(stored.dtype, copy=False)), mask


def described(
    array: xr.DataArray, beside: dict[Hashable, xr.Variable] | None = None
) -> tuple[Image, np.ndarray | da.Array | None]:
    """The array as `process` would see it in a file, and where its pixels are hidden."""
    dataset = cf.from_xarray(xr.Dataset({**(beside or {}), _NAME: array}))
    variable = dataset.variables[_NAME]
    image = cf.image_of(dataset, variable, Selection())
    hidden = _hidden(array, beside or {}, image, cf.missing_values(variable))
    named = [dim for dim in np.ravel(array.attrs.get(IMAGE_AXES, ())) if dim in array.dims]
    if len(named) == 2:
        image = replace(image, image_axes=(array.dims.index(named[0]), array.dims.index(named[1])))
    axis = channel_axis(image.dims)
    by_name = tuple((axis, index) for index in image.copied_channels if axis is not None)
    copied = tuple(index for at, index in _protected(array, by_name) or () if at == axis)
    nodata = nodata_of(array) if image.nodata is None else image.nodata
    name = str(array.name or cf.IMAGE)
    return replace(image, name=name, nodata=nodata, valid=None, copied_channels=copied), hidden


def _protected(
    array: xr.DataArray, by_name: tuple[tuple[int, int], ...]
) -> tuple[tuple[int, int], ...] | None:
    """Axis and index of each band to copy; None if the array is one such band and no more."""
    flags = array.coords.get(PROTECTED)
    if flags is None or flags.dtype != bool:
        picked = (each for name, each in array.coords.items() if channel_axis([name]) == 0)
        is_classes = any(each.ndim == 0 and cf.names_classes(str(each.item())) for each in picked)
        return None if is_classes else by_name
    if flags.ndim == 0:
        return None if flags else ()
    return tuple(
        (array.dims.index(dim), int(index))
        for dim in flags.dims
        for index in np.flatnonzero(flags.all([other for other in flags.dims if other != dim]))
    )


def _hidden(
    array: xr.DataArray, beside: dict[Hashable, xr.Variable], image: Image, missing: list[float]
) -> np.ndarray | da.Array | None:
    """True where alpha, a mask band or a further missing value hides a pixel."""
    variable, parts = array.variable, []
    if VALID in array.coords and array.coords[VALID].dtype == bool:
        parts.append(~array.coords[VALID].variable)
    if (band := beside.get(str(array.attrs.get(cf.VALID_MASK)))) is not None:
        parts.append(band == 0)
    if image.alpha is not None:
        parts.append(variable.isel({array.dims[image.alpha[0]]: image.alpha[1]}) == 0)
    if image.valid is not None:  # the first of them is nodata
        measured = variable.astype(image.pixels.dtype)
        parts += [measured == value for value in missing if value != image.nodata]
    if not parts:
        return None
    hidden = parts[0]
    for part in parts[1:]:
        hidden = hidden | part
    values = hidden.set_dims(dict(variable.sizes)).transpose(*variable.dims).data
    if isinstance(variable.data, da.Array):
        return da.asarray(values).rechunk(variable.data.chunks)
    return np.asarray(values)


def denoise_dataset(
    dataset: xr.Dataset,
    options: Options,
    with_mask: bool,
    variables: str | Iterable[Hashable] | None = None,
) -> tuple[xr.Dataset, xr.Dataset | None]:
    clean, masks = dataset.copy(deep=False), {}
    for name in _chosen(dataset, options, variables):
        beside = {key: dataset.variables[key] for key in dataset.data_vars if key != name}
        image, masks[name] = _denoise(dataset[name], beside, options, with_mask)
        clean[name] = image.variable
    return clean, xr.Dataset(masks) if with_mask else None


def _chosen(
    dataset: xr.Dataset, options: Options, variables: str | Iterable[Hashable] | None
) -> list[Hashable]:
    known = ", ".join(map(str, dataset.data_vars)) or "none"
    if variables is not None:
        names: list[Hashable] = [variables] if isinstance(variables, str) else list(variables)
        for name in names:
            if name not in dataset.data_vars:
                raise OptionError(f"There is no variable {name!r}. The dataset has: {known}.")
        return names
    axes = [axis for axis in options.axes or () if isinstance(axis, str)]
    copied = cf.reasons_to_copy(cf.from_xarray(dataset), axes)
    names = [name for name in dataset.data_vars if str(name) not in copied]
    if not names:
        raise InputError(
            f"No variable of the dataset is an intensity image (it has: {known}). "
            "Name one with variables=, or its image axes with axes=."
        )
    return names


def nodata_of(image: xr.DataArray) -> float | None:
    """The fill value among the attributes. One that xarray has decoded is NaN already."""
    for key in _NODATA_ATTRIBUTES:
        values = np.ravel(image.attrs.get(key, ()))
        if values.size and values.dtype.kind in "iuf":
            return values[0].item()
    return None

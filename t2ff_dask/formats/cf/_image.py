"""One variable as an image: its bands, and what in it is missing or must not change."""

import math
from collections.abc import Sequence

import numpy as np

from t2ff_dask.formats.cf._axes import band_axis, image_axes
from t2ff_dask.formats.cf._model import COLOURS, VALID_MASK, Dataset, Variable, held, json_safe
from t2ff_dask.formats.cf._roles import alpha_among, names_classes
from t2ff_dask.formats.model import MAX_CHANNELS, Image, Pixels, Selection, unselected_channels

# What netCDF leaves where nothing was written. For other types it is a plausible measurement.
_NETCDF_DEFAULT_FILL = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i4": -2147483647}


def image_of(dataset: Dataset, variable: Variable, selection: Selection, kind: str = "") -> Image:
    pixels = measured_values(variable)
    missing = missing_values(variable)
    if (
        not missing
        and kind.startswith(("netCDF", "HDF5"))
        and pixels.dtype.str[1:] in _NETCDF_DEFAULT_FILL
    ):
        missing = [pixels.dtype.type(_NETCDF_DEFAULT_FILL[pixels.dtype.str[1:]]).item()]
    missing = [value for value in missing if math.isfinite(value)]
    names = channel_names(dataset, variable)
    copied: tuple[int, ...] = ()
    alpha = None
    if (axis := band_axis(dataset, variable)) is not None:
        copied = unselected_channels(selection, names, pixels.shape[axis])
        if not selection.channels:
            copied = tuple(n for n, name in enumerate(names) if names_classes(name))
        colours = per_band(dataset, variable, variable.text(COLOURS).split())
        index = colours.index("alpha") if "alpha" in colours else alpha_among(names)
        alpha = None if index is None else (axis, index)
    return Image(
        name=variable.path,
        pixels=pixels,
        dims=variable.dims,
        image_axes=image_axes(dataset, variable),
        nodata=missing[0] if missing else None,
        valid=_NoneOf(pixels, missing[1:]) if missing[1:] else _mask_band(dataset, variable),
        alpha=alpha,
        channel_names=names,
        copied_channels=copied,
    )


def channel_names(dataset: Dataset, variable: Variable) -> tuple[str, ...]:
    axis = band_axis(dataset, variable)
    if axis is None or (count := variable.values.shape[axis]) > MAX_CHANNELS:
        return ()
    coordinate = dataset.coordinate(variable.dims[axis], variable.group)
    if (
        coordinate
        and coordinate.values.dtype.kind in "OSUT"
        and coordinate.values.shape == (count,)
    ):
        return tuple(str(json_safe(name)) for name in coordinate.read())
    if given := per_band(dataset, variable, variable.attributes.get("long_name")):
        return tuple(name or f"band {n + 1}" for n, name in enumerate(given))
    colours = per_band(dataset, variable, variable.text(COLOURS).split())
    return tuple(colours) if len(set(colours)) == count and "undefined" not in colours else ()


def per_band(dataset: Dataset, variable: Variable, listed: object) -> list[str]:
    """An attribute with a text for each band. Selecting bands in xarray leaves it as it was."""
    axis = band_axis(dataset, variable)
    if axis is None or not isinstance(listed, list) or not listed:
        return []
    texts = [str(text or "") for text in listed]
    coordinate = dataset.coordinate(variable.dims[axis], variable.group)
    if coordinate and coordinate.values.dtype.kind in "iu":
        counted = coordinate.read().tolist()  # from 1, by GDAL and rioxarray
        if all(1 <= number <= len(texts) for number in counted):
            texts = [texts[number - 1] for number in counted]
    return texts if len(texts) == variable.values.shape[axis] else []


def measured_dtype(variable: Variable) -> np.dtype:
    """Classic netCDF has no unsigned types, so `_Unsigned` tells how the bits are meant."""
    dtype = variable.values.dtype
    kind = {"true": "u", "false": "i"}.get(str(variable.attributes.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def measured_values(variable: Variable) -> Pixels:
    dtype = measured_dtype(variable)
    return variable.values if dtype == variable.values.dtype else _Cast(variable.values, dtype)


def missing_values(variable: Variable) -> list[float]:
    """`_FillValue` first, then each `missing_value`, as `measured_values` gives them."""
    stored, measured = variable.values.dtype, measured_dtype(variable)
    given = variable.attributes.get("missing_value")
    found = []
    for value in [variable.fill_value, *(given if isinstance(given, list) else [given])]:
        if (fitting := held(value, stored)) is not None:
            found.append(np.array(fitting, stored).astype(measured).item())
        elif (fitting := held(value, measured)) is not None:
            found.append(fitting)
    return list(dict.fromkeys(found))


def mask_variable(dataset: Dataset, variable: Variable) -> Variable | None:
    mask = dataset.find(variable.text(VALID_MASK), variable.group)
    return mask if mask and mask.values.shape == variable.values.shape[-2:] else None


def _mask_band(dataset: Dataset, variable: Variable) -> Pixels | None:
    mask = mask_variable(dataset, variable)
    return _Stacked(mask.values, len(variable.dims) - 2) if mask else None


class _Cast:
    """Integers with their bits read as the other sign."""

    def __init__(self, pixels: Pixels, dtype: np.dtype) -> None:
        self._pixels, self.dtype = pixels, dtype
        self.shape, self.chunks = pixels.shape, pixels.chunks

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return self._pixels[key].astype(self.dtype)


class _NoneOf:
    """True where a pixel has none of `values`."""

    def __init__(self, pixels: Pixels, values: Sequence[float]) -> None:
        self._pixels, self._values = pixels, np.array(values, pixels.dtype)
        self.shape, self.chunks, self.dtype = pixels.shape, pixels.chunks, np.dtype(bool)

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return np.isin(self._pixels[key], self._values, invert=True)


class _Stacked:
    """A plane behind `extra` axes of length 1."""

    def __init__(self, plane: Pixels, extra: int) -> None:
        self._plane, self._extra, self.dtype = plane, extra, plane.dtype
        self.shape, self.chunks = (1,) * extra + plane.shape, (1,) * extra + plane.chunks

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return self._plane[key[self._extra :]][(None,) * self._extra]

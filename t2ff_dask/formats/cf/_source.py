"""Turn a dataset into a source: choose the variables to filter, and say what is missing in them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.formats.cf import _roles as roles
from t2ff_dask.formats.cf._model import COLOURS, VALID_MASK, Dataset, Variable, held, json_safe
from t2ff_dask.formats.model import Image, Pixels, Selection, Source, unselected_channels
from t2ff_dask.formats.storage import StorageOptions, fingerprint, redact
from t2ff_dask.support import channel_axis, sides

MAX_ELEMENTS = 2**46
MAX_CHANNELS = 65535
_NAMES_SHOWN = 8
# What netCDF leaves where nothing was written. For other types it is a plausible measurement.
_NETCDF_DEFAULT_FILL = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i4": -2147483647}


def source_of(
    dataset: Dataset,
    location: str,
    kind: str,
    selection: Selection,
    storage_options: StorageOptions,
    notes: Sequence[str] = (),
) -> Source:
    if selection.series not in (None, 0, "0"):
        raise OptionError(
            f"series={selection.series!r} cannot be used: {kind} has no series. "
            "Choose by variables instead."
        )
    for variable in dataset.variables.values():
        _check_size(variable, location)
    reasons = _reasons_to_copy(dataset, selection.variables)
    chosen = [variable for path, variable in dataset.variables.items() if path not in reasons]
    if not dataset.variables:
        raise InputError(f"{redact(location)} holds no arrays. Check the path.")
    if not chosen:
        raise InputError(
            f"{redact(location)} has no image to filter: {_explained(reasons)}. "
            "If one of them holds intensities, choose it with --variable (variables=)."
        )
    if selection.channels and all(channel_axis(variable.dims) is None for variable in chosen):
        raise OptionError(
            f"channels={list(selection.channels)} cannot be used: no variable has a band or "
            "channel axis. Choose by variables instead."
        )
    planes = {p: why for p, why in reasons.items() if len(dataset.variables[p].dims) > 1}
    notes = [*notes, f"Copied unfiltered: {_explained(planes)}."] if planes else notes
    images = tuple(image_of(dataset, variable, selection, kind) for variable in chosen)
    options = dict(storage_options or {})
    stamp = fingerprint([location], options)
    return Source(location, kind, "geo", images, stamp, tuple(notes), dataset, options)


def _check_size(variable: Variable, location: str) -> None:
    if math.prod(variable.values.shape) > MAX_ELEMENTS:
        raise InputError(
            f"{redact(location)} claims {sides(variable.values.shape)} values for {variable.path}; "
            f"the limit is {MAX_ELEMENTS:,}. If the header is right, split the dataset."
        )


def _reasons_to_copy(dataset: Dataset, wanted: Sequence[str]) -> dict[str, str]:
    describing = roles.describing_variables(dataset)
    reasons = {
        path: reason
        for path, variable in dataset.variables.items()
        if (reason := roles.why_never_filtered(variable, describing))
    }
    others = {path: v for path, v in dataset.variables.items() if path not in reasons}
    if wanted:
        chosen = {path for name in wanted for path in _paths_named(name, others, reasons)}
        return reasons | {path: "not chosen" for path in others if path not in chosen}
    gridded = {path for path, variable in others.items() if roles.image_axes(dataset, variable)}
    gridded_groups = {others[path].group for path in gridded}
    for path, variable in others.items():
        is_table = len(variable.dims) == 2 and "time" in variable.dims
        if reason := roles.why_left_by_default(variable):
            reasons[path] = reason
        elif path not in gridded and (is_table or variable.group in gridded_groups):
            reasons[path] = "not on the image grid"
    return reasons


def _paths_named(name: str, images: dict[str, Variable], never: dict[str, str]) -> list[str]:
    """A path means one variable; a bare name means all of that name, in any group."""
    path = name.strip("/")
    if paths := [path] if path in images else [p for p, v in images.items() if v.name == name]:
        return paths
    cause = f"is never filtered ({never[path]})" if path in never else "is not in the source"
    raise OptionError(f"The variable {name!r} {cause}. Choose from {listed(list(images))}.")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more or "none"


def _explained(reasons: dict[str, str]) -> str:
    by_reason = defaultdict(list)
    for path, reason in reasons.items():
        by_reason[reason].append(path)
    return "; ".join(f"{listed(paths)} ({reason})" for reason, paths in by_reason.items())


def image_of(dataset: Dataset, variable: Variable, selection: Selection, kind: str = "") -> Image:
    pixels = measured_values(variable)
    missing = missing_values(variable)
    if not missing and kind.startswith("netCDF") and pixels.dtype.str[1:] in _NETCDF_DEFAULT_FILL:
        missing = [held(_NETCDF_DEFAULT_FILL[pixels.dtype.str[1:]], pixels.dtype)]
    missing = [value for value in missing if math.isfinite(value)]
    axis = channel_axis(variable.dims)
    names = channel_names(dataset, variable)
    colours = variable.text(COLOURS).split()
    copied: tuple[int, ...] = ()
    if axis is not None:
        copied = unselected_channels(selection, names, pixels.shape[axis])
        if not selection.channels:
            copied = tuple(n for n, name in enumerate(names) if roles.names_classes(name))
    has_alpha = axis is not None and "alpha" in colours and len(colours) == pixels.shape[axis]
    return Image(
        name=variable.path,
        pixels=pixels,
        dims=variable.dims,
        image_axes=roles.image_axes(dataset, variable),
        nodata=missing[0] if missing else None,
        valid=_NoneOf(pixels, missing[1:]) if missing[1:] else _mask_band(dataset, variable),
        alpha=(axis, colours.index("alpha")) if has_alpha and axis is not None else None,
        channel_names=names,
        copied_channels=copied,
    )


def channel_names(dataset: Dataset, variable: Variable) -> tuple[str, ...]:
    axis = channel_axis(variable.dims)
    if axis is None or (count := variable.values.shape[axis]) > MAX_CHANNELS:
        return ()
    given = variable.attributes.get("long_name")
    if isinstance(given, list) and len(given) == count:
        return tuple(str(name or f"band {n + 1}") for n, name in enumerate(given))
    coordinate = dataset.coordinate(variable.dims[axis], variable.group)
    if (
        coordinate
        and coordinate.values.dtype.kind in "OSUT"
        and coordinate.values.shape == (count,)
    ):
        return tuple(map(str, json_safe(coordinate.read())))
    colours = variable.text(COLOURS).split()
    return tuple(colours) if len(set(colours)) == count and "undefined" not in colours else ()


def measured_dtype(variable: Variable) -> np.dtype[Any]:
    """Classic netCDF has no unsigned types, so `_Unsigned` tells how the bits are meant."""
    dtype = variable.values.dtype
    kind = {"true": "u", "false": "i"}.get(str(variable.attributes.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def measured_values(variable: Variable) -> Pixels:
    dtype = measured_dtype(variable)
    return variable.values if dtype == variable.values.dtype else _Cast(variable.values, dtype)


def missing_values(variable: Variable) -> list[Any]:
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

    def __init__(self, pixels: Pixels, dtype: np.dtype[Any]) -> None:
        self._pixels, self.dtype = pixels, dtype
        self.shape, self.chunks = pixels.shape, pixels.chunks

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return self._pixels[key].astype(self.dtype)


class _NoneOf:
    """True where a pixel has none of `values`."""

    def __init__(self, pixels: Pixels, values: Sequence[Any]) -> None:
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

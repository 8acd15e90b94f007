"""A bare Zarr array, in format 2 or 3."""

import base64
import contextlib
import re
import struct
from collections.abc import Mapping
from typing import Any

import zarr

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import ZarrPixels
from t2ff_dask.formats.model import (
    Description,
    Image,
    Selection,
    Source,
    finite,
    named_axis,
    pick,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import ZARR_MARKERS, filesystem, fingerprint, open_array
from t2ff_dask.support import channel_axis

_PART_OF_A_DATASET = (
    "This array's coordinates lie in the group above it and are not copied. "
    "To keep them, give that group as the source and choose the array with --variable."
)


def may_be_zarr(location: str, storage_options: Mapping[str, Any] | None) -> bool:
    """Whether this is a zip file, or a folder with Zarr's metadata at its top."""
    fs, path = filesystem(location, storage_options)
    if path.lower().endswith((".zip", ".ozx")) and fs.isfile(path):
        return True
    return any(fs.isfile(f"{path.rstrip('/')}/{marker}") for marker in ZARR_MARKERS)


def claims(location: str, storage_options: Mapping[str, Any] | None) -> bool:
    if not may_be_zarr(location, storage_options):
        return False
    try:
        open_array(location, "", storage_options)
    except InputError:
        fs, path = filesystem(location, storage_options)
        if fs.isfile(f"{path}/.zarray") or (fs.isfile(f"{path}/zarr.json") and _no_group(fs, path)):
            raise
        return False
    return True


def _no_group(fs: Any, path: str) -> bool:
    return re.search(rb'"node_type"\s*:\s*"group"', fs.cat_file(f"{path}/zarr.json")) is None


def read(location: str, selection: Selection, storage_options: Mapping[str, Any] | None) -> Source:
    refuse_variables(selection, "a Zarr array")
    pick(selection.series or 0, ["image"], "series")
    options = dict(storage_options or {})
    array = open_array(location, "", options)
    attributes = array.attrs.asdict()
    nodata = _nodata(array, attributes.pop("_FillValue", None))
    dims = _dims(array, attributes.pop("_ARRAY_DIMENSIONS", None))
    axis = channel_axis(dims)
    count = 1 if axis is None else array.shape[axis]
    image = Image(
        name="image",
        pixels=ZarrPixels(location, "", options),
        dims=dims,
        nodata=nodata,
        copied_channels=unselected_channels(selection, (), count),
    )
    description = Description(tuple(map(named_axis, dims)), attributes=attributes)
    kind = f"Zarr v{array.metadata.zarr_format} array"
    notes = (_PART_OF_A_DATASET,) if {"grid_mapping", "coordinates", "_CRS"} & {*attributes} else ()
    stamp = fingerprint([location], options)
    return Source(location, kind, "plain", (image,), stamp, notes, (description,), options)


def _dims(array: zarr.Array[Any], listed: Any) -> tuple[str, ...]:
    names = listed or getattr(array.metadata, "dimension_names", None)
    if not isinstance(names, list | tuple) or len(names) != array.ndim:
        names = [None] * array.ndim
    return tuple(
        str(name) if name and names.count(name) == 1 else f"dim_{position}"
        for position, name in enumerate(names)
    )


def _nodata(array: zarr.Array[Any], declared: Any) -> float | None:
    """What xarray would take for missing, but for a zero that Zarr put there by default."""
    if isinstance(declared, str):  # xarray's way to hold a float in JSON
        with contextlib.suppress(ValueError, struct.error):
            [declared] = struct.unpack("<d", base64.b64decode(declared, validate=True))
    is_xarray_v2 = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs
    if declared is None and is_xarray_v2 and array.dtype.kind in "iuf":
        declared = array.fill_value or None
    return finite(declared)

"""A bare Zarr array, in format 2 or 3."""

from __future__ import annotations

import base64
import contextlib
import re
import struct
from dataclasses import replace
from typing import TYPE_CHECKING

from t2ff_dask.errors import InputError
from t2ff_dask.formats import arrays
from t2ff_dask.formats.arrays import METADATA_FILES
from t2ff_dask.formats.model import (
    Inventory,
    LeftOut,
    Selection,
    Source,
    finite,
)
from t2ff_dask.formats.plain._bare import bare_source
from t2ff_dask.formats.storage import (
    ZARR_MARKERS,
    StorageOptions,
    Store,
    open_array,
)

if TYPE_CHECKING:
    import zarr

_PART_OF_A_DATASET = (
    "This array's coordinates lie in the group above it and are not copied. "
    "To keep them, give that group as the source and choose the array with --variable."
)
_PLACED_BY_ATTRIBUTES = (
    "This array's coordinate system is kept only as an attribute, so a TIFF output has no place. "
    "To keep it, give the group above as the source and choose the array with --variable."
)
_PLACE_KEYS = {"proj:code", "proj:wkt2", "proj:epsg", "proj:projjson", "crs", "_CRS"}
_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def may_be_zarr(location: str, storage_options: StorageOptions) -> bool:
    """Whether this is a zip file, or a folder with Zarr's metadata at its top."""
    store = Store(location, storage_options)
    if store.name.lower().endswith((".zip", ".ozx")) and store.is_file():
        return True
    return any(store.is_file(marker) for marker in ZARR_MARKERS)


def claims(location: str, storage_options: StorageOptions) -> bool:
    if not may_be_zarr(location, storage_options):
        return False
    try:
        open_array(location, "", storage_options)
    except InputError:
        store = Store(location, storage_options)
        document = store.read("zarr.json") if store.is_file("zarr.json") else None
        is_array = document is not None and not re.search(rb'"node_type"\s*:\s*"group"', document)
        if is_array or store.is_file(".zarray"):
            raise
        return False
    return True


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    store = Store(location, dict(storage_options or {}))
    array = open_array(location, "", store.options)
    attributes = array.attrs.asdict()
    nodata = _nodata(array, attributes.pop("_FillValue", None))
    dims = _dims(array, attributes.pop("_ARRAY_DIMENSIONS", None))
    kind = f"Zarr v{array.metadata.zarr_format} array"
    pixels = arrays.ZarrPixels(location, "", store.options)
    source = bare_source(store, kind, pixels, selection, dims, nodata, attributes)
    lost = (_PLACED_BY_ATTRIBUTES,) if _PLACE_KEYS & {*attributes} else ()
    lost = (_PART_OF_A_DATASET,) if {"grid_mapping", "coordinates"} & {*attributes} else lost
    return replace(source, warnings=source.warnings + lost, inventory=_files(store))


def _files(store: Store) -> tuple[Inventory, ...]:
    """Elsewhere than on a disk, listing every chunk would take too long."""
    names = store.names() if store.is_local and store.is_folder() else []
    known = (n for n in names if n in METADATA_FILES or n[0] == "." or _CHUNK_NAME.fullmatch(n))
    foreign = sorted(set(names).difference(known))
    left_out = LeftOut(foreign, "They lie in the array's folder, but are no part of it.")
    return (Inventory("files", len(names), len(names) - len(foreign), left_out=[left_out]),)


def _dims(array: zarr.Array, listed: object) -> tuple[str, ...]:
    names = listed or getattr(array.metadata, "dimension_names", None)
    if not isinstance(names, list | tuple) or len(names) != array.ndim:
        names = [None] * array.ndim
    return tuple(
        str(name) if name and names.count(name) == 1 else f"dim_{position}"
        for position, name in enumerate(names)
    )


def _nodata(array: zarr.Array, declared: object) -> float | None:
    """What xarray would take for missing, but for a zero that Zarr put there by default."""
    if isinstance(declared, str):  # xarray's way to hold a float in JSON
        with contextlib.suppress(ValueError, struct.error):
            [declared] = struct.unpack("<d", base64.b64decode(declared, validate=True))
    is_xarray_v2 = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs
    if declared is None and is_xarray_v2 and array.dtype.kind in "iuf":
        declared = array.fill_value or None
    return finite(declared)

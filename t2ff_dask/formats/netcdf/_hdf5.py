"""netCDF-4 and other HDF5: h5netcdf tells the structure, and h5py reads the values."""

from __future__ import annotations

import contextlib
import os
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.errors import InputError, SourceNotFoundError, T2ffError
from t2ff_dask.formats.cf import Dataset, Variable, held, json_safe, safe_attributes
from t2ff_dask.formats.model import LeftOut
from t2ff_dask.formats.storage import (
    Remote,
    RemoteFile,
    StorageOptions,
    check_chunk_fits,
    damaged,
    is_url,
    redact,
    storage_faults,
)
from t2ff_dask.support import require

if TYPE_CHECKING:
    import h5py

_PURPOSE = "Reading HDF5 or netCDF-4"
_RENAMED = "_nc4_non_coord_"  # starts a variable that only shares its name with a dimension
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_BOOKKEEPING = {
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_nc3_strict"),
    *("_Netcdf4Dimid", "_Netcdf4Coordinates"),
}
_MAX_DEPTH = 64


@contextlib.contextmanager
def _opened(location: str, remote: Remote | None, part: str = "") -> Iterator[h5py.File]:
    h5py = require("h5py", "hdf5", _PURPOSE)
    with storage_faults() as faults:
        try:
            with h5py.File(RemoteFile(remote, faults)) if remote else _local(location) as file:
                yield file
        except (OSError, RuntimeError, KeyError, ValueError) as error:
            # h5py's frames hold HDF5 objects that refer to the remote file. If the error outlived
            # the interpreter, HDF5 would crash in freeing them.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, T2ffError) or getattr(error, "errno", None):
                raise
            if "already open" in str(error):
                raise InputError(
                    f"{redact(location)} is marked as open for writing. Close it in the program "
                    "that writes it; if that has crashed, run h5clear -s on a copy."
                ) from error
            raise damaged(location, f"{part}{error}") from error


def _local(path: str) -> h5py.File:
    """Locks fail on many cluster file systems, and a changed source is noticed anyway.

    But HDF5 opens a file again in one process only with the settings that it is open with.
    """
    import h5py

    for locking in (False, None, True, "best-effort"):
        for swmr in (False, True):
            try:
                return h5py.File(path, "r", locking=locking, swmr=swmr)
            except OSError as error:
                if "locking" not in str(error) and "SWMR" not in str(error):
                    raise
    return h5py.File(path, "r", locking=False)


@dataclass(frozen=True)
class Hdf5Values:
    """One variable. See `Pixels`."""

    location: str = field(repr=False)
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    needs_plugin: bool
    remote: Remote | None

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        if self.needs_plugin:
            _load_plugins(self.location)
        spans = [range(*span.indices(n)) for span, n in zip(key, self.shape, strict=True)]
        where = ", ".join(f"{span.start}:{span.stop}" for span in spans)
        with _opened(self.location, self.remote, f"{self.path[1:]}[{where}]: ") as file:
            stored, is_text = file[self.path], self.dtype.kind == "T"
            values = np.asarray((stored.asstr(errors="replace") if is_text else stored)[key])
            # Along an unlimited axis, a variable may have been written less far than others.
            lacking = [(0, len(span) - n) for span, n in zip(spans, values.shape, strict=True)]
            if any(count for _, count in lacking):
                values = np.pad(
                    values, lacking, constant_values="" if is_text else stored.fillvalue
                )
        return values.astype(self.dtype, copy=False)


def _load_plugins(location: str) -> None:
    try:
        import hdf5plugin  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{redact(location)} is compressed with an HDF5 filter that is not built in. "
            "Run: pip install hdf5plugin"
        ) from error


@dataclass(frozen=True)
class Hdf5File:
    dataset: Dataset
    is_netcdf: bool
    left_out: list[LeftOut]
    members: list[str]
    """Other files that links and virtual datasets take values from."""


def read_file(location: str, storage_options: StorageOptions) -> Hdf5File:
    require("h5netcdf", "hdf5", _PURPOSE)
    remote = Remote.at(location, storage_options) if is_url(location) else None
    variables, groups, odd, broken, members = {}, {}, [], [], set()
    with _opened(location, remote) as file:
        found = dict(_walk(file, "", ()))
        arrays = {path for path, node in found.items() if hasattr(node, "dtype")}
        is_netcdf = "_NCProperties" in file.attrs or any(
            getattr(a, "is_scale", 0) for a in found.values()
        )
        grids = _netcdf_grids(file) if is_netcdf else {}
        unnamed: dict[tuple[int, int], str] = {}
        for path, node in {"": file, **found}.items():
            if node is None:
                broken.append(path)
            elif path not in arrays:
                groups[path] = _attributes(node)
            elif _BARE_DIMENSION not in str(node.attrs.get("NAME")):
                members |= _members(node, location, remote)
                name = path.replace(_RENAMED, "")
                dims, shape = grids.get(name) or (_made_up(node.shape or (), unnamed), node.shape)
                if values := _values(path, node, shape, location, remote):
                    variables[name] = _variable(name, dims, values, node)
                else:
                    odd.append(name)
    left_out = [
        LeftOut(odd, "Zarr has no type for compound, ragged or empty values. Keep the source."),
        LeftOut(broken, "They are links that lead nowhere. Put the linked files beside this one."),
    ]
    return Hdf5File(Dataset(variables, groups), is_netcdf, left_out, sorted(members - {location}))


def _walk(
    group: h5py.Group, home: str, above: tuple[h5py.Group, ...]
) -> Iterator[tuple[str, h5py.Group | h5py.Dataset | None]]:
    """Groups and datasets by path, parents first; None for a link that leads nowhere."""
    import h5py

    if len(above) > _MAX_DEPTH:
        raise ValueError(f"its groups are nested deeper than the limit of {_MAX_DEPTH}")
    for name in group:
        is_link = not isinstance(group.get(name, getlink=True), h5py.HardLink)
        path, node = f"{home}/{name}".lstrip("/"), group.get(name) if is_link else group[name]
        if isinstance(node, h5py.Group):
            if node not in (*above, group):
                yield path, node
                yield from _walk(node, path, (*above, group))
        elif not isinstance(node, h5py.Datatype):
            yield path, node


def _netcdf_grids(file: h5py.File) -> dict[str, tuple[tuple[str, ...], tuple[int, ...]]]:
    """Dimensions and shape by path. An unlimited axis is as long as its longest variable."""
    import h5netcdf

    grids = {}
    # HDF5 allows dimension scales that netCDF does not, such as on some axes only.
    faults = (ValueError, KeyError, RecursionError)
    with warnings.catch_warnings(), contextlib.suppress(*faults):
        warnings.simplefilter("ignore", UserWarning)
        with h5netcdf.File(file, "r", phony_dims="sort") as root:
            groups = [root]
            for group in groups:
                groups += group.groups.values()
                for name, entry in group.variables.items():
                    with contextlib.suppress(*faults):
                        grid = tuple(entry.dimensions), tuple(map(int, entry.shape))
                        grids[f"{group.name}/{name}".lstrip("/")] = grid
    return grids


def _made_up(shape: tuple[int, ...], names: dict[tuple[int, int], str]) -> tuple[str, ...]:
    """Axes of one length share a name, unless they are of one array."""
    keys = ((length, shape[:axis].count(length)) for axis, length in enumerate(shape))
    return tuple(names.setdefault(key, f"dim_{len(names)}") for key in keys)


def _members(stored: h5py.Dataset, location: str, remote: Remote | None) -> set[str]:
    """HDF5 reads a part of a virtual dataset whose file is missing as fill values."""
    if remote and (stored.is_virtual or stored.external):
        raise InputError(
            f"{redact(location)} takes {stored.name} from other files. Download them together."
        )
    if remote:
        return set()
    home = os.path.abspath(stored.file.filename)
    names = {part.file_name for part in stored.virtual_sources()} if stored.is_virtual else set()
    found = {home}
    for name in (names | {part[0] for part in stored.external or ()}) - {"."}:
        tried = [os.path.join(os.path.dirname(home), n) for n in (name, os.path.basename(name))]
        if (path := next(filter(os.path.isfile, [*tried, name]), None)) is None:
            raise SourceNotFoundError(
                f"{location} takes {stored.name} from {name}, which is missing. Put it back."
            )
        found.add(os.path.abspath(path))
    return found


def _attributes(node: h5py.Group | h5py.Dataset) -> dict[str, object]:
    import h5py

    is_scale = getattr(node, "is_scale", False)
    hidden = _BOOKKEEPING if is_scale else _BOOKKEEPING - {"CLASS", "NAME"}
    attributes = {}
    for name in node.attrs:
        if name not in hidden:
            value = node.attrs[name]
            is_one = isinstance(value, np.ndarray) and value.shape == (1,)
            attributes[name] = (
                "" if isinstance(value, h5py.Empty) else value[0] if is_one else value
            )
    return safe_attributes(attributes)


def _values(
    path: str, stored: h5py.Dataset, shape: tuple[int, ...], location: str, remote: Remote | None
) -> Hdf5Values | None:
    import h5py

    is_text = stored.dtype.kind == "O" and h5py.check_string_dtype(stored.dtype)
    if stored.shape is None or not (is_text or stored.dtype.kind in "biufcS"):
        return None
    dtype = np.dtypes.StringDType() if is_text else np.dtype(stored.dtype.str).newbyteorder("=")
    if stored.chunks:
        check_chunk_fits(f"{redact(location)} ({path})", stored.chunks, dtype.itemsize)
    chunks = stored.chunks or (1,) * len(shape[:-1]) + shape[-1:]
    pipeline = stored.id.get_create_plist()
    filters = {pipeline.get_filter(number)[0] for number in range(pipeline.get_nfilters())}
    needs_plugin = any(code >= h5py.h5z.FILTER_RESERVED for code in filters - {h5py.h5z.FILTER_LZF})
    if needs_plugin:
        _load_plugins(location)
    return Hdf5Values(location, f"/{path}", shape, dtype, chunks, needs_plugin, remote)


def _variable(
    path: str, dims: tuple[str, ...], values: Hdf5Values, stored: h5py.Dataset
) -> Variable:
    import h5py

    attributes = _attributes(stored)
    if classes := h5py.check_enum_dtype(stored.dtype):
        attributes.setdefault("flag_values", json_safe(list(classes.values())))
        attributes.setdefault("flag_meanings", " ".join(n.replace(" ", "_") for n in classes))
    fill_value = held(attributes.pop("_FillValue", None), values.dtype)
    return Variable(path, dims, values, attributes, fill_value)

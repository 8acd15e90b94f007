"""netCDF-4: h5netcdf tells the structure, and h5py reads the values."""

import contextlib
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError, T2ffError
from t2ff_dask.formats.cf._model import Dataset, Variable, held, json_safe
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

_PURPOSE = "Reading netCDF-4"
_RENAMED = "_nc4_non_coord_"  # starts a variable that only shares its name with a dimension


@contextlib.contextmanager
def _opened(location: str, remote: Remote | None, part: str = "") -> Iterator[Any]:
    h5py = require("h5py", "geo", _PURPOSE)
    with storage_faults() as faults:
        target = RemoteFile(remote, faults) if remote else location
        try:
            # Locks fail on many cluster file systems, and a changed source is noticed anyway.
            with h5py.File(target, "r", **({} if remote else {"locking": False})) as file:
                yield file
        except (OSError, RuntimeError, KeyError, ValueError) as error:
            # h5py's frames hold HDF5 objects that refer to `target`. If the error outlived the
            # interpreter, HDF5 would crash in freeing them.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, T2ffError) or getattr(error, "errno", None):
                raise
            raise damaged(location, f"{part}{error}") from error


@dataclass(frozen=True)
class Hdf5Values:
    """One variable. See `Pixels`."""

    location: str = field(repr=False)
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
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


def read_dataset(location: str, storage_options: StorageOptions) -> tuple[Dataset, list[str]]:
    """The dataset, and a note on each variable that Zarr cannot hold."""
    h5netcdf = require("h5netcdf", "geo", _PURPOSE)
    variables, groups, notes = {}, {}, []
    remote = Remote.at(location, storage_options) if is_url(location) else None
    with _opened(location, remote) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        with h5netcdf.File(file, "r", phony_dims="sort") as root:
            for group in _groups(root):
                home = group.name.strip("/")
                groups[home] = json_safe(dict(group.attrs))
                for name, entry in group.variables.items():
                    path = f"{home}/{name}".lstrip("/")
                    renamed = f"{_RENAMED}{name}"
                    stored = file[group.name][renamed if renamed in file[group.name] else name]
                    if found := _variable(path, entry, stored, location, remote):
                        variables[path] = found
                    else:
                        notes.append(f"{path} is left out: Zarr has no type like {stored.dtype}.")
    return Dataset(variables, groups), notes


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _variable(
    path: str, entry: Any, stored: Any, location: str, remote: Remote | None
) -> Variable | None:
    import h5py

    is_text = stored.dtype.kind == "O" and h5py.check_string_dtype(stored.dtype)
    if stored.shape is None or not (is_text or stored.dtype.kind in "biufcS"):
        return None
    dtype = np.dtypes.StringDType() if is_text else np.dtype(stored.dtype.str).newbyteorder("=")
    shape = tuple(map(int, entry.shape))
    if stored.chunks:
        check_chunk_fits(f"{redact(location)} ({path})", stored.chunks, dtype.itemsize)
    chunks = stored.chunks or (1,) * len(shape[:-1]) + shape[-1:]
    pipeline = stored.id.get_create_plist()
    filters = {pipeline.get_filter(number)[0] for number in range(pipeline.get_nfilters())}
    needs_plugin = any(code >= h5py.h5z.FILTER_RESERVED for code in filters - {h5py.h5z.FILTER_LZF})
    if needs_plugin:
        _load_plugins(location)
    attributes = json_safe(dict(entry.attrs))
    if classes := h5py.check_enum_dtype(stored.dtype):
        attributes.setdefault("flag_values", json_safe(list(classes.values())))
        attributes.setdefault("flag_meanings", " ".join(n.replace(" ", "_") for n in classes))
    fill_value = held(attributes.pop("_FillValue", None), dtype)
    values = Hdf5Values(location, stored.name, shape, dtype, chunks, needs_plugin, remote)
    return Variable(path, tuple(entry.dimensions), values, attributes, fill_value)

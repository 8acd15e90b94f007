"""A folder or glob of TIFF or PNG files, read as one stack in natural order."""

import itertools
import posixpath
import re
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats.arrays import PortablePixels
from t2ff_dask.formats.model import Image, Pixels, Selection, Source, named_axis
from t2ff_dask.formats.plain import _png
from t2ff_dask.formats.plain._zarr import may_be_zarr
from t2ff_dask.formats.storage import filesystem, fingerprint, is_url, is_web, redact
from t2ff_dask.formats.tiff import tiff_reader

_SUFFIXES = (".tif", ".tiff", ".png")


def claims(location: str, storage_options: Mapping[str, Any] | None) -> bool:
    fs, path = filesystem(location, storage_options)
    if is_web(location) or fs.isfile(path):
        return False
    if fs.isdir(path):
        return not may_be_zarr(location, storage_options)
    return any(wildcard in path for wildcard in "*?[")


def read(location: str, selection: Selection, storage_options: Mapping[str, Any] | None) -> Source:
    options = dict(storage_options or {})
    files = _list_planes(location, options)
    if not selection.stack:
        raise InputError(
            f"{redact(location)} stands for {len(files)} image file(s). Add --stack (stack=True) "
            "to read them as one stack, or name the files to filter each by itself."
        )
    module = _png if _png.claims(files[0], options) else tiff_reader
    first = module.read(files[0], selection, options)
    series = selection.series
    reader = StackReader(location, series, options)
    for index in range(len(files)):
        reader.plane(index)  # a damaged file stops the job before it starts
    stamp = fingerprint(files, options)
    reopen = partial(StackReader, location, series, options)
    image = _stacked(
        first.images[0], PortablePixels.of(reader, (location, str(series), stamp), reopen)
    )
    [description] = first.metadata
    names = [_name(file) for file in files]
    axes = [replace(a, name=dim) for a, dim in zip(description.axes, image.dims[1:], strict=True)]
    original = {key: value for key, value in description.original.items() if key != "ome_image"}
    description = replace(
        description,
        axes=(named_axis(image.dims[0]), *axes),
        original=original | {"plane_files": names},
        samples=None if description.samples is None else description.samples + 1,
    )
    notes = (*_notes(names, image.dims[0], original), *first.notes)
    kind = f"stack of {first.format} files"
    return Source(
        location, kind, "microscopy", (image,), stamp, notes, (description,), options, tuple(files)
    )


class StackReader:
    """Reads across the files, opening each when it is first needed."""

    def __init__(self, location: str, series: int | str | None, options: dict[str, Any]) -> None:
        self._files, self._series, self._options = _list_planes(location, options), series, options
        self._lock = threading.Lock()
        first = self._open(self._files[0])
        self._planes = {0: first}
        self.shape = (len(self._files), *first.shape)
        self.chunks = (1, *first.chunks)
        self.dtype = first.dtype
        self.cache_bytes = 2 * getattr(first, "cache_bytes", 0)

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        spans = [range(*part.indices(n)) for part, n in zip(key, self.shape, strict=True)]
        out = np.empty([len(span) for span in spans], self.dtype)
        for position, index in enumerate(spans[0]):
            out[position] = self.plane(index)[key[1:]]
        return out

    def plane(self, index: int) -> Pixels:
        with self._lock:
            if index not in self._planes:
                self._planes[index] = self._open(self._files[index])
        plane = self._planes[index]
        if (plane.shape, plane.dtype) != (self.shape[1:], self.dtype):
            raise InputError(
                f"{redact(self._files[index])} is {plane.shape} {plane.dtype}, but "
                f"{_name(self._files[0])} is {self.shape[1:]} {self.dtype}. "
                "Use a glob that matches only the planes of one stack."
            )
        return plane

    def _open(self, file: str) -> Pixels:
        if _png.claims(file, self._options):
            return _png.PngReader(file, self._options)
        reader = tiff_reader.open_reader(file, self._series, self._options)
        if any(page.location != file for page in reader.pages):
            raise InputError(
                f"{redact(file)} is one part of a multi-file image. "
                "Give that file alone, without --stack: its metadata finds the other parts."
            )
        return reader


def _list_planes(location: str, storage_options: Mapping[str, Any]) -> list[str]:
    fs, path = filesystem(location, storage_options)
    paths = fs.ls(path, detail=False) if fs.isdir(path) else fs.glob(path)
    planes = [p for p in paths if p.lower().endswith(_SUFFIXES) and not _name(p).startswith(".")]
    if not planes:
        error = InputError if fs.isdir(path) else SourceNotFoundError
        raise error(
            f"{redact(location)} is no Zarr store and has no TIFF or PNG files. Check the path."
        )
    planes.sort(key=_natural_key)
    return [fs.unstrip_protocol(plane) if is_url(location) else plane for plane in planes]


def _name(path: str) -> str:
    return posixpath.basename(path)


def _natural_key(path: str) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", posixpath.splitext(path)[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def _stacked(plane: Image, pixels: Pixels) -> Image:
    """`plane` with a new first axis."""
    leading = next((name for name in "zt" if name not in plane.dims), "dim_0")
    dims = [f"dim_{i}" if dim.startswith("dim_") else dim for i, dim in enumerate(plane.dims, 1)]
    return replace(
        plane,
        name="image",
        pixels=pixels,
        dims=(leading, *dims),
        image_axes=plane.image_axes and (plane.image_axes[0] + 1, plane.image_axes[1] + 1),
        alpha=plane.alpha and (plane.alpha[0] + 1, plane.alpha[1]),
    )


def _notes(names: Sequence[str], axis: str, original: Mapping[str, Any]) -> list[str]:
    notes = [f"Stacked {len(names)} files along {axis}, from {names[0]} to {names[-1]}."]
    if gap := _first_gap(names):
        notes.append(f"The numbering jumps from {gap[0]} to {gap[1]}: is a plane missing?")
    if "GeoKeyDirectoryTag" in original.get("tiff_tags", {}):
        notes.append("The stack is not georeferenced. Filter the files one by one to keep that.")
    return notes


def _first_gap(names: Sequence[str]) -> tuple[str, str] | None:
    """Two neighbours further apart than the others, where names differ in just one number."""
    keys = [_natural_key(name)[0] for name in names]
    varying = [column for column in itertools.zip_longest(*keys) if len(set(column)) > 1]
    if len(varying) != 1 or not all(isinstance(number, int) for number in varying[0]):
        return None
    steps = np.diff(np.array(varying[0], object)).tolist()
    return next(((names[i], names[i + 1]) for i, s in enumerate(steps) if s > min(steps)), None)

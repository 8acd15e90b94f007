"""A folder or glob of TIFF, PNG, JPEG or .npy files, read as one stack in natural order."""

import itertools
import posixpath
import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats.arrays import PortablePixels
from t2ff_dask.formats.model import (
    Description,
    Image,
    Inventory,
    LeftOut,
    Pixels,
    Reader,
    Selection,
    Source,
    named_axis,
    plane_of,
)
from t2ff_dask.formats.plain import _jpeg, _npy, _png
from t2ff_dask.formats.plain._zarr import may_be_zarr
from t2ff_dask.formats.storage import (
    StorageOptions,
    Store,
    fingerprint,
    is_web,
    matching,
    redact,
)
from t2ff_dask.formats.tiff import OutsideOverlay, tiff_reader
from t2ff_dask.support import counted

# A folder gives the first of these groups that it has: JPEGs beside TIFFs are mostly previews.
_SUFFIXES = ((".tif", ".tiff", *_png.SUFFIXES), _npy.SUFFIXES, _jpeg.SUFFIXES)


class _PlaneFormat(Reader, Protocol):
    def open_reader(
        self, location: str, selection: Selection, storage_options: StorageOptions
    ) -> Pixels: ...


def claims(location: str, storage_options: StorageOptions) -> bool:
    store = Store(location, storage_options)
    if is_web(location) or store.is_file():
        return False
    if store.is_folder():
        return not may_be_zarr(location, storage_options)
    return any(wildcard in location for wildcard in "*?[")


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    options = dict(storage_options or {})
    files, others = _list_planes(location, options)
    if not selection.stack:
        raise InputError(
            f"{redact(location)} stands for {len(files)} image file(s). Add --stack (stack=True) "
            "to read them as one stack, or name the files to filter each by itself."
        )
    # --axes counts the axis that stacking adds.
    axes = [
        axis - 1 if isinstance(axis, int) and axis > 0 else axis for axis in selection.axes or ()
    ]
    selection = replace(selection, axes=tuple(axes) if 0 not in (selection.axes or (0,)) else None)
    first = _format_of(files[0], options).read(files[0], selection, options)
    reader = StackReader(location, selection, options)
    planes = [reader.plane(index) for index in range(len(files))]  # damage stops the job here
    stamp = fingerprint(files, options)
    key = (location, str(selection.series), stamp)
    pixels = PortablePixels.of(reader, key, partial(StackReader, location, selection, options))
    image, names = _stacked(first.images[0], pixels), [_name(file) for file in files]
    description = _stacked_description(first.metadata[0], image.dims, names)
    left_out = LeftOut(list(map(_name, others)), "They are no planes of this stack.")
    return replace(
        first,
        location=location,
        format=f"stack of {first.format} files",
        family="microscopy",
        images=(image,),
        fingerprint=stamp,
        notes=(*_notes(names, image.dims[0], description), *first.notes),
        metadata=(description,),
        parts=tuple(files),
        warnings=(*first.warnings, *_losses(names[1:], planes[1:])),
        inventory=(
            *first.inventory,
            Inventory("files", len(files) + len(others), len(files), left_out=[left_out]),
        ),
    )


def _format_of(file: str, options: StorageOptions) -> _PlaneFormat:
    others: tuple[_PlaneFormat, ...] = (_png, _jpeg, _npy)
    by_name: _PlaneFormat = _jpeg if file.lower().endswith(_jpeg.SUFFIXES) else tiff_reader
    return next((module for module in others if module.claims(file, options)), by_name)


def _losses(names: Sequence[str], planes: Sequence[Pixels]) -> list[str]:
    """The first file speaks for itself."""
    lossy = [n for n, each in zip(names, planes, strict=True) if getattr(each, "has_more", False)]
    warning = f"Further pictures in {counted(len(lossy), 'more file')} are left out"
    return [f"{warning}, first in {lossy[0]}."] if lossy else []


class StackReader:
    """Reads across the files, opening each when it is first needed."""

    def __init__(self, location: str, selection: Selection, options: StorageOptions) -> None:
        self._files, _ = _list_planes(location, options)
        self._selection, self._options = selection, options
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
        reader = _format_of(file, self._options).open_reader(file, self._selection, self._options)
        if any(page.location != file for page in getattr(reader, "pages", ())):
            raise InputError(
                f"{redact(file)} is one part of a multi-file image. "
                "Give that file alone, without --stack: its metadata finds the other parts."
            )
        return reader


def _list_planes(location: str, storage_options: StorageOptions) -> tuple[list[str], list[str]]:
    """The planes in natural order, and whatever else the folder or pattern holds."""
    folder = Store(location, storage_options)
    if is_folder := folder.is_folder():
        paths = [folder.child(name).location for name in folder.names()]
    else:
        paths = matching(location, storage_options)
    paths = [path for path in paths if not _name(path).startswith(".")]
    for suffixes in _SUFFIXES:
        if planes := {path for path in paths if _name(path).lower().endswith(suffixes)}:
            return sorted(planes, key=_natural_key), [p for p in paths if p not in planes]
    raise (InputError if is_folder else SourceNotFoundError)(
        f"{redact(location)} is no Zarr store and has no TIFF, PNG, JPEG or .npy files. "
        "Check the path."
    )


def _name(path: str) -> str:
    return Store(path).name


def _natural_key(path: str) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", posixpath.splitext(path)[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def _stacked(plane: Image, pixels: Pixels) -> Image:
    """`plane` with a new first axis."""
    leading = next((name for name in "zt" if name not in plane.dims), "dim_0")
    dims = [f"dim_{i}" if dim.startswith("dim_") else dim for i, dim in enumerate(plane.dims, 1)]
    if plane.image_axes is None and len(dims) > 1:
        dims[-2:] = "yx"
    return replace(
        plane,
        name="image",
        pixels=pixels,
        valid=replace(plane.valid, pixels=pixels)
        if isinstance(plane.valid, OutsideOverlay)
        else None,
        dims=(leading, *dims),
        image_axes=plane_of((leading, *dims)),
        alpha=plane.alpha and (plane.alpha[0] + 1, plane.alpha[1]),
    )


def _stacked_description(plane: Description, dims: Sequence[str], names: list[str]) -> Description:
    axes = [replace(axis, name=dim) for axis, dim in zip(plane.axes, dims[1:], strict=True)]
    original = {key: value for key, value in plane.original.items() if key != "ome_image"}
    return replace(
        plane,
        axes=(named_axis(dims[0]), *axes),
        original=original | {"plane_files": names},
        samples=None if plane.samples is None else plane.samples + 1,
    )


def _notes(names: Sequence[str], axis: str, description: Description) -> list[str]:
    notes = [f"Stacked {len(names)} files along {axis}, from {names[0]} to {names[-1]}."]
    if gap := _first_gap(names):
        notes.append(f"The numbering jumps from {gap[0]} to {gap[1]}: is a plane missing?")
    tags = description.original.get("tiff_tags")
    if isinstance(tags, dict) and "GeoKeyDirectoryTag" in tags:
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

"""Micro-Manager's NDTiff folders, through ndstorage. Each stage position is a series."""

from __future__ import annotations

import itertools
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import RawPixels, StoredFile
from t2ff_dask.formats.instruments._format import (
    Acquisition,
    Format,
    centred,
    choose,
    unsupported,
)
from t2ff_dask.formats.instruments._frames import Box, Frames
from t2ff_dask.formats.model import Axis, Channel, Inventory, Selection, finite, named_axis
from t2ff_dask.formats.storage import StorageOptions, Store, damaged, is_web, redact
from t2ff_dask.support import counted

if TYPE_CHECKING:
    from ndstorage.ndtiff_index import NDTiffIndexEntry

Step = int | str
Place = frozenset[tuple[str, Step]]

_INDEX = "NDTiff.index"
_FOLDERS = ("", "Full resolution/")
_NAMES = {"time": "t", "channel": "c", "z": "z"}
_GREY_BYTES, _RGB_BYTES = 0, 2  # all other pixel types take 16 bits


def _home(location: str, storage_options: StorageOptions) -> str | None:
    """The folder that holds the index."""
    store = Store(location, storage_options)
    if is_web(location) or location.lower().endswith(".zarr") or not store.is_folder():
        return None
    return next((f"{location}/{name}" for name in _FOLDERS if store.is_file(name + _INDEX)), None)


def _claims(location: str, storage_options: StorageOptions) -> bool:
    return _home(location, storage_options) is not None


def _open(location: str, selection: Selection, storage_options: StorageOptions) -> Acquisition:
    home = _home(location, storage_options) or f"{location}/"
    index = _read_index(StoredFile(home + _INDEX, storage_options))
    files = _files(home, index, storage_options)
    pages, summary = _survey(list(files.values()))
    positions = list(dict.fromkeys(dict(place).get("position", "") for place in index))
    number, account = choose(list(map(str, positions)), selection, "positions")
    planes = {
        frozenset(item for item in place if item[0] != "position"): entry
        for place, entry in index.items()
        if dict(place).get("position", "") == positions[number]
    }
    steps, first = _steps(list(planes)), next(iter(planes.values()))
    frames = _frames(planes, steps, files, location)
    frame, counts = next(iter(frames.values())), [len(values) for values in steps.values()]
    pixels = Frames(counts, frame.shape, frame.dtype, partial(_part, frames), frame.chunks)
    valid, said = None, []
    if missing := math.prod(counts) - len(frames):
        is_there = partial(_is_acquired, frozenset(frames))
        valid = Frames(counts, [1] * len(frame.shape), np.dtype("u1"), is_there)
        said.append(
            f"Nothing was acquired for {counted(missing, 'plane')}. The output has zeros there."
        )
    with files[first.filename].opened() as handle:
        handle.seek(first.metadata_offset)
        tags = json.loads(handle.read(first.metadata_length) or "{}")
    names = [*(_NAMES.get(name, name) for name in steps), "y", "x", "s"]
    sizes = zip(itertools.compress(names, pixels.kept), pixels.shape, strict=True)
    return Acquisition(
        "image" if len(positions) == 1 else f"position {positions[number]}",
        pixels,
        [_axis(name, length, {**summary, **tags}) for name, length in sizes],
        [Channel(str(name)) for name in steps.get("channel", ())],
        {"ndtiff": {"summary": summary, "first_plane": tags, "axes": steps}},
        valid=valid,
        inventory=[account, Inventory("pages", pages, filtered=len(index))],
        warnings=said,
        parts=[home + name for name in (_INDEX, *files)],
    )


def _read_index(file: StoredFile) -> dict[Place, NDTiffIndexEntry]:
    """Not through the library's `Dataset`, which prints, and keeps every file open."""
    from ndstorage.ndtiff_index import read_ndtiff_index

    with file.opened() as handle, warnings.catch_warnings(action="ignore", category=UserWarning):
        index = read_ndtiff_index(handle.read(), verbose=False)
    if not index:
        raise damaged(file.location, "it lists no image")
    return index


def _files(
    home: str, index: Mapping[Place, NDTiffIndexEntry], options: StorageOptions
) -> dict[str, StoredFile]:
    """Every TIFF of the folder, as an index that was cut short lacks the last ones."""
    present = sorted(n for n in Store(home.rstrip("/"), options).names() if n.endswith(".tif"))
    used = {entry.filename for entry in index.values()}
    if absent := used.difference(present):
        raise InputError(f"{redact(home + min(absent))} is missing. Copy the whole folder again.")
    kept = [name for name in present if name in used or "NDTiffStack" in name]
    files = {name: StoredFile(home + name, options) for name in kept}
    for entry in index.values():
        files[entry.filename].check_holds(entry.metadata_offset + entry.metadata_length)
    return files


def _survey(files: Sequence[StoredFile]) -> tuple[int, dict[str, object]]:
    """How many pages the files hold, and the acquisition's summary."""
    import tifffile

    pages = 0
    summary: dict[str, object] = {}
    for file in files:
        with file.opened() as handle, tifffile.TiffFile(handle, name="stack.tif") as tiff:
            pages += len(tiff.pages)
            summary = summary or tifffile.read_micromanager_metadata(handle).get("Summary", {})
    return pages, summary


def _steps(places: Sequence[Place]) -> dict[str, list[Step]]:
    """The values of each axis: numbers in order, names as they were acquired."""
    seen: dict[str, dict[Step, None]] = {}
    for name, value in itertools.chain.from_iterable(map(sorted, places)):
        seen.setdefault(name, {})[value] = None
    order = [*sorted(set(seen) - set(_NAMES)), *(name for name in _NAMES if name in seen)]
    return {
        name: sorted(seen[name]) if all(isinstance(v, int) for v in seen[name]) else [*seen[name]]
        for name in order
    }


def _frames(
    planes: Mapping[Place, NDTiffIndexEntry],
    steps: Mapping[str, Sequence[Step]],
    files: Mapping[str, StoredFile],
    location: str,
) -> dict[tuple[int, ...], RawPixels]:
    kinds = {(e.image_height, e.image_width, e.pixel_type) for e in planes.values()}
    if len(kinds) > 1 or any(len(place) != len(steps) for place in planes):
        what = "holds images of different sizes, types or axes"
        raise unsupported(location, what, "Read them with ndstorage, and call t2ff.denoise on each")
    [(height, width, kind)] = kinds
    shape = (height, width, 3) if kind == _RGB_BYTES else (height, width)
    dtype = np.dtype("u1" if kind in (_GREY_BYTES, _RGB_BYTES) else "<u2")
    numbers = {name: {value: n for n, value in enumerate(values)} for name, values in steps.items()}
    return {
        tuple(numbers[name][dict(place)[name]] for name in steps): RawPixels(
            files[entry.filename], shape, dtype, entry.pix_offset
        )
        for place, entry in planes.items()
    }


def _part(
    frames: Mapping[tuple[int, ...], RawPixels], index: tuple[int, ...], box: Box
) -> np.ndarray:
    return frames[index][box] if index in frames else np.zeros((), np.uint8)


def _is_acquired(
    acquired: frozenset[tuple[int, ...]], index: tuple[int, ...], box: Box
) -> np.ndarray:
    return np.array(index in acquired)


def _axis(name: str, length: int, tags: Mapping[str, object]) -> Axis:
    def number(*keys: str) -> float | None:
        return next(filter(None, (finite(tags.get(key)) for key in keys)), None)

    if name in ("y", "x"):
        axis = named_axis(name, number("PixelSizeUm", "PixelSize_um"), "µm")
        stage = number(f"{name.upper()}PositionUm", f"{name.upper()}Position_um_Intended")
        return centred(axis, stage, length)
    if name == "t":
        return named_axis(name, (number("Interval_ms") or 0) / 1000, "s")
    return named_axis(name, number("z-step_um") if name == "z" else None, "µm")


FORMAT = Format("NDTiff", "ndstorage", "ndtiff", _claims, _open)

"""Nikon ND2, through nd2. Each stage position is a series."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import warnings
import weakref
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import MIN_BYTES, SEGMENTS, RawPixels, StoredFile
from t2ff_dask.formats.instruments._format import (
    Acquisition,
    Format,
    centred,
    choose,
    starts_with,
    unsupported,
)
from t2ff_dask.formats.instruments._frames import Box, Frames
from t2ff_dask.formats.model import Axis, Channel, Inventory, Selection, finite, named_axis
from t2ff_dask.formats.storage import StorageOptions, damaged, redact

if TYPE_CHECKING:
    import nd2

_SIGNATURE = b"\xda\xce\xbe\n"
_JPEG_2000 = b"\0\0\0\x0cjP  "  # in which files from before 2012 are wrapped
_IN_FRAME = "CYXS"


def _claims(location: str, storage_options: StorageOptions) -> bool:
    if location.lower().endswith(".nd2") and starts_with(_JPEG_2000, location, storage_options):
        return True
    return starts_with(_SIGNATURE, location, storage_options)


def _open(location: str, selection: Selection, storage_options: StorageOptions) -> Acquisition:
    import nd2

    file = StoredFile(location, storage_options)
    with file.opened() as handle, nd2.ND2File(handle) as opened:
        if opened.attributes.compressionType == "lossy":
            raise unsupported(location, "is compressed with loss", "Export it from NIS-Elements")
        loops = {name: n for name, n in opened.sizes.items() if name not in _IN_FRAME}
        points = _positions(opened)
        names = [point.name or "" for point in points] or [""]
        position, positions = choose(names, selection, "positions")
        reader = _FrameReader(file, opened, loops, position)
        held, declared = reader.held, math.prod(loops.values())
        counts, frames = _counts(reader, loops, held, selection, location)
        pixels = Frames(
            counts, reader.shape, opened.dtype, reader, reader.chunks, reader.cache_bytes
        )
        letters = [name for name in loops if name != "P"] + reader.letters
        letters = list(itertools.compress(letters, pixels.kept))
        stage = points[position] if points else _only_position(opened, held >= declared)
        axes = _axes(opened, dict(zip(letters, pixels.shape, strict=True)), stage)
        said = list(_losses(opened))
        if frames:
            said.append(frames)
        return Acquisition(
            names[position] or "image",
            pixels,
            axes,
            [
                Channel(c.channel.name, c.channel.color.as_hex()[1:].upper())
                for c in _channels(opened)
            ],
            {"nd2": _metadata(opened)},
            inventory=[positions, Inventory("frames", held, filtered=min(held, declared))],
            warnings=said,
        )


def _channels(opened: nd2.ND2File) -> list[nd2.structures.Channel]:
    return opened.metadata.channels or []


def _positions(opened: nd2.ND2File) -> list[nd2.structures.Position]:
    loops = (loop.parameters.points for loop in opened.experiment if loop.type == "XYPosLoop")
    return next(loops, [])


def _only_position(opened: nd2.ND2File, is_whole: bool) -> nd2.structures.Position | None:
    if opened.is_legacy or not is_whole:
        return None
    # The library gives it only together with frame times, which some files lack.
    with contextlib.suppress(IndexError), warnings.catch_warnings(action="ignore"):
        return getattr(opened.frame_metadata(0), "channels", [])[0].position
    return None


def _counts(
    reader: _FrameReader, loops: dict[str, int], held: int, selection: Selection, location: str
) -> tuple[list[int], str]:
    """The lengths of the loops but positions, and a warning if they are cut to what was acquired.

    The library would give zeros for the frames that a stopped acquisition lacks.
    """
    counts = [n for name, n in loops.items() if name != "P"]
    last = [n - 1 for n in counts]
    if reader.number(tuple(last)) < held:
        return counts, ""
    stopped = f"holds {held:,} of the {math.prod(loops.values()):,} frames that it declares"
    whole = 0
    while counts and reader.number((whole, *last[1:])) < held:
        whole += 1
    if not whole:
        raise unsupported(location, stopped, "The acquisition stopped before this series was whole")
    if not selection.partial:
        raise InputError(
            f"{redact(location)} {stopped}: the acquisition was stopped. "
            "Add --partial (partial=True) to take those that exist."
        )
    name = next(name for name in loops if name != "P").lower()
    return [whole, *counts[1:]], f"The file {stopped}. Took the {whole:,} whole steps of {name}."


class _FrameReader:
    """Boxes of the frames of one position, as (channel, y, x, sample) less the unused axes."""

    def __init__(
        self, file: StoredFile, opened: nd2.ND2File, loops: dict[str, int], position: int
    ) -> None:
        self._file, self._loops, self._position = file, loops, position
        found, self._dtype = opened.attributes, opened.dtype
        samples, size = opened.sizes.get("S", 1), self._dtype.itemsize
        shape = found.componentCount // samples, found.heightPx, found.widthPx or 1, samples
        pixel = found.componentCount * size
        strides = samples * size, found.widthBytes or shape[2] * pixel, pixel, size
        used = [shape[0] > 1, True, True, samples > 1]
        self.letters, self.shape, self._strides = (
            list(itertools.compress(_IN_FRAME, used)),
            list(itertools.compress(shape, used)),
            list(itertools.compress(strides, used)),
        )
        # The library reads whole frames, or keeps a map of the file, and a frame can be gigabytes.
        self._offsets: dict[int, int] | None = getattr(opened._rdr, "_frame_offsets", None)
        self.held = found.sequenceCount if self._offsets is None else len(self._offsets)
        self._is_raw = self._offsets is not None and found.compressionType != "lossless"
        self.chunks = self._raw(0).chunks if self._is_raw else self.shape
        self.cache_bytes = 0 if self._is_raw else max(MIN_BYTES, 2 * math.prod(shape) * size)
        self._owner = SEGMENTS.new_owner()
        weakref.finalize(self, SEGMENTS.forget, self._owner)

    def number(self, index: tuple[int, ...]) -> int:
        number, steps = 0, iter(index)
        for name, length in self._loops.items():
            number = number * length + (self._position if name == "P" else next(steps))
        return number

    def __call__(self, index: tuple[int, ...], box: Box) -> np.ndarray:
        number = self.number(index)
        if self._is_raw:
            return self._raw(number)[box]
        [(_, frame)] = SEGMENTS.fetch(self._owner, [number], self._decoded, self.cache_bytes)
        return frame[box]

    def _offset(self, number: int) -> int:
        if self._offsets is not None and number not in self._offsets:
            raise damaged(self._file.location, f"frame {number} is missing")
        return self._offsets[number] if self._offsets else 0

    def _raw(self, number: int) -> RawPixels:
        return RawPixels(self._file, self.shape, self._dtype, self._offset(number), self._strides)

    def _decoded(self, number: int) -> np.ndarray:
        import nd2

        self._offset(number)
        with self._file.opened() as handle, nd2.ND2File(handle) as opened:
            return opened.read_frame(number).reshape(self.shape).copy()


def _axes(
    opened: nd2.ND2File, sizes: dict[str, int], stage: nd2.structures.Position | None
) -> list[Axis]:
    axes = {name: named_axis(name.lower()) for name in sizes}
    for volume in (channel.volume for channel in _channels(opened)[:1]):
        for n, name in enumerate("XYZ"):
            is_length = volume.axesCalibrated[n] and volume.axesInterpretation[n] == "distance"
            if is_length and name in sizes:
                axes[name] = named_axis(name.lower(), volume.axesCalibration[n], "µm")
    if "T" in sizes and len(periods := _periods(opened)) == 1:
        axes["T"] = named_axis("t", periods.pop() / 1000, "s")
    for name, centre in zip("XY", stage.stagePositionUm if stage else (), strict=False):
        axes[name] = centred(axes[name], finite(centre) or None, sizes[name])
    return list(axes.values())


def _periods(opened: nd2.ND2File) -> set[float]:
    """In milliseconds: as measured, or else as planned. A time-lapse in phases has several."""
    phases: list[nd2.structures.TimeLoopParams] = []
    for loop in opened.experiment:
        if loop.type == "TimeLoop":
            phases.append(loop.parameters)
        elif loop.type == "NETimeLoop":
            phases += loop.parameters.periods
    return {phase.periodDiff.avg or phase.periodMs or 0.0 for phase in phases}


def _losses(opened: nd2.ND2File) -> Iterator[str]:
    if len(_periods(opened)) > 1:
        yield "The time-lapse has phases with different intervals, so t is left uncalibrated."
    if "S" in opened.sizes:
        yield "The colours are taken to be red, green and blue in the order stored. Check them."
    if not opened.is_legacy and (opened.binary_data or opened.rois):
        yield "The file's binary layers and regions of interest are left out. Keep the source."


def _metadata(opened: nd2.ND2File) -> object:
    found = {
        "attributes": opened.attributes._asdict(),
        "channels": list(map(asdict, _channels(opened))),
        "experiment": list(map(asdict, opened.experiment)),
        "text": opened.text_info,
    }
    return json.loads(json.dumps(found, default=str), parse_constant=str)


FORMAT = Format("Nikon ND2", "nd2", "nd2", _claims, _open)

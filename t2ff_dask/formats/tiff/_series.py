"""One image of a TIFF, and what is left of it when planes are missing."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import damaged
from t2ff_dask.formats.tiff._pages import Page, Planes
from t2ff_dask.support import counted, sides

_SIDE_IMAGE = re.compile(r"(label|macro|thumbnail|overview|preview)( image)?", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """One image of a TIFF. Its functions may be called only while the file is open."""

    name: str
    shape: tuple[int, ...]
    axes: str
    """tifffile's letter for each axis."""
    planes: Callable[[], Planes]
    first_page: Callable[[], tifffile.TiffPage]
    pages_here: int
    """How many of the opened file's pages it takes up, with its lower resolutions."""
    preferred: bool = True
    """False for labels and thumbnails, and for a series that lies wholly in other files."""
    levels: int = 1
    ome: tuple[str, int] | None = None
    """The OME-XML that describes it, and which Image of that it is."""
    note: str | None = None

    def __str__(self) -> str:
        return f"{self.name} {'x'.join(map(str, self.shape))}".strip()


def is_side_image(name: str) -> bool:
    return _SIDE_IMAGE.fullmatch(name) is not None


def whole_frames(
    series: Series, planes: Planes, location: str, partial: bool
) -> tuple[tuple[int, ...], list[Page], list[str]]:
    """The shape, pages and warnings of a series; with `partial`, of the part that is whole."""
    if len(planes.found) == planes.count:
        return series.shape, [planes.found[number] for number in range(planes.count)], []
    depth = next((n for n in range(len(series.shape)) if _size(series, n) >= planes.count), 0)
    stacked = series.shape[:depth] if _size(series, depth) == planes.count else (planes.count,)
    present = np.zeros(stacked, bool)
    present.flat[list(planes.found)] = True
    error = planes.error or _first_missing(series, present, location)
    axis, length = _longest_start(present, series.axes)
    if not length or stacked != series.shape[:depth]:
        raise error
    unit = "channel" if series.axes[axis] == "C" else "frame"
    taken = f"the first {length:,} of {counted(stacked[axis], unit)}"
    if not partial:
        raise InputError(
            f"{error} If the acquisition stopped early, --partial (partial=True) takes {taken}."
        )
    numbers = np.arange(planes.count).reshape(stacked).take(range(length), axis).ravel().tolist()
    shape = (*series.shape[:axis], length, *series.shape[axis + 1 :])
    warning = f"Took {taken}, which makes {sides(shape)}: the next is not whole."
    if spare := len(planes.found) - len(numbers):
        warning += f" That leaves out {counted(spare, 'plane')} that the file does hold."
    return shape, [planes.found[number] for number in numbers], [warning]


def _size(series: Series, axes: int) -> int:
    return math.prod(series.shape[:axes])


def _first_missing(series: Series, present: np.ndarray, location: str) -> InputError:
    place = zip(series.axes, np.unravel_index(present.argmin(), present.shape), strict=False)
    return damaged(
        location,
        f"it holds {present.sum():,} of its {present.size:,} planes; the first missing is "
        + " ".join(f"{axis}={index}" for axis, index in place),
    )


def _longest_start(present: np.ndarray, axes: str) -> tuple[int, int]:
    """The axis to cut and its new length: time if that leaves anything, else what keeps most."""
    cuts = []
    for axis, length in enumerate(present.shape):
        whole = int(np.moveaxis(present, axis, 0).reshape(length, -1).all(axis=1).argmin())
        cuts.append((whole > 0 and axes[axis] == "T", whole / length, axis, whole))
    return max(cuts, default=(False, 0.0, 0, 0))[2:]

"""Find the series of a TIFF, and the pages of the one that is wanted."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import tifffile

from t2ff_dask.formats.storage import damaged
from t2ff_dask.formats.tiff._file import check_first_page, check_page_chain
from t2ff_dask.formats.tiff._pages import Coding, Page, coding_of, consecutive, locate

_SIDE_IMAGE = re.compile(r"(label|macro|thumbnail|overview|preview)( image)?", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """One image of a TIFF. `pages` may be called only while the file is open."""

    name: str
    shape: tuple[int, ...]
    axes: str
    """tifffile's letter for each axis."""
    pages: Callable[[], list[Page]]
    first_page: Callable[[], tifffile.TiffPage]
    preferred: bool = True
    """False for labels and thumbnails, and for a series that lies wholly in other files."""
    levels: int = 1
    ome: tuple[str, int] | None = None
    """The OME-XML that describes it, and which Image of that it is."""


def list_series(
    tiff: tifffile.TiffFile, location: str, storage_options: Mapping[str, Any] | None
) -> list[Series]:
    """Every image in an open file, each at full resolution."""
    from t2ff_dask.formats.tiff._ome_planes import ome_series

    check_first_page(tiff, location)
    if tiff.is_ome and (described := ome_series(tiff, location, storage_options)):
        return described
    _check_imagej_length(tiff, location)
    check_page_chain(tiff, location)
    found = [each for series in tiff.series for each in _positions(series, location)]
    if not found:
        raise damaged(location, "it holds no image")
    return found


def _check_imagej_length(tiff: tifffile.TiffFile, location: str) -> None:
    """tifffile reads a cut-off ImageJ stack as its first plane."""
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    planes = imagej.get("images")
    if isinstance(planes, int) and page.is_final and page.samplesperpixel == 1:
        size = tiff.filehandle.size
        consecutive(locate(page, coding_of(page, location), location, size), planes, size)


def _positions(series: tifffile.TiffPageSeries, location: str) -> list[Series]:
    """Micro-Manager's stage positions are images of their own; other series stay whole."""
    shape, axes = tuple(map(int, series.shape)), series.axes
    first_page = partial(getattr, series, "keyframe")
    if series.kind != "mmstack" or "R" not in axes:
        pages = partial(_pages, series, location)
        return [
            Series(
                series.name, shape, axes, pages, first_page, _is_main(series), len(series.levels)
            )
        ]
    at = axes.index("R")
    numbers = np.arange(len(series)).reshape((*shape[: at + 1], -1))
    found = []
    for position in range(shape[at]):
        own = numbers.take(position, at).ravel().tolist()
        here = getattr(series[own[0]], "parent", None) is series.parent
        pages = partial(_pages, series, location, own)
        rest = shape[:at] + shape[at + 1 :]
        found.append(Series(f"Pos{position}", rest, axes.replace("R", ""), pages, first_page, here))
    return found


def _is_main(series: tifffile.TiffPageSeries) -> bool:
    if series.kind == "scn" and series.parent is not None:  # Leica puts an unnamed overview first
        return series.size == max(other.size for other in series.parent.series)
    return not (series.keyframe.is_reduced or is_side_image(series.name))


def is_side_image(name: str) -> bool:
    return _SIDE_IMAGE.fullmatch(name) is not None


def _pages(
    series: tifffile.TiffPageSeries, location: str, numbers: Sequence[int] | None = None
) -> list[Page]:
    keyframe = series.keyframe
    count = math.prod(series.shape) // max(keyframe.size, 1)
    if numbers is None and series.dataoffset is not None and not series.is_multifile:
        size = keyframe.parent.filehandle.size
        first = locate(keyframe, coding_of(keyframe, location), location, size)
        return consecutive(first, count, size)
    if len(series) < count:
        raise damaged(location, f"it holds {len(series):,} of its {count:,} planes")
    codings: dict[int, Coding] = {}
    pages = []
    for number in range(count) if numbers is None else numbers:
        page = series[number]
        if page is None or page.keyframe is None:
            raise damaged(location, f"plane {number} is missing, or lies in a file that is")
        handle = page.parent.filehandle
        home = location if page.parent is series.parent else os.path.abspath(handle.path)
        if page.keyframe.hash not in codings:
            codings[page.keyframe.hash] = coding_of(page.keyframe, home)
        pages.append(locate(page, codings[page.keyframe.hash], home, handle.size))
    return pages

"""Find the series of a TIFF that has no OME-XML to tell."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import tifffile

from t2ff_dask.formats.storage import damaged
from t2ff_dask.formats.tiff._file import check_plane_count
from t2ff_dask.formats.tiff._pages import Planes, consecutive
from t2ff_dask.formats.tiff._series import Series, is_side_image

_APPENDED = "The file was written in {:,} appended pieces, which are read as one stack."


def list_series(tiff: tifffile.TiffFile, location: str, join: bool) -> list[Series]:
    """Every image at full resolution. `join` makes one of the pieces that were appended."""
    if stopped := _stopped_early(tiff, location):
        return [stopped]
    if _ends_in_a_cut_page(tiff):
        return [series_of_pages(tiff, location, range(len(tiff.pages)))]
    if join and (frames := _appended_frames(tiff, location)):
        return [frames]
    found = [each for series in tiff.series for each in _positions(series, location)]
    if not found:
        raise damaged(location, "it holds no image")
    return _joined(found) if join and tiff.series[0].kind == "shaped" else found


def series_of_pages(
    tiff: tifffile.TiffFile, location: str, numbers: Sequence[int], name: str = ""
) -> Series:
    """Pages that are alike, as one stack."""
    page = tiff.pages.get(numbers[0]).aspage()
    shape, axes = (len(numbers), *page.shape), f"I{page.axes}"
    planes = partial(_pages_as_planes, tiff, location, numbers, len(numbers))
    skip = len(numbers) == 1
    return Series(name, shape[skip:], axes[skip:], planes, lambda: page, len(numbers))


def _pages_as_planes(
    tiff: tifffile.TiffFile, location: str, numbers: Sequence[int], count: int
) -> Planes:
    planes = Planes(count)
    for plane, number in enumerate(numbers):
        planes.add_page(plane, tiff, number, location)
    return planes


def _declared(tiff: tifffile.TiffFile) -> tuple[tuple[int, ...], str]:
    """The shape and axes of the first series by ImageJ's or tifffile's description."""
    page = tiff.pages.first
    if (imagej := tiff.imagej_metadata) and not tiff.is_mmstack:
        keys = {"T": "frames", "Z": "slices", "C": "channels"}
        order = str(imagej.get("order")).upper()[::-1]
        letters = order if sorted(order) == sorted(keys) else "TZC"
        letters = letters.replace("C", "") if page.samplesperpixel > 1 else letters
        sizes = {axis: imagej[keys[axis]] for axis in letters if _is_many(imagej.get(keys[axis]))}
        if not sizes and page.samplesperpixel == 1 and _is_many(imagej.get("images")):
            sizes = {"I": imagej["images"]}
        return (*sizes.values(), *page.shape), "".join(sizes) + page.axes
    if (text := page.shaped_description or "").startswith("{"):
        described = json.loads(text)
        shape, axes = tuple(described["shape"]), described.get("axes", "")
        if shape[-page.ndim :] == page.shape:
            return shape, axes if len(axes) == len(shape) else page.axes.rjust(len(shape), "Q")
    return page.shape, page.axes


def _is_many(count: object) -> bool:
    return isinstance(count, int) and count > 1


def _stopped_early(tiff: tifffile.TiffFile, location: str) -> Series | None:
    """A stack with fewer planes than it declares, which tifffile would read as its first."""
    page, (shape, axes) = tiff.pages.first, _declared(tiff)
    count = math.prod(shape) // max(page.size, 1)
    if count < 2:
        return None
    check_plane_count(location, count)
    pages, room = len(tiff.pages), 0
    if pages >= count:
        return None
    if page.is_final:  # the planes may follow the first, up to the next directory entry
        entries = [page.offset, tiff.filehandle.size] + (
            [tiff.pages[1].offset] if pages > 1 else []
        )
        start = page.dataoffsets[0]
        room = (min((at for at in entries if at > start), default=start) - start) // page.nbytes
    if room >= count:
        return None
    planes = partial(_pages_as_planes, tiff, location, range(pages), count)
    if room > pages:
        planes = partial(consecutive, page, location, count, room)
    return Series("", shape, axes, planes, lambda: page, pages)


def _ends_in_a_cut_page(tiff: tifffile.TiffFile) -> bool:
    """A movie written frame by frame, of which tifffile would make no series at all."""
    if tiff.is_mmstack or _declared(tiff)[0] != tiff.pages.first.shape:
        return False
    try:
        return not tiff.pages.get(len(tiff.pages) - 1).dataoffsets
    except tifffile.TiffFileError:
        return True


def _appended_frames(tiff: tifffile.TiffFile, location: str) -> Series | None:
    """Single frames. tifffile makes a series of each, in time that grows with their square."""
    first = tiff.pages.first
    if not tiff.is_shaped or first.subifds or first.description != _bare_description(first):
        return None
    count = len(tiff.pages)
    for number in range(1, count):
        page = tiff.pages.get(number).aspage()
        if (page.description, page.dtype) != (first.description, first.dtype):
            return None
    series = series_of_pages(tiff, location, range(count))
    return replace(series, note=_APPENDED.format(count)) if count > 1 else None


def _bare_description(page: tifffile.TiffPage) -> str:
    return json.dumps({"shape": list(page.shape)})


def _joined(found: list[Series]) -> list[Series]:
    """`imwrite(append=True)` writes a series at each call. Those like the first are one image."""
    first, page = found[0], found[0].first_page()

    def look(series: Series) -> tuple[object, ...]:
        frame = series.first_page()
        return series.name, series.preferred, frame.shape, frame.dtype

    pieces = [series for series in found if look(series) == look(first)]
    shape, axes = (len(pieces), *first.shape), f"Q{first.axes}"
    is_timed = first.axes[0] == "T" and first.shape != page.shape
    if is_timed or any(piece.shape != first.shape for piece in pieces):  # batches of frames
        longest = max(pieces, key=lambda piece: len(piece.shape))
        frame, axes = longest.shape[1:], longest.axes
        pieces = [piece for piece in pieces if frame in (piece.shape, piece.shape[1:])]
        shape = (sum(math.prod(piece.shape) for piece in pieces) // math.prod(frame), *frame)
    if len(pieces) < 2 or pieces[0] is not first:
        return found
    taken = set(map(id, pieces))
    whole = replace(
        first,
        shape=shape,
        axes=axes,
        planes=lambda: Planes.chain(piece.planes() for piece in pieces),
        pages_here=sum(piece.pages_here for piece in pieces),
        note=_APPENDED.format(len(pieces)),
    )
    return [whole, *(series for series in found if id(series) not in taken)]


def _positions(series: tifffile.TiffPageSeries, location: str) -> list[Series]:
    """Micro-Manager's stage positions are images of their own; other series stay whole."""
    shape, axes = tuple(map(int, series.shape)), series.axes
    here = sum(len(level) for level in series.levels if not level.keyframe.is_subifd)
    planes, first_page = partial(_planes, series, location), partial(getattr, series, "keyframe")
    whole = Series(
        series.name, shape, axes, planes, first_page, here, _is_main(series), len(series.levels)
    )
    if series.kind != "mmstack" or "R" not in axes:
        return [whole]
    at = axes.index("R")
    numbers = np.arange(len(series)).reshape((*shape[: at + 1], -1))
    found = []
    for position in range(shape[at]):
        own = numbers.take(position, at).ravel().tolist()
        here = sum(getattr(series[n], "parent", None) is series.parent for n in own)
        planes = partial(_planes, series, location, own)
        rest = shape[:at] + shape[at + 1 :], axes.replace("R", "")
        found.append(Series(f"Pos{position}", *rest, planes, first_page, here, here > 0))
    return found


def _is_main(series: tifffile.TiffPageSeries) -> bool:
    if series.kind == "scn" and series.parent is not None:  # Leica puts an unnamed overview first
        return series.size == max(other.size for other in series.parent.series)
    return not (series.keyframe.is_reduced or is_side_image(series.name))


def _planes(
    series: tifffile.TiffPageSeries, location: str, numbers: Sequence[int] | None = None
) -> Planes:
    count = math.prod(series.shape) // max(series.keyframe.size, 1)
    check_plane_count(location, count)
    if numbers is None and series.dataoffset is not None and not series.is_multifile:
        return consecutive(series.keyframe, location, count)
    planes = Planes(count if numbers is None else len(numbers))
    for plane, number in enumerate(numbers or range(min(count, len(series)))):
        page = series[number]
        if page is not None and page.keyframe is not None:
            is_here = page.parent is series.parent
            home = location if is_here else os.path.abspath(page.parent.filehandle.path)
            planes.add(plane, page, home)
    return planes

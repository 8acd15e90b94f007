"""Follow the OME-XML of an OME-TIFF to its planes, in this file or in others.

tifffile can do this for local files, but it fills whatever is missing with zeros.
"""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import (
    StorageOptions,
    Store,
    damaged,
    is_url,
    redact,
)
from t2ff_dask.formats.tiff._file import check_plane_count, open_tiff
from t2ff_dask.formats.tiff._listing import series_of_pages
from t2ff_dask.formats.tiff._pages import Planes
from t2ff_dask.formats.tiff._series import Series, is_side_image

UNDECLARED = "undeclared"
"""Names the series that is made of pages which the OME-XML does not mention."""

Runs = dict[str, list[dict[str, str]]]
"""The attributes of an image's TiffData elements, by the file that they point to."""


@dataclass(frozen=True)
class _FileSet:
    """The opened file, and the way to the others that its metadata names."""

    tiff: tifffile.TiffFile
    location: str
    storage_options: StorageOptions
    images: list[tuple[Runs, dict[str, int]]] = field(default_factory=list)

    def beside(self, name: str) -> str:
        if os.path.isabs(name) and not is_url(self.location):
            return name
        return Store(self.location).sibling(name).location

    def absence(self, location: str) -> InputError | None:
        if location == self.location or Store(location, self.storage_options).is_file():
            return None
        return InputError(
            f"{redact(location)} is missing: it is a part of {redact(self.location)}. "
            "Put all files of the set in one folder, under their first names."
        )

    @contextmanager
    def open(self, location: str) -> Iterator[tifffile.TiffFile]:
        if location == self.location:
            yield self.tiff
            return
        with open_tiff(location, self.storage_options) as tiff:
            yield tiff

    def undeclared(self, location: str, pages: int) -> list[int]:
        """The pages of one file that no image claims."""
        claimed = {
            number
            for runs, sizes in self.images
            for _, number in _placed(runs.get(location, []), sizes, pages)
        }
        return [number for number in range(pages) if number not in claimed]


def ome_series(
    tiff: tifffile.TiffFile, location: str, storage_options: StorageOptions
) -> list[Series]:
    """The images that the OME-XML places in TIFF pages, and then the pages that it forgets."""
    files = _FileSet(tiff, location, storage_options)
    xml = tiff.ome_metadata or ""
    root = ElementTree.fromstring(xml)
    own_uuid = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        xml = _companion_xml(files, files.beside(pointer.get("MetadataFile", "")))
        root = ElementTree.fromstring(xml)
    homes = _homes(files, root, own_uuid)
    images = root.findall("{*}Image")
    found = []
    for index, image in enumerate(images):
        pixels = image.find("{*}Pixels")
        if pixels is not None and (len(images) == 1 or pixels.find("{*}TiffData") is not None):
            found.append(_series(files, homes, pixels, image.get("Name", ""), (xml, index)))
    return found + _forgotten(files) if found else []


def _forgotten(files: _FileSet) -> list[Series]:
    alike = defaultdict(list)
    for number in files.undeclared(files.location, len(files.tiff.pages)):
        page = _page(files.tiff, files.location, number)
        alike[page.shape, page.dtype].append(number)
    stacks = (series_of_pages(files.tiff, files.location, n, UNDECLARED) for n in alike.values())
    return [replace(series, preferred=False) for series in stacks]


def _companion_xml(files: _FileSet, location: str) -> str:
    if error := files.absence(location):
        raise error
    if Store(location).name.lower().endswith((".tif", ".tiff", ".tf2", ".tf8", ".btf")):
        with files.open(location) as tiff:
            return tiff.ome_metadata or ""
    return (Store(location, files.storage_options).read() or b"").decode("utf-8-sig")


def _homes(files: _FileSet, root: Element, own_uuid: str | None) -> dict[str | None, str]:
    """The location of each file name in the metadata. The opened file may have been renamed."""
    references = [data.find("{*}UUID") for data in root.iterfind("{*}Image/{*}Pixels/{*}TiffData")]
    uuids = {e.get("FileName"): (e.text or "").strip() for e in references if e is not None}
    own_names = [name for name, uuid in uuids.items() if uuid == own_uuid]
    if len(uuids) == 1 and all(element is not None for element in references):
        own_names = list(uuids)
    homes = {name: files.beside(name or "") for name in uuids} | {None: files.location}
    # Some writers give all files one UUID; then only their names tell them apart.
    return homes | dict.fromkeys(own_names if len(own_names) == 1 else (), files.location)


def _runs(pixels: Element, homes: dict[str | None, str]) -> Runs:
    runs: Runs = {}
    for data in pixels.findall("{*}TiffData") or [Element("TiffData")]:
        uuid = data.find("{*}UUID")
        runs.setdefault(homes[None if uuid is None else uuid.get("FileName")], []).append(
            data.attrib
        )
    return runs


def _series(
    files: _FileSet, homes: dict[str | None, str], pixels: Element, name: str, ome: tuple[str, int]
) -> Series:
    runs = _runs(pixels, homes)
    order = pixels.attrib["DimensionOrder"][:1:-1]
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in order}
    local = [int(run.get("IFD", 0)) for run in runs.get(files.location, ())]
    first_page = partial(_page, files.tiff, files.location, min(local, default=0))
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    separate, levels = files.tiff.pages.first.planarconfig == 2, 1
    if local and min(local) < len(files.tiff.pages):
        page = first_page()
        samples, separate = page.samplesperpixel, page.planarconfig == 2
        levels += len(page.subifds or ())
    sizes["C"] = max(1, sizes["C"] // samples)
    plane = {"Y": int(pixels.attrib["SizeY"]), "X": int(pixels.attrib["SizeX"])}
    whole = sizes | ({"S": samples} | plane if separate else plane | {"S": samples})
    kept = {axis: size for axis, size in whole.items() if size != 1 or axis in plane}
    files.images.append((runs, sizes))
    here = {n for _, n in _placed(runs.get(files.location, []), sizes, len(files.tiff.pages))}
    planes = partial(_planes, files, runs, sizes)
    preferred = bool(local) and not is_side_image(name)
    shape, axes = tuple(kept.values()), "".join(kept)
    return Series(name, shape, axes, planes, first_page, len(here), preferred, levels, ome)


def _page(tiff: tifffile.TiffFile, location: str, number: int) -> tifffile.TiffPage:
    try:
        return tiff.pages.get(number).aspage()
    except IndexError:
        raise damaged(location, f"page {number} is missing") from None


def _planes(files: _FileSet, runs: Runs, sizes: dict[str, int]) -> Planes:
    planes = Planes(math.prod(sizes.values()))
    check_plane_count(files.location, planes.count)
    for home, own_runs in runs.items():
        if error := files.absence(home):
            planes.error = planes.error or error
            continue
        with files.open(home) as tiff:
            for plane, number in _placed(own_runs, sizes, len(tiff.pages)):
                planes.add_page(plane, tiff, number, home)
            if not len(tiff.pages):
                planes.error = planes.error or damaged(home, "its first page is missing")
            if home != files.location:
                planes.undeclared += len(files.undeclared(home, len(tiff.pages)))
    return planes


def _placed(
    runs: list[dict[str, str]], sizes: dict[str, int], pages: int
) -> Iterator[tuple[int, int]]:
    """Each plane that lies in one of a file's `pages`, with that page, by the schema's defaults."""
    for run in runs:
        first, page = 0, int(run.get("IFD", 0))
        for axis, size in sizes.items():
            index = int(run.get(f"First{axis}", 0))
            if not 0 <= index < size:
                break  # left behind by programs that crop a stack
            first = first * size + index
        else:
            length = int(run.get("PlaneCount", run.get("NumPlanes", "IFD" in run))) or pages
            for step in range(min(length, math.prod(sizes.values()) - first, pages - page)):
                yield first + step, page + step

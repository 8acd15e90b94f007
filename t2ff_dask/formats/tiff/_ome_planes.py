"""Follow the OME-XML of an OME-TIFF to its planes, in this file or in others.

tifffile can do this for local files, but it fills whatever is missing with zeros.
"""

import math
import os
import posixpath
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage import damaged, filesystem, is_url, redact
from t2ff_dask.formats.tiff._file import check_plane_count, open_tiff
from t2ff_dask.formats.tiff._pages import Coding, Page, coding_of, locate
from t2ff_dask.formats.tiff._series import Series, is_side_image


@dataclass(frozen=True)
class _FileSet:
    """The opened file, and the way to the others that its metadata names."""

    tiff: tifffile.TiffFile
    location: str
    storage_options: Mapping[str, Any] | None

    def beside(self, name: str) -> str:
        paths = posixpath if is_url(self.location) else os.path
        return paths.join(paths.dirname(self.location), name)

    def exists(self, location: str) -> bool:
        fs, path = filesystem(location, self.storage_options)
        return bool(fs.isfile(path))

    def require(self, location: str) -> None:
        if not self.exists(location):
            raise InputError(
                f"{redact(location)} is missing: it is a part of {redact(self.location)}. "
                "Put all files of the set in one folder, under their first names."
            )

    @contextmanager
    def open(self, location: str) -> Iterator[tifffile.TiffFile]:
        if location == self.location:
            yield self.tiff
            return
        self.require(location)
        with open_tiff(location, self.storage_options) as tiff:
            yield tiff


def ome_series(
    tiff: tifffile.TiffFile, location: str, storage_options: Mapping[str, Any] | None
) -> list[Series]:
    """The images that the OME-XML places in TIFF pages."""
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
    return found


def _companion_xml(files: _FileSet, location: str) -> str:
    if location.lower().endswith((".tif", ".tiff", ".tf2", ".tf8", ".btf")):
        with files.open(location) as tiff:
            return tiff.ome_metadata or ""
    files.require(location)
    fs, path = filesystem(location, files.storage_options)
    return str(fs.cat_file(path).decode("utf-8-sig"))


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


def _runs(pixels: Element, homes: dict[str | None, str]) -> list[tuple[str, dict[str, str]]]:
    """The file and the attributes of each TiffData element."""
    runs = []
    for data in pixels.findall("{*}TiffData") or [Element("TiffData")]:
        uuid = data.find("{*}UUID")
        runs.append((homes[None if uuid is None else uuid.get("FileName")], data.attrib))
    return runs


def _series(
    files: _FileSet, homes: dict[str | None, str], pixels: Element, name: str, ome: tuple[str, int]
) -> Series:
    runs = _runs(pixels, homes)
    order = pixels.attrib["DimensionOrder"][:1:-1]
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in order}
    local = [int(run.get("IFD", 0)) for home, run in runs if home == files.location]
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
    pages = partial(_pages, files, runs, sizes)
    preferred = bool(local) and not is_side_image(name)
    shape, axes = tuple(kept.values()), "".join(kept)
    return Series(name, shape, axes, pages, first_page, preferred, levels, ome)


def _page(tiff: tifffile.TiffFile, location: str, number: int) -> tifffile.TiffPage:
    try:
        return tiff.pages.get(number)  # type: ignore[return-value]
    except IndexError:
        raise damaged(location, f"page {number} is missing") from None


def _pages(
    files: _FileSet, runs: list[tuple[str, dict[str, str]]], sizes: dict[str, int]
) -> list[Page]:
    count = math.prod(sizes.values())
    check_plane_count(files.location, count)
    by_file = defaultdict(list)
    for home, run in runs:
        by_file[home].append(run)
    pages: dict[int, Page] = {}
    for home, own_runs in by_file.items():
        with files.open(home) as tiff:
            codings: dict[int, Coding] = {}
            for run in own_runs:
                for plane, number in _planes(run, sizes, len(tiff.pages)):
                    page = _page(tiff, home, number)
                    if page.hash not in codings:
                        codings[page.hash] = coding_of(page, home)
                    pages[plane] = locate(page, codings[page.hash], home, tiff.filehandle.size)
    if len(pages) < count:
        lost = next(plane for plane in range(count) if plane not in pages)
        place = zip(sizes, np.unravel_index(lost, tuple(sizes.values())), strict=True)
        raise damaged(
            files.location,
            f"it holds {len(pages):,} of its {count:,} planes; the first missing is "
            + " ".join(f"{axis}={index}" for axis, index in place),
        )
    return [pages[plane] for plane in range(count)]


def _planes(run: dict[str, str], sizes: dict[str, int], pages: int) -> Iterator[tuple[int, int]]:
    """Each plane of one TiffData element with its page, by the schema's defaults."""
    first = 0
    for axis, size in sizes.items():
        index = int(run.get(f"First{axis}", 0))
        if not 0 <= index < size:
            return  # left behind by programs that crop a stack
        first = first * size + index
    length = int(run.get("PlaneCount", run.get("NumPlanes", 1 if "IFD" in run else 0))) or pages
    for step in range(min(length, math.prod(sizes.values()) - first)):
        yield first + step, int(run.get("IFD", 0)) + step

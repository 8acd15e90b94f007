"""The files that a raster's pixels come from: all there, all whole, and all in its fingerprint."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats.cf import raster_of
from t2ff_dask.formats.geo._checks import check_length, check_structure
from t2ff_dask.formats.geo._handle import PATH, GeoFile
from t2ff_dask.formats.storage import StorageOptions, damaged, fingerprint, leading_bytes

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

AUX = ".aux.xml"
# Statistics and overviews, which viewers save beside a file that they only looked at.
_DERIVED = (AUX, ".ovr", ".rrd", ".sta", ".stx", ".properties")
_MAX_NESTING = 16
_ARCHIVE = re.compile(r"/vsi(?:zip|gzip|tar)/\{?")
_SUBDATASET = re.compile(r'\w\w+:(?:\d+:)*(?:"([^"]+)"|(?!//)([^:]+))')
_SAMPLE_BITS = re.compile(r"\d+")


def stamp_of(files: Sequence[str], marks: Sequence[str], options: StorageOptions) -> str:
    """A fingerprint of whole files, and of what counts in those that viewers rewrite."""
    stamp = fingerprint([name for name in files if not name.lower().endswith(_DERIVED)], options)
    return hashlib.sha256(ascii([stamp, *marks]).encode()).hexdigest()[:32] if marks else stamp


def aux_marks(file: GeoFile) -> list[str]:
    """What the .aux.xml file changes of the place, or of the pixels that are filtered."""
    with file.opened() as opened:
        with_aux = _essentials(opened)
    with replace(file, reads_aux=False).opened() as opened:
        without = _essentials(opened)
    return [f"{key}={text}" for key, text in with_aux.items() if text != without[key]]


def _essentials(opened: DatasetReader) -> dict[str, str]:
    raster = raster_of(opened)
    bands = [(b.name, b.scale, b.offset, b.colour, b.tags.get("LAYER_TYPE")) for b in raster.bands]
    # Saving a CRS may respell it, and so may a new release of PROJ.
    crs = opened.crs or opened.gcps[1]
    essentials = {
        "crs": crs and (crs.to_proj4() or raster.crs),
        "transform": [f"{number:.14g}" for number in raster.transform or ()],
        "points": (raster.gcps, raster.tags.get("RPC"), raster.tags.get("GEOLOCATION")),
        "nodata": opened.nodatavals,
        "bands": (bands, raster.palette),
    }
    return {key: ascii(value) for key, value in essentials.items()}


@dataclass
class Members:
    """Gathers the files of a raster, through any depth of VRTs."""

    files: dict[str, None] = field(default_factory=dict)
    mosaics: set[str] = field(default_factory=set)
    """VRTs count by their content, as GDAL saves statistics inside them."""
    marks: list[str] = field(default_factory=list)
    _seen: set[tuple[str, str]] = field(default_factory=set)

    def stamp(self) -> str:
        return stamp_of([name for name in self.files if name not in self.mosaics], self.marks, None)

    def add(self, file: GeoFile, above: tuple[str, ...] = ()) -> None:
        path = file.path
        if path in above or len(above) > _MAX_NESTING:
            raise damaged(above[0], f"its members lead back to {path}, or are nested too deeply")
        if (path, file.name) in self._seen:
            return
        self._seen.add((path, file.name))
        self.files[path] = None
        if is_vrt := file.name == PATH and is_mosaic(path):
            self.mosaics.add(path)
            for member in self._members_of(path):
                self.add(member, (*above, path))
        with file.opened() as opened:
            if is_vrt:
                self.marks.append(_without_statistics(opened.tags(ns="xml:VRT")["xml:VRT"]))
                return
            if opened.driver == "GTiff" and file.name == PATH:
                check_structure(path, None)
            elif file.name == PATH or opened.driver == "netCDF":
                check_length(opened, path, file.location)
            own = [os.path.abspath(name) for name in opened.files if os.path.isfile(name)]
        self.files |= dict.fromkeys(own)
        if any(name.lower().endswith(AUX) for name in own):
            self.marks += aux_marks(file)

    def _members_of(self, path: str) -> Iterator[GeoFile]:
        """Read from the XML: GDAL would fetch a remote member, and passes over a missing one."""
        try:
            root = ElementTree.parse(path).getroot()
        except ElementTree.ParseError as error:
            raise damaged(path, error) from error
        for parent in root.iter():
            for named in parent:
                if named.tag.lower() in ("sourcefilename", "sourcedataset") and named.text:
                    is_raw = parent.get("subClass") == "VRTRawRasterBand"
                    flags = {key.lower(): text for key, text in named.attrib.items()}
                    is_relative = flags.get("relativetovrt", str(int(is_raw))) != "0"
                    member = _member(named.text.strip(), path, is_relative)
                    if is_raw:
                        self.files[member.location] = None
                        _check_raw_band(root, parent, member.location)
                    else:
                        yield member


def is_mosaic(path: str) -> bool:
    return b"<VRTDataset" in leading_bytes(path, 1024)


def _member(name: str, mosaic: str, is_relative: bool) -> GeoFile:
    inner = _SUBDATASET.match(name)
    text = inner[1] or inner[2] if inner and not os.path.exists(name) else name
    archive = _ARCHIVE.match(text)
    text = text[archive.end() :].partition("}")[0] if archive else text
    if text.startswith("/vsi") or "://" in text:
        raise InputError(
            f"{mosaic} has a member that is not a local file, so a change in it would go "
            "unnoticed. Download the members, or write the mosaic out with gdal_translate."
        )
    folder = os.path.dirname(os.path.realpath(mosaic)) if is_relative else os.getcwd()
    while archive and text.strip("/") and not os.path.isfile(os.path.join(folder, text)):
        text = os.path.dirname(text)
    if not text.strip("/") or not os.path.exists(path := os.path.join(folder, text)):
        raise SourceNotFoundError(
            f"{name}, a member of {mosaic}, does not exist. Put it back, or build the VRT again."
        )
    return GeoFile(os.path.abspath(path), driver=None, name=name.replace(text, PATH, 1))


def _check_raw_band(root: ElementTree.Element, band: ElementTree.Element, path: str) -> None:
    kind = band.get("dataType", "Byte")
    size = int(next(iter(_SAMPLE_BITS.findall(kind)), 8)) // 8 * (1 + kind.startswith("C"))
    try:
        width, height = (int(root.get(f"raster{axis}Size", "")) for axis in "XY")
        pixel = int(band.findtext("PixelOffset") or size)
        line = int(band.findtext("LineOffset") or pixel * width)
        start = int(band.findtext("ImageOffset") or 0)
    except ValueError:
        return  # GDAL says what is wrong with it
    end = start + max(0, line * (height - 1)) + max(0, pixel * (width - 1)) + size
    if end > (held := os.path.getsize(path)):
        raise damaged(path, f"it has {held:,} bytes, but needs {end:,}")


def _without_statistics(document: str) -> str:
    root = ElementTree.fromstring(document)
    for parent in list(root.iter()):
        for child in list(parent):
            if child.tag in ("Metadata", "Histograms", "SourceProperties", "Overview"):
                is_place = child.get("domain") in ("RPC", "GEOLOCATION")
                parent[:] = [each for each in parent if each is not child or is_place]
    return ElementTree.canonicalize(ElementTree.tostring(root, "unicode"), strip_text=True)

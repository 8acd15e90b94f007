"""The last resort: any file that GDAL opens."""

import contextlib
import importlib.util
import logging
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import replace

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats.geo._geotiff import one_of
from t2ff_dask.formats.geo._handle import PATH, GeoFile
from t2ff_dask.formats.geo._members import AUX, Members, is_mosaic, stamp_of
from t2ff_dask.formats.geo._source import raster_source
from t2ff_dask.formats.model import (
    MAX_CHANNELS,
    Selection,
    Source,
    check_count,
    pick,
    refuse_variables,
)
from t2ff_dask.formats.storage import StorageOptions, Store, is_url, leading_bytes, redact
from t2ff_dask.support import require

# GDAL's driver, our name, and how the file starts: told without GDAL, to name a missing extra.
_KNOWN = (
    ("JP2OpenJPEG", "JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    ("VRT", "VRT", rb"(?s).*<VRTDataset"),
    ("HFA", "ERDAS Imagine", rb"EHFA_HEADER_TAG"),
    ("NITF", "NITF", rb"(NITF|NSIF)0\d\."),
    ("VICAR", "VICAR", rb"LBLSIZE *="),
    ("ISIS3", "ISIS", rb"\s*Object *= *IsisCube"),
    ("PDS", "PDS", rb"(?s).{0,100}(PDS|ODL)_VERSION_ID"),
    ("ENVI", "ENVI", rb"ENVI\s*\n"),
)
_HEAD_BYTES = 1024
_HEADERS = (".hdr", ".HDR")
_SIDECARS = (*_HEADERS, ".prj", ".j2w", ".wld", ".ige", ".lbl", ".LBL")
_BAND_COUNT = re.compile(r"(?i)invalid band count\D*(\d+)")
_ENVI_BANDS = re.compile(rb"(?im)^\s*bands\s*=\s*(\d{1,30})")
_SHOWN_COMPLAINTS = 3


def claims(location: str, storage_options: StorageOptions) -> bool:
    if _known_name(location, storage_options):
        return True
    if is_url(location) or not os.path.exists(location) or not importlib.util.find_spec("rasterio"):
        return False
    try:
        with GeoFile(location, driver=None).opened():
            return True
    except InputError as error:
        return "not recognized as" not in str(error) and "No such file" not in str(error)


def _known_name(location: str, storage_options: StorageOptions) -> str | None:
    if not (head := leading_bytes(location, _HEAD_BYTES, storage_options)):
        return None
    if name := next((name for _, name, start in _KNOWN if re.match(start, head)), None):
        return name
    return "ENVI" if _envi_header(location, storage_options) else None


def _envi_header(location: str, options: StorageOptions) -> bytes:
    found = (leading_bytes(each, 2**16, options) for each in _beside(location, options, _HEADERS))
    return next((text for text in found if text.startswith(b"ENVI")), b"")


def _beside(location: str, options: StorageOptions, endings: tuple[str, ...]) -> tuple[str, ...]:
    store = Store(location, options)
    stems = dict.fromkeys([os.path.splitext(store.name)[0], store.name])
    found = (store.sibling(stem + ending) for stem in stems for ending in endings)
    return tuple(each.location for each in found if each.location != location and each.is_file())


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    name = _known_name(location, storage_options) or "this format"
    for module in ("rasterio", "pyproj"):
        require(module, "geo", f"Reading {name}")
    if name == "ENVI" and location.lower().endswith(".hdr"):
        raise InputError(f"{redact(location)} is an ENVI header. Give the data file beside it.")
    if name == "ENVI" and (bands := _ENVI_BANDS.search(_envi_header(location, storage_options))):
        check_count(location, int(bands[1]), "bands", MAX_CHANNELS)  # GDAL would call it missing
    file = GeoFile(location, driver=None)
    if is_url(location):
        beside = _beside(location, storage_options, (*_SIDECARS, AUX))
        file = replace(file, beside=beside, options=dict(storage_options or {}))
        if is_mosaic(file.path):
            raise InputError(f"{redact(location)} is a VRT. Download it with its members first.")
    with _complaints() as logged, _band_limit(location):
        return _with_complaints(_read(file, selection, storage_options), logged)


def _read(whole: GeoFile, selection: Selection, storage_options: StorageOptions) -> Source:
    location, members = whole.location, Members()
    members.add(whole)
    with whole.opened() as opened:
        driver, has_bands = opened.driver, opened.count > 0
        listed = opened.tags(ns="SUBDATASETS")
    kind = next((name for known, name, _ in _KNOWN if known == driver), f"{driver} (GDAL)")
    refuse_variables(selection, kind)
    names = [text.replace(whole.path, PATH) for key, text in listed.items() if key.endswith("NAME")]
    if not (names := names if len(names) > has_bands else [PATH] * has_bands):
        raise InputError(f"{redact(location)} holds no raster. Check the path.")
    titles = [
        name.replace(PATH, "").replace('""', "").replace("::", ":").strip(":") for name in names
    ]
    number = pick(selection.series or 0, titles, "series")
    file = replace(whole, name=names[number])
    members.add(file)
    stamp, notes = members.stamp(), []
    if is_url(location):
        stamp = stamp_of([location, *whole.beside], members.marks, storage_options)
        notes.append(f"Each process downloads the whole {kind} file, once.")
    source = raster_source(file, kind, stamp, selection, storage_options)
    for image in source.images:  # most formats that are cut fail here, before any work
        image.pixels[tuple(slice(length - 1, length) for length in image.pixels.shape)]
    frames = ["If the file is animated, only its first frame is read."] * (driver == "GIF")
    return replace(
        source,
        notes=(*notes, *source.notes),
        warnings=(*source.warnings, *frames),
        parts=() if is_url(location) else tuple(members.files),
        inventory=(one_of("subdatasets", titles, number, selection),),
    )


@contextlib.contextmanager
def _band_limit(location: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if found := _BAND_COUNT.search(str(error)):
            check_count(location, int(found[1]), "bands", MAX_CHANNELS)
        raise


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """The warnings that GDAL gives in this thread."""
    logged, thread = [], threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno < logging.WARNING:
            return True
        logged.append(re.sub(r"^CPLE_\w+( in |:)", "", record.getMessage()))
        return False

    loggers = [logging.getLogger(f"rasterio.{name}") for name in ("_env", "_err")]
    for logger in loggers:
        logger.addFilter(note)
    try:
        yield logged
    finally:
        for logger in loggers:
            logger.removeFilter(note)


def _with_complaints(source: Source, logged: list[str]) -> Source:
    """A product such as Sentinel-2's SAFE only warns of a missing band, and reads it as zeros."""
    if lost := [text for text in logged if re.search(r"(?i)not found on|cannot find.*file", text)]:
        raise SourceNotFoundError(f"{redact(source.location)} lacks a file: {lost[0]}")
    said = [f"GDAL says: {text}" for text in dict.fromkeys(logged)][:_SHOWN_COMPLAINTS]
    return replace(source, warnings=(*source.warnings, *said))

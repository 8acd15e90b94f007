"""GeoTIFF and Cloud Optimized GeoTIFF, read through GDAL."""

from __future__ import annotations

import importlib.util
import re
from dataclasses import replace

from t2ff_dask.formats.geo._checks import check_structure, find_sidecars
from t2ff_dask.formats.geo._handle import GeoFile
from t2ff_dask.formats.model import Inventory, LeftOut, Selection, Source, pick, refuse_variables
from t2ff_dask.formats.storage import Remote, StorageOptions, fingerprint, is_url, leading_bytes
from t2ff_dask.formats.tiff import complaints, open_tiff, tiff_reader
from t2ff_dask.support import require

# Pixel scale, tie points, transformation, GeoTIFF keys, RPCs and GDAL's metadata.
_GEO_TAGS = (33550, 33922, 34264, 34735, 50844, 42112)
_NODATA_TAG = 42113
_GEO_SIDECAR = re.compile(rb"<(SRS|GeoTransform|GCPList|NoDataValue)")


def claims(location: str, storage_options: StorageOptions) -> bool:
    if not tiff_reader.claims(location, storage_options):
        return False
    with complaints() as logged, open_tiff(location, storage_options) as tiff:
        if not tiff.pages or ((tiff.is_ome or tiff.is_imagej) and not tiff.is_geotiff):
            return False
        tags = tiff.pages.first.tags
        # A tag that the end of the file cut off is only logged.
        if any(code in tags or f"TiffTag {code} " in "".join(logged) for code in _GEO_TAGS):
            return True
        if _NODATA_TAG in tags and importlib.util.find_spec("rasterio"):
            return True
    return any(
        not name.endswith(".xml")
        or _GEO_SIDECAR.search(leading_bytes(name, 2**16, storage_options))
        for name in find_sidecars(location, storage_options)
    )


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    # Here, because every plain TIFF passes through `claims`.
    from t2ff_dask.formats.geo._members import AUX, aux_marks, stamp_of
    from t2ff_dask.formats.geo._source import raster_source

    refuse_variables(selection, "a GeoTIFF")
    files = [location, *find_sidecars(location, storage_options)]
    file, pages = chosen_image(files, selection, storage_options)
    has_aux = any(name.endswith(AUX) for name in files[1:])
    stamp = stamp_of(files, aux_marks(file) if has_aux else [], storage_options)
    source = raster_source(file, "GeoTIFF", stamp, selection, storage_options)
    former = fingerprint(files, storage_options) if has_aux else None
    return replace(source, former_fingerprint=former, inventory=(pages,))


def chosen_image(
    files: list[str], selection: Selection, storage_options: StorageOptions
) -> tuple[GeoFile, Inventory]:
    """`files` are the TIFF and its sidecars."""
    location = files[0]
    for module in ("rasterio", "pyproj"):
        require(module, "geo", "Keeping a GeoTIFF's place on Earth")
    pages = check_structure(location, storage_options)
    remote = tuple(Remote.at(each, storage_options) for each in files if is_url(each))
    titles = [f"page {page}" for page in pages]
    number = pick(selection.series or 0, titles, "series")
    return GeoFile(location, pages[number], remote), one_of("images", titles, number, selection)


def one_of(kind: str, titles: list[str], number: int, selection: Selection) -> Inventory:
    """The account of a file of which one series is read."""
    others = [title for n, title in enumerate(titles) if n != number]
    if selection.series is not None:
        return Inventory(kind, len(titles), 1, declined=len(others))
    why = f"Took series {number} of 0 to {len(others)}. Pick another with --series (series=)."
    return Inventory(kind, len(titles), 1, left_out=[LeftOut(others, why)])

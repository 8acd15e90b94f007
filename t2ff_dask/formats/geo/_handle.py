"""Open one raster through GDAL, strictly, from any thread or process."""

from __future__ import annotations

import contextlib
import functools
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from t2ff_dask.formats.storage import (
    Remote,
    StorageOptions,
    damaged,
    is_url,
    local_path,
    storage_faults,
)
from t2ff_dask.support import require

if TYPE_CHECKING:
    from rasterio.abc import FileContainer
    from rasterio.io import DatasetReader

PATH = "\0"
"""Stands for the file in the name of a subdataset."""
_STRICT = {
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GTIFF_IGNORE_READ_ERRORS": "FALSE",
    "GDAL_ONE_BIG_READ": "NO",  # the raw drivers' direct path reads a lost end as zeros
    "GDAL_NUM_THREADS": "1",  # dask owns the threads
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "VRT_SHARED_SOURCE": "0",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # nothing is written beside a source
}
# These fetch their pixels from a service or an index, which no fingerprint covers.
_SERVICES = {
    *("WMS", "WMTS", "WCS", "HTTP", "OGCAPI", "NGW", "PLMOSAIC", "EEDA", "EEDAI", "DAAS"),
    *("STACIT", "STACTA", "GTI", "KMLSUPEROVERLAY", "PostGISRaster", "GeoRaster", "MEM"),
}

_opening = threading.Lock()  # guards the warning filters
_remote = threading.Lock()  # rasterio changes GDAL's table of file systems for each Python opener


@dataclass(frozen=True)
class GeoFile:
    """One image of a file that GDAL reads."""

    location: str = field(repr=False)
    page: int = 0
    remote: tuple[Remote, ...] = ()
    """For a GeoTIFF behind a URL, which is read in place: the file, then its sidecars."""
    driver: str | None = "GTiff"
    """None lets GDAL choose."""
    name: str = PATH
    beside: tuple[str, ...] = field(default=(), repr=False)
    """For any other URL: what is downloaded with it."""
    options: StorageOptions = field(default=None, repr=False)
    reads_aux: bool = True

    @property
    def path(self) -> str:
        return local_path(self.location, self.options, self.beside)

    @contextlib.contextmanager
    def opened(self) -> Iterator[DatasetReader]:
        """A rasterio dataset that is closed after the block."""
        with contextlib.ExitStack() as stack:
            if not self.remote:
                stack.enter_context(self.strictly())
                yield stack.enter_context(contextlib.closing(self.open()))
                return
            from t2ff_dask.formats.geo._remote import RemoteFolder

            stack.enter_context(_remote)
            folder = RemoteFolder(self.remote, stack.enter_context(storage_faults()))
            stack.enter_context(self.strictly())
            # The first image holds the way to the folder, so it stays open for a later one.
            first = stack.enter_context(contextlib.closing(self._open(folder.main, 0, folder)))
            later = contextlib.closing(self._open(first.name, self.page)) if self.page else None
            yield stack.enter_context(later) if later else first

    @contextlib.contextmanager
    def strictly(self) -> Iterator[None]:
        """Make GDAL fail on damage, and name the file when it does."""
        rasterio = require("rasterio", "geo", "Reading through GDAL")
        try:
            with rasterio.Env(GDAL_PAM_ENABLED=self.reads_aux, **_STRICT):
                yield
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
            if not is_url(self.location):  # a file that is gone or forbidden is not damaged
                with contextlib.suppress(IsADirectoryError):
                    open(self.location, "rb").close()
            raise damaged(self.location, error.__cause__ or error) from error

    def open(self) -> DatasetReader:
        """A rasterio dataset of a local or downloaded file."""
        return self._open(self.name.replace(PATH, self.path), self.page)

    def _open(self, name: str, page: int, opener: FileContainer | None = None) -> DatasetReader:
        import rasterio

        with _opening, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            name = f"GTIFF_DIR:{page + 1}:{name}" if page else name
            if self.driver:
                return rasterio.open(name, driver=self.driver, opener=opener)
            return rasterio.io.DatasetReader(name, driver=_file_drivers(), sharing=False)


@functools.cache
def _file_drivers() -> list[str]:
    import rasterio

    with rasterio.Env() as environment:
        return [name for name in environment.drivers() if name not in _SERVICES]

"""Rasters that GDAL reads, and the GeoTIFF writer."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.geo import _gdal as gdal_reader
    from t2ff_dask.formats.geo import _geotiff as geotiff_reader
    from t2ff_dask.formats.geo import _writer as geotiff_writer
    from t2ff_dask.formats.geo._result import open_geotiff
else:
    __getattr__ = lazy_exports(__name__)

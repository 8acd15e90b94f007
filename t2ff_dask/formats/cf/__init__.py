"""Datasets of named variables, as netCDF, xarray and the CF conventions see them."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.cf import _netcdf as netcdf_reader
    from t2ff_dask.formats.cf import _writer as cf_writer
    from t2ff_dask.formats.cf import _xarray_zarr as xarray_zarr_reader
    from t2ff_dask.formats.cf._gdal import IMAGE, LAYOUT_TAG, dataset_of, raster_of
    from t2ff_dask.formats.cf._model import PROVENANCE, Band, Dataset, Raster
    from t2ff_dask.formats.cf._raster import is_georeferenced, raster_for
    from t2ff_dask.formats.cf._source import image_of, listed, mask_variable
else:
    __getattr__ = lazy_exports(__name__)

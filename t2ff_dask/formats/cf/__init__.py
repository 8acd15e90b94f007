"""Datasets of named variables, as netCDF, xarray and the CF conventions see them."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.cf import _writer as cf_writer
    from t2ff_dask.formats.cf import _xarray_zarr as xarray_zarr_reader
    from t2ff_dask.formats.cf._axes import is_unnamed
    from t2ff_dask.formats.cf._gdal import IMAGE, LAYOUT_TAG, dataset_of, raster_of
    from t2ff_dask.formats.cf._image import image_of, mask_variable, missing_values
    from t2ff_dask.formats.cf._model import (
        PROVENANCE,
        VALID_MASK,
        Band,
        Dataset,
        MemoryValues,
        Point,
        Raster,
        Variable,
        held,
        json_safe,
        numbers,
        safe_attributes,
    )
    from t2ff_dask.formats.cf._place import grid_of, is_georeferenced, spread
    from t2ff_dask.formats.cf._raster import description_of, raster_for
    from t2ff_dask.formats.cf._roles import holds_flags, names_classes, reasons_to_copy
    from t2ff_dask.formats.cf._source import left_out_of_tiff, listed, protected_bands, source_of
    from t2ff_dask.formats.cf._writer import OTHERS_GROUP, copy_beside
    from t2ff_dask.formats.cf._xarray import data_array, from_xarray
else:
    __getattr__ = lazy_exports(__name__)

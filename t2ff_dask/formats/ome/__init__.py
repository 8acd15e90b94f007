"""Read and write OME-Zarr, and write OME-TIFF."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.ome import _tiff_writer as ome_tiff_writer
    from t2ff_dask.formats.ome import _zarr as ome_zarr_reader
    from t2ff_dask.formats.ome import _zarr_writer as ome_zarr_writer
    from t2ff_dask.formats.ome._attributes import calibrated_axes, split
    from t2ff_dask.formats.ome._schema import Ome
    from t2ff_dask.formats.ome._tiff_records import tiff_records
    from t2ff_dask.formats.ome._zarr import read_channels
    from t2ff_dask.formats.ome._zarr_writer import SOURCE_AXES
else:
    __getattr__ = lazy_exports(__name__)

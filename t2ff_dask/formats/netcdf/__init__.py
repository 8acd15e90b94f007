"""netCDF and HDF5 files, read into datasets."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.netcdf import _reader as netcdf_reader
    from t2ff_dask.formats.netcdf import _user_block as user_block_reader
    from t2ff_dask.formats.netcdf._classic import read_dataset as read_classic
else:
    __getattr__ = lazy_exports(__name__)

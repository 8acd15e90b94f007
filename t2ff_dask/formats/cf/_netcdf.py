"""netCDF: the three classic formats, and netCDF-4 with its groups."""

from t2ff_dask.formats.model import Selection, Source
from t2ff_dask.formats.storage import StorageOptions, leading_bytes

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF"


def claims(location: str, storage_options: StorageOptions) -> bool:
    return leading_bytes(location, 4, storage_options) in (*_CLASSIC, _HDF5)


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    from t2ff_dask.formats.cf import _netcdf_classic, _netcdf_hdf5
    from t2ff_dask.formats.cf._source import source_of

    if leading_bytes(location, 4, storage_options) == _HDF5:
        dataset, notes = _netcdf_hdf5.read_dataset(location, storage_options)
        return source_of(dataset, location, "netCDF-4", selection, storage_options, notes)
    dataset = _netcdf_classic.read_dataset(location, storage_options)
    return source_of(dataset, location, "netCDF classic", selection, storage_options)

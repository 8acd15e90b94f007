"""HDF5 behind a user block. It is looked for late, as that takes several reads."""

from t2ff_dask.formats.netcdf._reader import read
from t2ff_dask.formats.storage import StorageOptions, Store

__all__ = ["claims", "read"]

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def claims(location: str, storage_options: StorageOptions) -> bool:
    """HDF5 may start at 512 bytes, or at any doubling of that."""
    store, offset = Store(location, storage_options), 512
    size = (store.size() or 0) if store.is_file() else 0
    while offset < size and store.read("", offset, offset + len(_SIGNATURE)) != _SIGNATURE:
        offset *= 2
    return offset < size

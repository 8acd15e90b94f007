"""Paths and URLs. Only this package talks to a file system."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.storage._access import remembering
    from t2ff_dask.formats.storage._backends import PARTIAL
    from t2ff_dask.formats.storage._chunks import (
        BLOSC_HEADER,
        Overlap,
        blosc_length,
        chunks_under,
        decompressed,
    )
    from t2ff_dask.formats.storage._json import parse_json, portable, strict_json
    from t2ff_dask.formats.storage._limits import check_chunk_fits, damaged
    from t2ff_dask.formats.storage._locations import (
        ZARR_DOCUMENTS,
        ZARR_MARKERS,
        Location,
        StorageOptions,
        absolute,
        is_url,
        is_web,
        redact,
    )
    from t2ff_dask.formats.storage._patterns import matching
    from t2ff_dask.formats.storage._remote import (
        Remote,
        RemoteFile,
        leading_bytes,
        local_path,
        open_file,
        storage_faults,
    )
    from t2ff_dask.formats.storage._retry import (
        forbidden,
        is_storage_error,
        retried,
        storage_errors,
    )
    from t2ff_dask.formats.storage._stamps import fingerprint
    from t2ff_dask.formats.storage._store import ROOT_DOCUMENTS, Store, is_partial
    from t2ff_dask.formats.storage._zarr import open_array, open_group
else:
    __getattr__ = lazy_exports(__name__)

"""Paths and URLs. Only this package talks to a file system."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.storage._limits import check_chunk_fits, damaged
    from t2ff_dask.formats.storage._locations import (
        ZARR_MARKERS,
        Location,
        StorageOptions,
        absolute,
        filesystem,
        fingerprint,
        is_url,
        is_web,
        leading_bytes,
        open_array,
        open_group,
        redact,
    )
    from t2ff_dask.formats.storage._remote import Remote, RemoteFile, storage_faults
    from t2ff_dask.formats.storage._retry import retried, storage_errors
    from t2ff_dask.formats.storage._store import (
        PARTIAL,
        ROOT_DOCUMENTS,
        Store,
        is_partial,
        parse_json,
    )
else:
    __getattr__ = lazy_exports(__name__)

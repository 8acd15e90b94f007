"""Lazy pixels and Zarr arrays, as every format needs them."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.arrays._cache import (
        LARGE_SEGMENT_BYTES,
        MAX_BYTES,
        MIN_BYTES,
        SEGMENTS,
        SegmentCache,
    )
    from t2ff_dask.formats.arrays._lazy import lazy_array
    from t2ff_dask.formats.arrays._portable import PortablePixels
    from t2ff_dask.formats.arrays._raw import RawPixels, StoredFile
    from t2ff_dask.formats.arrays._tree import METADATA_FILES, Tree, join
    from t2ff_dask.formats.arrays._zarr_pixels import ZarrPixels
else:
    __getattr__ = lazy_exports(__name__)

"""The groups and arrays of a Zarr output.

Their documents and plain chunks are written directly. Zarr's event loop costs a small job more
than the filter does, and a large one a tenth of its time. Zarr reads what is verified.
"""

from t2ff_dask.formats.output._array import OutputArray
from t2ff_dask.formats.output._create import (
    check_chunk_size,
    chunk_shape,
    create_array,
)
from t2ff_dask.formats.output._group import OutputGroup

__all__ = [
    "OutputArray",
    "OutputGroup",
    "check_chunk_size",
    "chunk_shape",
    "create_array",
]

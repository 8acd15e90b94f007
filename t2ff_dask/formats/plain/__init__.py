"""Formats that follow no convention: bare arrays, pictures and folders of planes."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.plain import _jpeg as jpeg_reader
    from t2ff_dask.formats.plain import _npy as npy_reader
    from t2ff_dask.formats.plain import _planes as planes_reader
    from t2ff_dask.formats.plain import _png as png_reader
    from t2ff_dask.formats.plain import _writer as plain_writer
    from t2ff_dask.formats.plain import _zarr as zarr_array_reader
    from t2ff_dask.formats.plain._writer import MASK_MEANING, MASK_PATH, ORIGINAL_PATH
    from t2ff_dask.formats.plain._zarr import may_be_zarr
else:
    __getattr__ = lazy_exports(__name__)

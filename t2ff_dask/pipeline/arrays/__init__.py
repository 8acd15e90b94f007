"""Filter NumPy, dask and xarray objects in memory."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.arrays._arrays import denoise_array
    from t2ff_dask.pipeline.arrays._labelled import (
        denoise_data_array,
        denoise_dataset,
        described,
        nodata_of,
        protected_like_process,
    )
else:
    __getattr__ = lazy_exports(__name__)

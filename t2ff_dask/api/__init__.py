"""The public functions, and all else that `report` and `evaluation` need of the layers below.

The modules of the public functions are imported with the package, so they reach the pipeline
through its lazy interfaces (`run.run_job`), and import nothing heavy until they are called.
"""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.api._bad_pixels import find_bad_pixels, open_stack
    from t2ff_dask.api._denoise import denoise
    from t2ff_dask.api._finished import FinishedImage, FinishedJob, Layer, differing
    from t2ff_dask.api._inputs import Input, is_location, label_of, open_inputs, real_pixels
    from t2ff_dask.api._jobs import inspect, process, verify
    from t2ff_dask.api._outputs import open, position_of, provenance
    from t2ff_dask.api._read import read
    from t2ff_dask.pipeline.model import ImageRecord, Provenance
    from t2ff_dask.pipeline.plan import (
        Box,
        Grid,
        Shape,
        describe_box,
        shape_of,
        shifted,
        size_of,
        start_of,
    )
else:
    __getattr__ = lazy_exports(__name__)

"""Run a job or a batch on files, or inspect what it would do."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.run._batch import Outcome, pair_up, run_batch
    from t2ff_dask.pipeline.run._inspect import inspect_source
    from t2ff_dask.pipeline.run._job import run_job
    from t2ff_dask.pipeline.run._names import expand, is_pattern
    from t2ff_dask.pipeline.run._overlap import overlap_depth
else:
    __getattr__ = lazy_exports(__name__)

"""Where tasks run: threads, local worker processes or a dask cluster."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.cluster._background import in_background
    from t2ff_dask.pipeline.cluster._cluster import lazy_pool, local_budget
    from t2ff_dask.pipeline.cluster._pool import (
        Pool,
        Task,
        ThreadPool,
        check_stop,
        room_for_processes,
    )
    from t2ff_dask.pipeline.cluster._processes import ProcessPool, worker_pool
else:
    __getattr__ = lazy_exports(__name__)

"""How a run tells what it is doing."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.progress._choose import make_progress
    from t2ff_dask.pipeline.progress._progress import Progress
    from t2ff_dask.pipeline.progress._terminal import TerminalProgress
else:
    __getattr__ = lazy_exports(__name__)

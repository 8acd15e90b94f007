"""Pictures of what the filter changed: the HTML page of a job, and `preview`."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.report._preview import preview
    from t2ff_dask.report._write import write_report
else:
    __getattr__ = lazy_exports(__name__)

__all__ = ["preview", "write_report"]

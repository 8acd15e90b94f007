"""Pictures of what the filter changed."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from t2ff_dask.report._write import write_report

__all__ = ["write_report"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line's help needs no NumPy.
    if name != "write_report":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from t2ff_dask.report._write import write_report

    return write_report

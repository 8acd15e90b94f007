"""Remove salt-and-pepper noise and hot pixels from gigapixel images."""

import importlib
from typing import TYPE_CHECKING, Any

from t2ff_dask import accessor, errors
from t2ff_dask._version import __version__
from t2ff_dask.api import denoise, inspect, open, process, provenance, verify
from t2ff_dask.pipeline.model import Inspection, Report, Verification

if TYPE_CHECKING:
    from t2ff_dask.report._preview import preview

__all__ = [
    "Inspection",
    "Report",
    "Verification",
    "__version__",
    "denoise",
    "errors",
    "inspect",
    "open",
    "preview",
    "process",
    "provenance",
    "verify",
]

accessor._register_with_xarray()


def __getattr__(name: str) -> Any:
    """These import NumPy, which the command line's help should not wait for."""
    if name == "preview":
        return importlib.import_module("t2ff_dask.report._preview").preview
    if name == "evaluation":
        return importlib.import_module("t2ff_dask.evaluation")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, "evaluation"})

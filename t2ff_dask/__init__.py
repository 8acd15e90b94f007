"""Remove salt-and-pepper noise and hot pixels from gigapixel images."""

from typing import TYPE_CHECKING

from t2ff_dask import accessor, errors, keywords
from t2ff_dask._version import __version__
from t2ff_dask.api import denoise, find_bad_pixels, inspect, open, process, provenance, read, verify
from t2ff_dask.pipeline.model import Inspection, Report, Verification
from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:  # these import NumPy, which the command's help should not wait for
    from t2ff_dask import evaluation
    from t2ff_dask.report import preview
else:
    __getattr__ = lazy_exports(__name__)

__all__ = [
    "Inspection",
    "Report",
    "Verification",
    "__version__",
    "denoise",
    "errors",
    "find_bad_pixels",
    "inspect",
    "keywords",
    "open",
    "preview",
    "process",
    "provenance",
    "read",
    "verify",
]

accessor._register_with_xarray()


def __dir__() -> list[str]:
    return sorted({*__all__, "evaluation"})

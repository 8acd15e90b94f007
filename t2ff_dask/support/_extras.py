"""Import optional dependencies, or say how to install them."""

import importlib
from types import ModuleType

from t2ff_dask.errors import MissingExtraError, OptionError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, which the extra named `extra` installs and `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which is not installed. In the t2ff-dask checkout, run: "
            f'pip install ".[{extra}]"'
        ) from error


def refuse_query_planning() -> None:
    """With it, dask's new arrays lack what we need, and xarray cannot compute them."""
    if "_array_expr" in importlib.import_module("dask.array").Array.__module__:
        raise OptionError(
            "Dask's experimental array.query-planning is on, and lazy arrays do not work with it. "
            "Turn it off before dask.array is imported: DASK_ARRAY__QUERY_PLANNING=False."
        )

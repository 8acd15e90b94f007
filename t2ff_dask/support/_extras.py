"""Import optional dependencies, or say how to install them."""

import importlib
from types import ModuleType

from t2ff_dask.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, which the extra named `extra` installs and `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which is not installed. In the t2ff-dask checkout, run: "
            f'pip install ".[{extra}]"'
        ) from error

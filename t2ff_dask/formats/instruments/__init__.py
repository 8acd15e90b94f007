"""The native formats of microscopes and telescopes, each read through its own library.

`instruments.czi` is the `FORMAT` of `_czi.py`. So a new format is one such file here, and one line
in the registry.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from t2ff_dask.formats.model import Reader


def __getattr__(name: str) -> "Reader":
    module = f"{__name__}._{name}"
    if name.startswith("_") or importlib.util.find_spec(module) is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    reader: Reader = importlib.import_module(module).FORMAT
    return reader

"""Package interfaces that import a module only when one of its names is asked for.

The command's help must load no NumPy, and the client of a cluster no Numba.
"""

import ast
import contextlib
import functools
import gc
import importlib
import inspect
import sys
from collections.abc import Callable, Iterator


def lazy_exports(package: str) -> Callable[[str], object]:
    """A `__getattr__` that serves the imports which `package` lists under `if TYPE_CHECKING:`."""

    def find(name: str) -> object:
        if name.startswith("_") or name not in _declared(package):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home, original = _declared(package)[name]
        if home == package:
            value: object = importlib.import_module(f"{home}.{original}")
        else:
            value = getattr(importlib.import_module(home), original)
        setattr(sys.modules[package], name, value)
        return value

    return find


class LazyModule:
    """Stands for a heavy library in annotations, so that `typing.get_type_hints` can load it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        if attribute.startswith("_"):  # doctest and inspect probe whatever a module holds
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


@functools.cache
def _declared(package: str) -> dict[str, tuple[str, str]]:
    """By exported name: the module that holds it, and its name there."""
    tree = ast.parse(inspect.getsource(sys.modules[package]))
    return {
        alias.asname or alias.name: (node.module, alias.name)
        for block in tree.body
        if isinstance(block, ast.If)
        for node in block.body
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }


@contextlib.contextmanager
def imports_frozen() -> Iterator[None]:
    """For our own processes: imports make no garbage, and the search slows them by a quarter."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()

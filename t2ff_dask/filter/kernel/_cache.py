"""Numba's disk cache, made safe: it never serves old or damaged code, and never stops a run."""

import contextlib
import hashlib
import inspect
import io
import pickle
import sys
from collections.abc import Callable
from pathlib import Path

from numba.core import caching, serialize
from numba.core.base import BaseContext
from numba.core.runtime import rtsys

from t2ff_dask.filter.kernel._sources import source_stamp


class SourceCache(caching.FunctionCache):
    """Raises RuntimeError if no cache folder is writable, OSError if the source is not there."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, function)

    def load_overload(self, sig: object, target_context: BaseContext) -> object:
        """Numba would first import all that it needs to compile, SciPy too: a third of a second."""
        with contextlib.suppress(Exception):  # it then does so after all
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: object, data: object) -> None:
        with contextlib.suppress(OSError):  # a disk that is full, or has turned read-only
            super().save_overload(sig, data)


class _Loader(pickle.Unpickler):
    """Spares the import of Numba's own overloads, a fifth of a second, just for their globals.

    Only code compiled in object mode would read those.
    """

    def find_class(self, module: str, name: str) -> object:
        found = super().find_class(module, name)
        if name != "_rebuild_env":
            return found
        return lambda home, *rest: found("numba" if home.startswith("numba.") else home, *rest)


class _Files:
    """Takes the place of Numba's one index for a function with one for each signature.

    Workers that add two signatures to a shared index at once can give both the same data file.
    """

    def __init__(self, folder: str, function: Callable[..., object]) -> None:
        self._folder, self._source = Path(folder), Path(inspect.getfile(function))
        self._package = function.__module__.split(".")[:-1]
        self._root, self._name = self._source.parents[len(self._package)], function.__name__
        # Now, and not on first use: by then the files may be newer than the code in memory.
        self._stamp = source_stamp(self._root, function.__module__)

    def load(self, key: object) -> object:
        try:
            checksum, data = self._entry(key).load(key)
            # Damaged machine code would still unpickle, and then crash or give wrong pixels.
            is_whole = checksum == hashlib.sha256(data).digest()
            return _Loader(io.BytesIO(data)).load() if is_whole else None
        except Exception:  # absent, or a damaged pickle, which can raise anything
            return None

    def save(self, key: object, compiled: object) -> None:
        data, entry = serialize.dumps(compiled), self._entry(key)
        self._remove_stale()
        entry.flush()
        entry.save(key, (hashlib.sha256(data).digest(), data))

    def _entry(self, key: object) -> caching.IndexDataCacheFile:
        variant = hashlib.sha256(repr((key, sys.implementation.cache_tag)).encode()).hexdigest()
        name = f"{self._source.stem}.{self._stamp}.{self._name}-{variant[:12]}"
        return caching.IndexDataCacheFile(str(self._folder), name, self._stamp)

    def _remove_stale(self) -> None:
        """A cache folder serves one folder of source, so all of Numba's files in it are ours."""
        above = self._source.parents[1] / "__pycache__"  # where older releases had their kernels
        for folder, package in ((self._folder, self._package), (above, self._package[:-1])):
            for path in folder.glob("*.nb[ic]*") if package else ():
                module, stamp = path.name.split(".")[:2]
                name = ".".join([*package, module])
                with contextlib.suppress(OSError):
                    exists = self._root.joinpath(*package, f"{module}.py").exists()
                    if not exists or stamp != source_stamp(self._root, name):
                        path.unlink()

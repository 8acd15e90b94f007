"""`Pixels` that travel as a recipe, for formats whose headers are slow to read again."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from t2ff_dask.formats.model import Pixels

_READERS_KEPT = 16
_readers: OrderedDict[tuple[str, ...], Pixels] = OrderedDict()
_readers_lock = threading.RLock()


@dataclass(frozen=True, eq=False)
class PortablePixels:
    """Pickles without its reader. Each process it lands in opens one, once, on first use."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    cache_bytes: int
    """The most that a process keeps decoded."""
    key: tuple[str, ...]
    """Tells this array from any other, and from an earlier state of its file."""
    reopen: Callable[[], Pixels] = field(repr=False)
    reader: Pixels | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, reader: Pixels, key: tuple[str, ...], reopen: Callable[[], Pixels]
    ) -> "PortablePixels":
        cache_bytes = getattr(reader, "cache_bytes", 0)
        return cls(reader.shape, reader.dtype, reader.chunks, cache_bytes, key, reopen, reader)

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self, reader=None))

    def __dask_tokenize__(self) -> tuple[str, ...]:
        return self.key

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        reader = self.reader if self.reader is not None else shared_reader(self.key, self.reopen)
        return reader[key]


def shared_reader(key: tuple[str, ...], reopen: Callable[[], Pixels]) -> Pixels:
    """This process's reader for `key`. Sharing it is what shares its decoded strips."""
    with _readers_lock:
        if key not in _readers:
            _readers[key] = reopen()
            if len(_readers) > _READERS_KEPT:
                _readers.popitem(last=False)
        _readers.move_to_end(key)
        return _readers[key]

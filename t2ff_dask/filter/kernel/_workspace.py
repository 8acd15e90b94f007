"""Scratch arrays that each thread keeps between tiles; fresh ones cost a third of the run time.

All arrays of a tile share one frame: the same rows and columns, each row a whole number of aligned
vectors, and a spare vector on both sides of the halo. A stage works on a `Box` of that frame,
rounded out to whole vectors. What lies outside is stale, and is never within reach of a result.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

_ALIGNMENT = 64
_local = threading.local()


class Box(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int

    def grown(self, by: int) -> "Box":
        return Box(self.top - by, self.bottom + by, self.left - by, self.right + by)

    def within(self, other: "Box") -> "Box":
        rows = max(self.top, other.top), min(self.bottom, other.bottom)
        return Box(*rows, max(self.left, other.left), min(self.right, other.right))

    @property
    def key(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)


def scratch(name: str, shape: tuple[int, int], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array, valid until this thread asks for `name` again."""
    needed = shape[0] * shape[1] * np.dtype(dtype).itemsize
    buffer = getattr(_local, name, None)
    if buffer is None or len(buffer) < needed:
        buffer = np.zeros(needed + _ALIGNMENT, np.uint8)
        buffer = buffer[-buffer.ctypes.data % _ALIGNMENT :]
        setattr(_local, name, buffer)
    return np.ndarray(shape, dtype, buffer)

"""`Pixels` for libraries that give one frame, or a box of one, at a time."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

Box = tuple[slice, ...]


class Frames:
    """The leading axes count frames, and `part(index, box)` reads a box of one.

    Leading axes of length 1 are hidden: `kept` tells which of all the axes are left.
    """

    def __init__(
        self,
        counts: Sequence[int],
        frame_shape: Sequence[int],
        dtype: np.dtype,
        part: Callable[[tuple[int, ...], Box], np.ndarray],
        frame_chunks: Sequence[int] | None = None,
        cache_bytes: int = 0,
    ) -> None:
        self._counts, self._part = tuple(counts), part
        self.dtype, self.cache_bytes = dtype, cache_bytes
        self.kept = [count != 1 for count in counts] + [True] * len(frame_shape)
        leading = [count for count in counts if count != 1]
        self.shape = (*leading, *frame_shape)
        self.chunks = (*[1] * len(leading), *(frame_chunks or [1] * len(frame_shape)))

    def __getitem__(self, key: Box, /) -> np.ndarray:
        spans = [range(n)[part] for n, part in zip(self.shape, key, strict=True)]
        shape, remaining = [len(span) for span in spans], iter(spans)
        indices = [range(1) if count == 1 else next(remaining) for count in self._counts]
        box = tuple(slice(span.start, span.stop) for span in remaining)
        result = np.empty(shape, self.dtype)
        if result.size:
            frames = result.reshape(-1, *shape[len(shape) - len(box) :])
            for frame, index in zip(frames, itertools.product(*indices), strict=True):
                frame[...] = self._part(index, box)
        return result

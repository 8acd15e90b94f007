"""A small picture of a whole plane, from a bounded amount of reading."""

import math
from dataclasses import dataclass

import numpy as np

from t2ff_dask.api import Box, FinishedImage, Layer, shape_of
from t2ff_dask.report._pictures import as_picture

OVERVIEW_SIDE = 640
DECODED_BYTES = 2**30
_DECODED_CHUNKS = 4096
_READ_SIDE = 2048


@dataclass(frozen=True)
class Overview:
    pixels: np.ndarray
    is_mosaic: bool
    """Pieced together from a sample of the chunks, as reading them all would take too long."""


def read_overview(result: FinishedImage, plane: Box) -> Overview:
    """The whole of the plane that the box `plane` lies on."""
    layer, (y, x) = _coarsest_useful_level(result), result.outline.image_axes
    plane = _on_level(result, plane, layer)
    scale = min(OVERVIEW_SIDE / max(layer.shape[y], layer.shape[x]), 1)
    counts = [math.ceil(layer.shape[axis] / layer.chunks[axis]) for axis in (y, x)]
    chunk_bytes = np.dtype(layer.dtype).itemsize * math.prod(
        chunk if axis in (y, x) else max(side, chunk)
        for axis, (side, chunk) in enumerate(zip(shape_of(plane), layer.chunks, strict=True))
    )
    read = _thinned(counts, min(DECODED_BYTES / chunk_bytes, _DECODED_CHUNKS))
    rows, columns = (
        _runs(_sample(layer.shape[axis], layer.chunks[axis], scale, chunks), layer.chunks[axis])
        for axis, chunks in zip((y, x), read, strict=True)
    )

    def tile(down: np.ndarray, across: np.ndarray) -> np.ndarray:
        box = list(plane)
        box[y], box[x] = (slice(int(run[0]), int(run[-1]) + 1) for run in (down, across))
        return as_picture(layer[tuple(box)], (y, x))[np.ix_(down - down[0], across - across[0])]

    strips = [np.hstack([tile(down, across) for across in columns]) for down in rows]
    return Overview(np.vstack(strips), read != counts)


def _thinned(counts: list[int], most: float) -> list[int]:
    """Rows and columns of chunks, in about the same proportion, that come to at most `most`."""
    rows = min(max(round(math.sqrt(most * counts[0] / counts[1])), 1), counts[0], max(int(most), 1))
    return [rows, min(max(int(most / rows), 1), counts[1])]


def _coarsest_useful_level(result: FinishedImage) -> Layer:
    levels, axes = result.levels, result.outline.image_axes
    large = [level for level in levels if max(level.shape[a] for a in axes) >= OVERVIEW_SIDE]
    return large[-1] if large else levels[0]


def _on_level(result: FinishedImage, plane: Box, layer: Layer) -> Box:
    """A pyramid may thin out z as well."""
    sides = zip(plane, result.outline.shape, layer.shape, strict=True)
    starts = [span.start * thinned // full for span, full, thinned in sides]
    return tuple(slice(a, a + n) for a, n in zip(starts, shape_of(plane), strict=True))


def _sample(length: int, chunk: int, scale: float, most_chunks: int) -> np.ndarray:
    """Evenly spread indices along an axis, within at most `most_chunks` evenly spread chunks."""
    count, total = max(round(length * scale), 1), math.ceil(length / chunk)
    places = (np.arange(count) + 0.5) / count
    if most_chunks >= total:
        return (places * length).astype(int)
    which, within = np.divmod(places * most_chunks, 1)
    starts = ((which + 0.5) * total / most_chunks).astype(int) * chunk
    return np.minimum(starts + (within * chunk).astype(int), length - 1)


def _runs(indices: np.ndarray, chunk: int) -> list[np.ndarray]:
    """Split indices into runs that are read at once: adjacent chunks, up to a size."""
    chunks = indices // chunk
    skips = np.diff(chunks) > 1
    full = np.diff(chunks // max(_READ_SIDE // chunk, 1)) > 0
    return np.split(indices, np.flatnonzero(skips | full) + 1)

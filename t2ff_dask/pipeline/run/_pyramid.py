"""Build each pyramid level from the one before it, block by block."""

import math
from dataclasses import dataclass

import numpy as np

from t2ff_dask.filter.model import fills_as_nan
from t2ff_dask.formats.model import Level
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.pipeline.plan import Box, Grid, Shape, grow, shape_of, size_of
from t2ff_dask.pipeline.record import Ledger, Record, level_blocks, write_cells

_SLAB_ELEMENTS = 2**20


@dataclass(frozen=True)
class LevelTask:
    """Make one block of a level."""

    finer_path: str
    level: Level
    ledger: Ledger
    number: int
    nodata: float | None
    void_fills: bool = False

    def __call__(self) -> list[Record]:
        finer = OutputArray(self.ledger.store, self.finer_path)
        array = OutputArray(self.ledger.store, self.level.path, "r+")
        box = level_blocks(array, self.level).box(self.number)
        pixels = finer.read(_finer_box(box, self.level.factors))
        real = fills_as_nan(pixels) if self.void_fills else pixels
        means = box_means(real, self.level.factors, shape_of(box), self.nodata)
        if real is not pixels:  # a box without data keeps its own fill value
            corners = pixels[tuple(slice(None, None, factor) for factor in self.level.factors)]
            means = np.where(np.isnan(means), corners, means)
        self.ledger.write(self.number, {"checksums": write_cells(array, box, means)})
        return [{"pixels": size_of(box)}]


def _finer_box(box: Box, factors: Shape) -> Box:
    pairs = zip(box, factors, strict=True)
    return tuple(slice(span.start * factor, span.stop * factor) for span, factor in pairs)


def box_means(pixels: np.ndarray, factors: Shape, shape: Shape, nodata: float | None) -> np.ndarray:
    """Average boxes of `factors` pixels, leaving out nodata, NaN and infinities."""
    means = np.empty(shape, pixels.dtype)
    whole = (1,) * len(shape)
    # Slabs keep the wide accumulators small and in the processor's cache.
    slab = grow(
        whole, shape, lambda box: math.prod(box) * math.prod(factors) <= _SLAB_ELEMENTS, double=True
    )
    for box in Grid(shape, slab):
        means[box] = _slab_means(pixels[_finer_box(box, factors)], factors, nodata)
    return means


def _slab_means(pixels: np.ndarray, factors: Shape, nodata: float | None) -> np.ndarray:
    wide = _accumulator(pixels.dtype, math.prod(factors))
    real = np.isfinite(pixels) if pixels.dtype.kind == "f" else None
    if nodata is not None:
        real = pixels != nodata if real is None else real & (pixels != nodata)
    is_ragged = any(side % factor for side, factor in zip(pixels.shape, factors, strict=True))
    if not is_ragged and (real is None or real.all()):
        means = _box_sums(pixels, factors, wide) / math.prod(factors)
        return _off_nodata(means, pixels.dtype, nodata)
    real = np.ones(pixels.shape, bool) if real is None else real
    counts = _box_sums(real, factors, wide)
    means = _box_sums(np.where(real, pixels, 0), factors, wide) / np.maximum(counts, 1)
    corners = pixels[tuple(slice(None, None, factor) for factor in factors)]
    return np.where(counts > 0, _off_nodata(means, pixels.dtype, nodata), corners)


def _accumulator(dtype: np.dtype, count: int) -> type:
    """The narrowest float in which `count` values add up without loss or overflow."""
    if dtype.itemsize <= 2 and count <= 64:
        return np.float32
    return np.float64 if dtype.itemsize <= 4 else np.longdouble


def _box_sums(values: np.ndarray, factors: Shape, wide: type) -> np.ndarray:
    """Strided additions, which are many times faster than a sum over short reshaped axes."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            along = np.moveaxis(values, axis, 0)
            total: np.ndarray = along[::factor].astype(wide)
            for offset in range(1, factor):
                part = along[offset::factor]
                total[: len(part)] += part
            values = np.moveaxis(total, 0, axis)
    return values.astype(wide, copy=False)


def _off_nodata(means: np.ndarray, dtype: np.dtype, nodata: float | None) -> np.ndarray:
    """Round to `dtype`. A mean of real pixels that lands on nodata moves one step off it."""
    values = (means if dtype.kind == "f" else np.rint(means)).astype(dtype)
    if nodata is None or not (hits := values == nodata).any():
        return values
    upward = means[hits] >= nodata
    if dtype.kind == "f":
        values[hits] = np.nextafter(values[hits], np.where(upward, np.inf, -np.inf).astype(dtype))
    else:
        values[hits] = np.where(upward, values[hits] + 1, values[hits] - 1)
    return values

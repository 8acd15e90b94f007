"""Write a block's chunks or shards, with a checksum of the pixels in each."""

import math
from collections.abc import Iterator

import numpy as np
import xxhash

from t2ff_dask.formats.model import Level
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.pipeline.plan import MIB, Box, Grid, Shape, grow, shifted, start_of

_READ_BYTES = 16 * MIB
_CELLS_PER_BLOCK = 64


def level_blocks(array: OutputArray, level: Level) -> Grid:
    """Fixed by the array alone, so that every run and `verify` cut a level alike."""
    cell = array.cell
    most = min(
        _READ_BYTES // (array.dtype.itemsize * math.prod(level.factors)),
        _CELLS_PER_BLOCK * math.prod(cell),
    )
    block = grow(cell, array.shape, lambda box: math.prod(box) <= most, double=True)
    return Grid(array.shape, block)


def cells_in(box: Box, cell: Shape) -> Iterator[Box]:
    """The cells of a box that begins on a cell's corner."""
    grid = Grid(tuple(span.stop - span.start for span in box), cell)
    return (shifted(part, start_of(box)) for part in grid)


def checksum(pixels: np.ndarray) -> str:
    """Of the values, so that it is the same for every codec and byte order."""
    values = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<"))
    return xxhash.xxh3_64_hexdigest(values.reshape(-1).view(np.uint8).data)


def checksums(pixels: np.ndarray, cell: Shape) -> list[str]:
    return [checksum(pixels[part]) for part in Grid(pixels.shape, cell)]


def combined(digests: list[str]) -> str:
    return xxhash.xxh3_64_hexdigest("".join(digests).encode())


def write_cells(array: OutputArray, box: Box, pixels: np.ndarray) -> list[str]:
    """Store `pixels` in `box`, which holds whole cells, and return each cell's checksum."""
    pixels = pixels.astype(array.dtype, copy=False)
    array.write(box, pixels)
    return checksums(pixels, array.cell)

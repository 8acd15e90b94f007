"""Noisy test images of any size, written without holding them in memory."""

import functools
import zlib
from pathlib import Path

import numpy as np
import tifffile
import zarr

from t2ff_dask.cli._demo import draw_tissue
from t2ff_dask.evaluation import add_noise

DENSITY = 0.2
TILE = 1024


@functools.cache
def _tile(dtype: str) -> np.ndarray:
    """Cells with sensor noise, so that codecs meet realistic pixels."""
    cells = draw_tissue()[:TILE, :TILE].mean(axis=-1)
    grainy = np.clip(cells + np.random.default_rng(0).normal(0, 3, cells.shape), 1, 254)
    return add_noise((grainy * (np.iinfo(dtype).max / 255)).astype(dtype), DENSITY)


def _band(height: int, width: int, dtype: str = "uint8") -> np.ndarray:
    return np.tile(_tile(dtype), (1, -(-width // TILE)))[:height, :width]


def plane_zarr(path: Path, height: int, width: int) -> Path:
    array = zarr.create_array(path, shape=(height, width), chunks=(TILE, TILE), dtype="uint8")
    band = _band(TILE, width)
    for top in range(0, height, TILE):
        array[top : top + TILE] = band[: height - top]
    return path


def stack_zarr(path: Path, pixels: int) -> Path:
    """uint16 planes of 256 x 256, one to a chunk."""
    planes = _tile("uint16").reshape(4, 256, 4, 256).swapaxes(1, 2).reshape(16, 256, 256)
    depth = max(pixels // 256**2, 1)
    array = zarr.create_array(
        path,
        shape=(depth, 256, 256),
        chunks=(1, 256, 256),
        dtype="uint16",
        dimension_names=tuple("zyx"),
    )
    for first in range(0, depth, 16):
        array[first : first + 16] = planes[: depth - first]
    return path


def tiled_tiff(path: Path, side: int) -> Path:
    corners = range(0, side, 512)
    tiles = (_tile("uint8")[y % TILE :, x % TILE :][:512, :512] for y in corners for x in corners)
    shape = (side, side)
    tifffile.imwrite(
        path, tiles, shape=shape, dtype="uint8", tile=(512, 512), compression="zlib", bigtiff=True
    )
    return path


def striped_tiff(path: Path, side: int) -> Path:
    """One row to a strip."""
    # A row that repeated itself would deflate to almost nothing.
    rows = [zlib.compress(np.resize(_unrepeated(row), side).tobytes(), 1) for row in range(TILE)]
    strips = (rows[row % TILE] for row in range(side))
    tifffile.imwrite(
        path,
        strips,
        shape=(side, side),
        dtype="uint8",
        rowsperstrip=1,
        compression="zlib",
        bigtiff=True,
    )
    return path


def _unrepeated(row: int) -> np.ndarray:
    return _tile("uint8")[(row + 31 * np.arange(33)) % TILE].ravel()


def empty_terapixel(path: Path) -> Path:
    zarr.create_array(path, shape=(10**6, 10**6), chunks=(256, 256), dtype="uint8")
    return path

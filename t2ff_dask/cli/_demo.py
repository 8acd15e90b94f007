"""`t2ff demo`: the main job, from file to file, on a drawn section of stained tissue."""

from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from t2ff_dask import api
from t2ff_dask.cli._show import DemoOutcome
from t2ff_dask.errors import DestinationError, DestinationExistsError, OptionError
from t2ff_dask.evaluation import add_noise, psnr

_SHAPE = (1536, 2048)
_CROP = np.s_[784:1264, 724:1324]  # across the corner where four chunks meet
_CELL = 64
_MARKER = ".t2ff-demo"
_NAMES = ("noisy.tif", "clean.zarr", "before-after.png")


def run_demo(location: str, density: float) -> DemoOutcome:
    if not 0 < density < 1:
        raise OptionError(f"density={density} is out of range. Give a share between 0 and 1.")
    folder = _claim_folder(Path(location).absolute())
    source, dest, picture = (folder / name for name in _NAMES)
    original = draw_tissue()
    noisy = add_noise(original, density)
    tifffile.imwrite(source, noisy, tile=(512, 512), photometric="rgb")
    report = api.process(source, dest, overwrite=True, progress=True, block_size=1024)
    clean = api.open(dest).values
    gap = np.full((noisy[_CROP].shape[0], 8, 3), 255, np.uint8)
    picture.write_bytes(imagecodecs.png_encode(np.hstack([noisy[_CROP], gap, clean[_CROP]])))
    return {
        "shape": list(original.shape),
        "density": density,
        "psnr_before": float(psnr(original, noisy)),
        "psnr_after": float(psnr(original, clean)),
        "repaired": report.repaired,
        "noisy": str(source),
        "clean": str(dest),
        "picture": str(picture),
    }


def _claim_folder(folder: Path) -> Path:
    """The demo replaces its own files, but never others of the same name."""
    taken = [name for name in _NAMES if (folder / name).exists()]
    if taken and not (folder / _MARKER).exists():
        raise DestinationExistsError(
            f"{folder / taken[0]} exists, and the demo did not write it. Give another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).touch()
    except OSError as error:
        raise DestinationError(
            f"{folder} cannot be written: {error.strerror}. Give another folder."
        ) from error
    return folder


def draw_tissue() -> np.ndarray:
    """Cells as in a three-colour fluorescence image, with no value at 0 or 255."""
    random = np.random.default_rng(0)
    y, x = np.indices(_SHAPE, np.float32)
    y += 11 * _clouds(random, 96)
    x += 11 * _clouds(random, 96)
    nearest, second, shade = _nearest_cells(random, y, x)
    grain, glow = _clouds(random, 5), _clouds(random, 256)
    membrane = np.exp(-(((second - nearest) / 3.6) ** 2)) * (0.8 + 0.14 * _clouds(random, 16))
    nucleus = (0.5 - 0.5 * np.tanh((nearest - 11 - 6 * shade) / 1.6)) * (0.8 + 0.11 * grain)
    cytoplasm = (1 - nucleus) * shade**3 * np.exp(-nearest / 34) * (1 + 0.2 * grain + 0.2 * glow)
    colours = np.array([[40, 235, 150], [70, 130, 255], [290, 60, 130]], np.float32)
    image = np.stack([membrane, nucleus, cytoplasm], axis=-1) @ colours + (10, 12, 22)
    return np.clip(image, 1, 254).astype(np.uint8)


def _clouds(random: np.random.Generator, size: int) -> np.ndarray:
    """Smooth noise of about unit spread, with features `size` pixels across."""
    field = random.standard_normal([side // size + 2 for side in _SHAPE], np.float32)
    for side in _SHAPE:
        index, part = np.divmod(np.arange(side), size)
        weight = (0.5 - 0.5 * np.cos(np.pi * part / size)).astype(np.float32)[:, None]
        field = (field[index] * (1 - weight) + field[index + 1] * weight).T
    return field


def _nearest_cells(
    random: np.random.Generator, y: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distances to the two nearest of a jittered grid of centres, and the nearest one's shade."""
    rows, columns = (side // _CELL + 6 for side in _SHAPE)
    jitter_y, jitter_x, shades = random.random((3, rows * columns), np.float32)
    row, within_y = np.divmod(y / _CELL + 3, 1)
    column, within_x = np.divmod(x / _CELL + 3, 1)
    home = (row * columns + column).astype(np.intp)
    nearest, second, owner = np.full_like(y, 9), np.full_like(y, 9), home
    for down, right in np.ndindex(3, 3):
        cell = home + (down - 1) * columns + right - 1
        squared = (down - 0.85 + 0.7 * jitter_y[cell] - within_y) ** 2
        squared += (right - 0.85 + 0.7 * jitter_x[cell] - within_x) ** 2
        owner = np.where(squared < nearest, cell, owner)
        second = np.minimum(second, np.maximum(nearest, squared))
        nearest = np.minimum(nearest, squared)
    return _CELL * np.sqrt(nearest), _CELL * np.sqrt(second), shades[owner]

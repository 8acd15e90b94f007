import hashlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from t2ff_dask.evaluation import add_noise


@pytest.fixture(scope="session")
def noisy():
    """Builds a textured image with salt and pepper."""

    def build(shape=(300, 420), dtype="uint8", density=0.2, seed=0):
        random = np.random.default_rng(seed)
        waves = sum(np.sin(index / (7 + 3 * axis)) for axis, index in enumerate(np.indices(shape)))
        clean = 120 + 80 * waves / len(shape) + random.normal(0, 4, shape)
        return add_noise(clean.astype(dtype), density, seed)

    return build


@pytest.fixture
def image(noisy):
    return noisy()


@pytest.fixture
def source(tmp_path, image):
    """`image` as a bare Zarr array."""
    zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(100, 100))
    return tmp_path / "in.zarr"


@pytest.fixture
def slide(tmp_path, noisy):
    """An OME-TIFF large enough for a pyramid, and its pixels."""
    pixels = noisy((601, 1101))
    tifffile.imwrite(tmp_path / "slide.ome.tif", pixels, tile=(128, 128), metadata={"axes": "YX"})
    return tmp_path / "slide.ome.tif", pixels


@pytest.fixture
def dest(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture(scope="session")
def small_blocks():
    return {"chunks": 128, "block_size": 128}


@pytest.fixture(scope="session")
def snapshot():
    """The digest, or the time of writing, of every file below a folder."""

    def take(folder, times=False):
        return {
            path.relative_to(folder).as_posix(): (
                path.stat().st_mtime_ns if times else hashlib.sha1(path.read_bytes()).hexdigest()
            )
            for path in Path(folder).rglob("*")
            if path.is_file()
        }

    return take


@pytest.fixture(scope="session")
def interrupt():
    """A progress callback that presses Ctrl-C once a stage has done something."""

    def at(stage_name="Filtering"):
        def callback(stage, done, total):
            if stage == stage_name and done:
                raise KeyboardInterrupt

        return callback

    return at

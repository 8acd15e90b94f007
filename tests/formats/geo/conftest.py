import warnings

import numpy as np
import pytest
import rasterio
import xarray as xr

import t2ff_dask as t2ff
from t2ff_dask.errors import T2ffWarning

UTM = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 399960, 0, -30, 5300040)}


@pytest.fixture(autouse=True)
def _quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        warnings.simplefilter("ignore", T2ffWarning)
        warnings.filterwarnings("ignore", "Consolidated metadata|The data type|Use `@` matmul")
        yield


@pytest.fixture
def noisy():
    """Make a textured scene of values from 60 to 200, with 10 % of 0 and 255 on top."""

    def make(*shape, dtype="uint8", seed=0):
        random = np.random.default_rng(seed)
        y, x = np.indices(shape[-2:])
        scene = 130 + 60 * np.sin(y / 7) * np.cos(x / 9) + random.uniform(-8, 8, shape)
        draw = random.random(shape)
        return np.where(draw < 0.05, 0, np.where(draw < 0.1, 255, scene)).astype(dtype)

    return make


@pytest.fixture
def geotiff(tmp_path):
    """Write (band, y, x) pixels as a GeoTIFF, in UTM unless told otherwise."""

    def write(pixels, name="in.tif", edit=None, **profile):
        count, height, width = pixels.shape
        layout = {"count": count, "height": height, "width": width, "dtype": pixels.dtype}
        with rasterio.open(tmp_path / name, "w", "GTiff", **layout | UTM | profile) as file:
            if edit:
                edit(file)
            file.write(pixels)
        return tmp_path / name

    return write


@pytest.fixture
def run(tmp_path):
    """Process a source, and return the destination."""

    def process(source, name="out.zarr", **options):
        t2ff.process(source, tmp_path / name, **options)
        return tmp_path / name

    return process


@pytest.fixture
def cube(noisy):
    """A CF dataset as stored: two images, with every kind of variable that is no image."""
    grid = ("time", "lat", "lon")
    lat, lon = 50 - 0.25 * np.arange(40), 10 + 0.25 * np.arange(50)
    packed = noisy(2, 40, 50, dtype="int16")
    packed[:, :6] = -999
    packing = {"scale_factor": 0.5, "add_offset": 200.0, "_FillValue": np.int16(-999), "units": "K"}
    flags = {"flag_masks": [1, 2], "flag_meanings": "cloud snow"}
    time = {"units": "days since 2020-01-01"}
    return xr.Dataset(
        {
            "heat": (grid, packed, packing),
            "counts": (grid, noisy(2, 40, 50, dtype="int16", seed=1), {"coordinates": "height"}),
            "state": (grid, noisy(2, 40, 50, dtype="int16", seed=2), flags),
            "cloud_mask": (grid[1:], noisy(40, 50, dtype="int16", seed=3)),
            "height": (grid[1:], noisy(40, 50, dtype="int16", seed=4)),
            "lat_bounds": (("lat", "side"), lat[:, None] + [0.125, -0.125]),
            "platform": ("time", ["Terra", "Aqua é"]),
            "orbit": ((), np.int32(0)),
        },
        {
            "time": ("time", np.array([0, 1], "int32"), time),
            "lat": ("lat", lat, {"units": "degrees_north", "bounds": "lat_bounds"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        {"title": "A <cube> & more", "levels": [1.5, 2.5]},
    )

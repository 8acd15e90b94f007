import json
import warnings

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import T2ffWarning
from t2ff_dask.formats import create_output, open_source
from t2ff_dask.formats.model._output_options import OutputOptions
from t2ff_dask.formats.model._source import Selection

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


@pytest.fixture
def noise():
    """Make seeded pixels that no codec, shape or axis order can get right by chance."""

    def make(shape, dtype="uint8", seed=0):
        top = 250 if np.dtype(dtype).itemsize == 1 else 4000
        return np.random.default_rng(seed).integers(1, top, shape).astype(dtype)

    return make


@pytest.fixture
def whole():
    """Read all of the first image of a source or a path."""

    def read(source, **selection):
        if not hasattr(source, "images"):
            source = open_source(source, Selection(**selection))
        pixels = source.images[0].pixels
        return pixels[tuple(slice(0, n) for n in pixels.shape)]

    return read


@pytest.fixture
def convert(tmp_path):
    """Write a source's own pixels to an output, as a run that repairs nothing would."""

    def run(location, name="out.zarr", selection=None, **output):
        source = open_source(location, selection or Selection())
        dest = str(tmp_path / name)
        targets = create_output(source, dest, OutputOptions(**output))
        for image, target in zip(source.images, targets, strict=True):
            pixels = image.pixels[tuple(slice(0, n) for n in image.pixels.shape)]
            pixels = pixels.transpose(target.axes)
            zarr.open_array(dest, path=target.path, mode="r+")[...] = pixels
            if target.mask_path:
                zarr.open_array(dest, path=target.mask_path, mode="r+")[...] = pixels % 2
            for level in target.levels:
                array = zarr.open_array(dest, path=level.path, mode="r+")
                steps = zip(array.shape, level.factors, strict=True)
                array[...] = pixels = pixels[tuple(slice(0, n * f, f) for n, f in steps)]
        return source, dest, targets

    return run


@pytest.fixture
def ome():
    """The OME metadata of a group, whichever the version."""

    def read(dest, path=""):
        attributes = zarr.open_group(dest, path=path, mode="r").attrs.asdict()
        return attributes.get("ome", attributes)

    return read


@pytest.fixture
def ome_image(noise):
    """Write an OME-Zarr image of axes c, y, x with a label image, and return its pixels."""

    def write(group, paths=("0", "1"), shape=(2, 37, 51), seed=0, labels=True, **array_options):
        def describe(node, **metadata):
            if node.metadata.zarr_format == 3:
                node.attrs["ome"] = {"version": "0.5", **metadata}
                return
            for multiscale in metadata.get("multiscales", ()):
                multiscale["version"] = "0.4"
            node.attrs.update(metadata)

        def pyramid(node, pixels, **metadata):
            datasets = []
            for level, path in enumerate(paths):
                step = 2**level
                names = {"dimension_names": tuple("cyx")} if node.metadata.zarr_format == 3 else {}
                node.create_array(path, data=pixels[:, ::step, ::step], **names, **array_options)
                transformations = [
                    {"type": "scale", "scale": [1, 0.5 * step, 0.25 * step]},
                    {"type": "translation", "translation": [0, 10, -20]},
                ]
                datasets.append({"path": path, "coordinateTransformations": transformations})
            axes = [{"name": "c", "type": "channel"}] + [
                {"name": name, "type": "space", "unit": "micrometer"} for name in "yx"
            ]
            describe(node, multiscales=[{"axes": axes, "datasets": datasets}], **metadata)

        pixels = noise(shape, "uint16", seed)
        window = {"min": 0, "max": 4095, "start": 0, "end": 999}
        channels = [
            {"label": label, "color": color, "window": window}
            for label, color in [("DAPI", "0000FF"), ("GFP", "00FF00")]
        ]
        pyramid(group, pixels, omero={"channels": json.loads(json.dumps(channels))})
        if labels:
            describe(group.create_group("labels"), labels=["cells"])
            pyramid(group.create_group("labels/cells"), pixels % 3, **{"image-label": {}})
        return pixels

    return write

import json

import numpy as np
import pytest
import zarr

from t2ff_dask.formats._model import Selection
from t2ff_dask.formats._output import OutputOptions
from t2ff_dask.formats._registry import create_output, open_source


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

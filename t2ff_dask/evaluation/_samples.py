"""Turn the caller's clean images, of any size and format, into small stacks of planes."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from t2ff_dask.api import Box, Input, is_location, label_of, open_inputs
from t2ff_dask.errors import InputError
from t2ff_dask.evaluation._metrics import SSIM_WINDOW
from t2ff_dask.support import require

_IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".jp2", ".tif", ".tiff", ".btf", ".svs", ".zarr", ".npy", ".nc"),
    *(".h5", ".hdf5", ".nd2", ".czi", ".lif", ".mrc", ".fits", ".fit", ".img", ".vrt"),
)
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True)
class Sample:
    """Planes of one clean image, stacked along the first axis."""

    name: str
    planes: np.ndarray
    real: np.ndarray
    """False at nodata. Those pixels hold their nearest real value and are not scored."""


def load_samples(images: object, crop: int | None, planes: int) -> list[Sample]:
    """Read up to `planes` planes of each image, cut to their central `crop` pixels a side."""
    samples = [
        _sample(name, image, crop, planes)
        for label, item in _labelled(images)
        for name, image in _open(label, item)
    ]
    if not samples:
        raise InputError("No image was given. Give clean images: arrays, files or folders.")
    return samples


def _labelled(images: object) -> list[tuple[str, object]]:
    if isinstance(images, Mapping):  # a Dataset is one
        return [(str(name), item) for name, item in images.items()]
    is_one = is_location(images) or hasattr(images, "shape")
    given = images if isinstance(images, Iterable) and not is_one else [images]
    items = [each for item in given for each in _expand(item)]
    full = [
        label_of(item) if is_location(item) else f"image {number}"
        for number, item in enumerate(items, 1)
    ]
    short = [Path(name).name for name in full]
    # A file given twice counts once; files that only share a name keep their folders.
    names = short if len(set(short)) == len(set(full)) else full
    return list(dict(zip(names, items, strict=True)).items())


def _expand(item: object) -> Sequence[object]:
    """A folder stands for the images in it."""
    if not is_location(item) or not os.path.isdir(item):
        return [item]
    folder = Path(item)
    if any((folder / marker).exists() for marker in _ZARR_MARKERS):
        return [item]
    found = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _IMAGE_SUFFIXES and not path.name.startswith(".")
    ]
    if not found:
        raise InputError(
            f"The folder {folder} holds no image ({', '.join(_IMAGE_SUFFIXES)}). "
            "Give the files themselves, or another folder."
        )
    return found


def _open(label: str, item: object) -> Iterator[tuple[str, Input]]:
    inputs = open_inputs(item)
    for each in inputs:
        yield (label if len(inputs) == 1 else f"{label}:{each.image.name}"), each


def _sample(name: str, image: Input, crop: int | None, planes: int) -> Sample:
    try:
        layout = image.layout
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if min(layout.shape[axis] for axis in layout.image_axes) < SSIM_WINDOW:
        raise InputError(
            f"{name} has shape {layout.shape}, too small to score. "
            f"Give images of at least {SSIM_WINDOW} pixels a side."
        )
    read = [
        [part.squeeze(layout.plane_axes) for part in image.read(box)]
        for box in _boxes(image, crop, planes)
    ]
    kept = [(_fill_gaps(plane, real), real) for plane, real in read if real.any()]
    if not kept:
        raise InputError(f"{name} holds only nodata where it was sampled. Try a larger crop.")
    return Sample(name, np.stack([pair[0] for pair in kept]), np.stack([pair[1] for pair in kept]))


def _boxes(image: Input, crop: int | None, planes: int) -> Iterator[Box]:
    """The central crop of up to `planes` planes, spread evenly through the stack."""
    layout = image.layout
    stack_shape = [1 if a in layout.image_axes else side for a, side in enumerate(layout.shape)]
    total = math.prod(stack_shape)
    for number in np.linspace(0, total - 1, min(planes, total)).round().astype(np.int64):
        position = [int(index) for index in np.unravel_index(number, stack_shape)]
        if layout.is_copied(position):
            continue
        box = [slice(index, index + 1) for index in position]
        for axis in layout.image_axes:
            side = min(crop or layout.shape[axis], layout.shape[axis])
            start = (layout.shape[axis] - side) // 2
            box[axis] = slice(start, start + side)
        yield tuple(box)


def _fill_gaps(plane: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The baselines know nothing of nodata, so every method gets an image without any."""
    if real.all():
        return plane
    ndimage = require("scipy.ndimage", "evaluate", "Evaluating an image with nodata")
    nearest = ndimage.distance_transform_edt(~real, return_distances=False, return_indices=True)
    return plane[tuple(nearest)]

"""Turn the caller's clean images, of any size and format, into small stacks of planes."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.evaluation._metrics import SSIM_WINDOW
from t2ff_dask.filter.model import Layout, Options
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import redact
from t2ff_dask.pipeline.plan import layout_of, read_box
from t2ff_dask.report._inputs import is_location, open_images
from t2ff_dask.report._pictures import real_pixels
from t2ff_dask.support import require

_IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".btf", ".svs", ".nc", ".zarr")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True)
class Sample:
    """Planes of one clean image, stacked along the first axis."""

    name: str
    planes: np.ndarray
    real: np.ndarray
    """False at nodata. Those pixels hold their nearest real value and are not scored."""


def load_samples(images: Any, crop: int | None, planes: int) -> list[Sample]:
    """Read up to `planes` planes of each image, cut to their central `crop` pixels a side."""
    samples = [
        _sample(name, image, crop, planes)
        for label, item in _labelled(images)
        for name, image in _open(label, item)
    ]
    if not samples:
        raise InputError("No image was given. Give clean images: arrays, files or folders.")
    return samples


def _labelled(images: Any) -> list[tuple[str, Any]]:
    if isinstance(images, Mapping):  # a Dataset is one
        return [(str(name), item) for name, item in images.items()]
    single = is_location(images) or hasattr(images, "shape")
    items = [each for item in ([images] if single else images) for each in _expand(item)]
    full = [
        redact(os.fspath(item)) if is_location(item) else f"image {number}"
        for number, item in enumerate(items, 1)
    ]
    short = [Path(name).name for name in full]
    # A file given twice counts once; files that only share a name keep their folders.
    names = short if len(set(short)) == len(set(full)) else full
    return list(dict(zip(names, items, strict=True)).items())


def _expand(item: Any) -> list[Any]:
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


def _open(label: str, item: Any) -> Iterator[tuple[str, Image]]:
    images = open_images(item)
    for image in images:
        yield (label if len(images) == 1 else f"{label}:{image.name}"), image


def _sample(name: str, image: Image, crop: int | None, planes: int) -> Sample:
    try:
        layout = layout_of(image, Options())
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if min(layout.shape[axis] for axis in layout.image_axes) < SSIM_WINDOW:
        raise InputError(
            f"{name} has shape {layout.shape}, too small to score. "
            f"Give images of at least {SSIM_WINDOW} pixels a side."
        )
    read = [_read_plane(image, layout, box) for box in _boxes(layout, crop, planes)]
    kept = [(_fill_gaps(plane, real), real) for plane, real in read if real.any()]
    if not kept:
        raise InputError(f"{name} holds only nodata where it was sampled. Try a larger crop.")
    return Sample(name, np.stack([pair[0] for pair in kept]), np.stack([pair[1] for pair in kept]))


def _boxes(layout: Layout, crop: int | None, planes: int) -> Iterator[tuple[slice, ...]]:
    """The central crop of up to `planes` planes, spread evenly through the stack."""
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


def _read_plane(
    image: Image, layout: Layout, box: tuple[slice, ...]
) -> tuple[np.ndarray, np.ndarray]:
    pixels, valid = read_box(image, box)
    pixels = pixels.astype(layout.dtype.newbyteorder("="), copy=False)
    real = real_pixels(pixels, image.nodata)
    if valid is not None:
        real &= valid != 0
    if layout.alpha is not None:
        axis, index = layout.alpha
        real &= image.pixels[(*box[:axis], slice(index, index + 1), *box[axis + 1 :])] != 0
    return pixels.squeeze(layout.plane_axes), real.squeeze(layout.plane_axes)


def _fill_gaps(plane: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The baselines know nothing of nodata, so every method gets an image without any."""
    if real.all():
        return plane
    ndimage = require("scipy.ndimage", "evaluate", "Evaluating an image with nodata")
    nearest = ndimage.distance_transform_edt(~real, return_distances=False, return_indices=True)
    return plane[tuple(nearest)]

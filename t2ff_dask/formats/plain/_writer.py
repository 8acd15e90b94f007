"""Write an image that follows no convention as a Zarr group that xarray opens."""

import base64
import struct
from functools import partial

import numpy as np

from t2ff_dask.formats.model import Description, Image, OutputOptions, Source, Target
from t2ff_dask.formats.output import OutputGroup, create_array
from t2ff_dask.formats.storage import StorageOptions
from t2ff_dask.support import channel_axis, default_image_axes

IMAGE_PATH = "image"
MASK_PATH = "repaired"
ORIGINAL_PATH = "source_metadata"
MASK_MEANING = "1 where the pixel is an estimate, 0 where it was measured"


def check(source: Source, dest: str, output: OutputOptions) -> None:
    """Any image fits."""


def create(
    source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions
) -> list[Target]:
    [image] = source.images
    [description] = source.metadata
    root = OutputGroup.created(dest, storage_options, output.format_or(3))
    shape = image.pixels.shape
    create_like_image = partial(
        create_array,
        root,
        shape=shape,
        dims=image.dims,
        image_axes=image.image_axes or default_image_axes(shape),
        channel_axis=channel_axis(image.dims),
        output=output,
    )
    attributes = {**_calibration(image, description), **description.attributes}
    fill_value = None
    dtype = image.pixels.dtype
    if image.nodata is not None and _holds(dtype, image.nodata):
        fill_value = dtype.type(image.nodata).item()
        if root.zarr_format == 3:  # where xarray looks for an attribute instead
            as_text = base64.b64encode(struct.pack("<d", fill_value)).decode()
            attributes["_FillValue"] = as_text if dtype.kind == "f" else fill_value
    create_like_image(IMAGE_PATH, dtype=dtype, attributes=attributes, fill_value=fill_value)
    if output.save_mask:
        create_like_image(MASK_PATH, dtype="u1", attributes={"long_name": MASK_MEANING})
    if description.original:
        root.require_group(ORIGINAL_PATH).update_attributes(description.original)
    root.consolidate()
    mask_path = MASK_PATH if output.save_mask else None
    return [Target(IMAGE_PATH, tuple(range(len(shape))), mask_path=mask_path)]


def _holds(dtype: np.dtype, value: float) -> bool:
    return dtype.kind == "f" or (
        value % 1 == 0 and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    )


def _calibration(image: Image, description: Description) -> dict[str, object]:
    """What OME-Zarr would have held, for an image with more axes than that allows."""
    attributes: dict[str, object] = {}
    if any(axis.unit or axis.scale != 1 for axis in description.axes):
        attributes["axes"] = [vars(axis) for axis in description.axes]
    if image.channel_names:
        attributes["channel_names"] = list(image.channel_names)
    return attributes

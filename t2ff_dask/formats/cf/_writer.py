"""Write a dataset as a CF Zarr that xarray, rioxarray and GDAL read alike."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numcodecs
import numpy as np
import zarr

from t2ff_dask.formats.arrays import (
    check_chunk_size,
    chunk_shape,
    consolidate,
    create_array,
    default_image_axes,
    write_key,
)
from t2ff_dask.formats.cf._model import PROVENANCE, Dataset, Variable, encode_fill
from t2ff_dask.formats.cf._raster import crs_wkt, is_georeferenced
from t2ff_dask.formats.cf._roles import image_axes
from t2ff_dask.formats.cf._sidecars import sidecars
from t2ff_dask.formats.cf._source import mask_variable
from t2ff_dask.formats.model import OutputOptions, Pixels, Source, Target
from t2ff_dask.formats.storage import StorageOptions, open_group
from t2ff_dask.support import channel_axis

_DEFAULT_CODEC = "zstd"  # some builds of GDAL lack Blosc
_LIST_CHUNK = 2**20
_COPY_BYTES = 2**26
_MASK_ATTRIBUTES = {
    "long_name": "1 where the pixel is an estimate, 0 where it was measured",
    "flag_values": [0, 1],
    "flag_meanings": "measured repaired",
}


def check(source: Source, dest: str, output: OutputOptions) -> None:
    for image in source.images:
        shape = image.pixels.shape
        chunks = chunk_shape(shape, image.image_axes or default_image_axes(shape), output)
        check_chunk_size(chunks, image.pixels.dtype.itemsize)


def create(
    source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions
) -> list[Target]:
    dataset: Dataset = source.metadata
    root = open_group(dest, "a", storage_options, output.format_or(_default_format(source)))
    for path, attributes in dataset.groups.items():
        group = root.require_group(path) if path else root
        group.attrs.update(
            {name: value for name, value in attributes.items() if name != PROVENANCE}
        )
    filtered = {image.name: dataset.variables[image.name] for image in source.images}
    for path, variable in dataset.variables.items():
        if path not in filtered:
            _copy(variable.values, _create(root, dataset, variable, output))
    targets = [_create_target(root, dataset, variable, output) for variable in filtered.values()]
    if dataset.raster is not None and root.metadata.zarr_format == 2:
        [image] = filtered.values()
        for key, content in sidecars(dataset.raster, image, mask_variable(dataset, image)).items():
            write_key(root, key, content)
    consolidate(root)
    return targets


def _default_format(source: Source) -> Literal[2, 3]:
    """Format 2 for what has a place on Earth: the GDAL in rasterio 1.4 cannot read format 3."""
    dataset: Dataset = source.metadata
    placed = any(is_georeferenced(dataset, dataset.variables[each.name]) for each in source.images)
    return 3 if dataset.zarr_format == 3 and not placed else 2


def _create_target(
    root: zarr.Group, dataset: Dataset, variable: Variable, output: OutputOptions
) -> Target:
    _create(root, dataset, variable, output)
    mask_path = None
    if output.save_mask:
        endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
        paths = (f"{variable.path}_repaired{ending}" for ending in endings)
        mask_path = next(p for p in paths if p not in dataset.variables and p not in dataset.groups)
        kept = ("grid_mapping", "coordinates", "crs", "_CRS")
        placed = {name: value for name, value in variable.attributes.items() if name in kept}
        mask = replace(
            variable, path=mask_path, attributes=_MASK_ATTRIBUTES | placed, fill_value=None
        )
        _create(root, dataset, mask, output, np.dtype("uint8"))
    return Target(variable.path, tuple(range(len(variable.dims))), mask_path=mask_path)


def _create(
    root: zarr.Group,
    dataset: Dataset,
    variable: Variable,
    output: OutputOptions,
    dtype: np.dtype[Any] | None = None,
) -> zarr.Array[Any]:
    shape, dtype = variable.values.shape, dtype or variable.values.dtype
    attributes = dict(variable.attributes)
    if root.metadata.zarr_format == 3 and variable.fill_value is not None:
        attributes["_FillValue"] = encode_fill(variable.fill_value, dtype)
    if len(shape) < 2 or 0 in shape or dtype.kind not in "biuf":
        return _create_list(root, variable, attributes)
    axes = image_axes(dataset, variable)
    has_points = dataset.raster is not None and dataset.raster.transform is None
    if axes and not has_points and (wkt := crs_wkt(dataset, variable)):
        attributes.setdefault("_CRS", {"wkt": wkt})
    return create_array(
        root,
        variable.path,
        shape=shape,
        dtype=dtype,
        dims=variable.dims,
        image_axes=axes or default_image_axes(shape),
        channel_axis=channel_axis(variable.dims),
        output=output,
        attributes=attributes,
        fill_value=variable.fill_value,
        default_codec=_DEFAULT_CODEC,
    )


def _create_list(
    root: zarr.Group, variable: Variable, attributes: dict[str, Any]
) -> zarr.Array[Any]:
    """An array that is no picture: a coordinate, a scalar or text."""
    version, room, chunks = root.metadata.zarr_format, _LIST_CHUNK, []
    for length in reversed(variable.values.shape):
        chunks.append(max(1, min(length, room)))
        room //= chunks[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # format 3 has not specified all text types
        return root.create_array(
            variable.path,
            shape=variable.values.shape,
            dtype=variable.values.dtype,
            chunks=tuple(reversed(chunks)),
            compressors=numcodecs.Zlib(level=1) if version == 2 else "auto",
            fill_value=variable.fill_value,
            attributes=attributes | ({"_ARRAY_DIMENSIONS": variable.dims} if version == 2 else {}),
            dimension_names=variable.dims if version == 3 else None,
            overwrite=True,
        )


def _copy(values: Pixels, array: zarr.Array[Any]) -> None:
    # With no fill value, a chunk left out would have no defined content.
    array = array.with_config({"write_empty_chunks": True})
    box = _copy_box(values, array.shards or array.chunks)
    starts = (range(0, length, side) for length, side in zip(values.shape, box, strict=True))
    for corner in itertools.product(*starts):
        sides = zip(corner, box, values.shape, strict=True)
        key = tuple(slice(start, min(start + side, length)) for start, side, length in sides)
        array[key] = values[key]


def _copy_box(values: Pixels, cell: Sequence[int]) -> list[int]:
    """Whole cells of the output, and as much of a source chunk as the memory bound allows."""
    box = list(cell)
    for axis in reversed(range(len(box))):
        room = _COPY_BYTES // (math.prod(box) * max(values.dtype.itemsize, 1))
        box[axis] *= max(1, min(math.ceil(values.chunks[axis] / cell[axis]), room))
    return box

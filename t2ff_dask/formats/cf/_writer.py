"""Write a dataset as a CF Zarr that xarray, rioxarray and GDAL read alike."""

import itertools
import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal, cast

import numcodecs
import numpy as np
from zarr.core.common import JSON
from zarr.types import AnyArray

from t2ff_dask.formats.arrays import Tree
from t2ff_dask.formats.cf._axes import declared_axes, image_axes, swath_coordinate
from t2ff_dask.formats.cf._crs import crs_wkt, in_units_of, unit_factor
from t2ff_dask.formats.cf._image import mask_variable
from t2ff_dask.formats.cf._model import PROVENANCE, Dataset, MemoryValues, Variable, encode_fill
from t2ff_dask.formats.cf._place import decoded, grid_of, is_georeferenced
from t2ff_dask.formats.cf._sidecars import sidecars
from t2ff_dask.formats.model import Image, OutputOptions, Pixels, Source, Target
from t2ff_dask.formats.output import OutputGroup, check_chunk_size, chunk_shape, create_array
from t2ff_dask.formats.storage import StorageOptions, Store
from t2ff_dask.support import channel_axis, default_image_axes

OTHERS_GROUP = "source_data"
_PACKING = ("scale_factor", "add_offset", "_Unsigned", "valid_range", "missing_value")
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
    dataset = _with_plain_grids(source)
    root = OutputGroup.created(dest, storage_options, output.format_or(_default_format(source)))
    filtered = {image.name: dataset.variables[image.name] for image in source.images}
    _copy_others(root, dataset, filtered, output)
    targets = [_create_target(root, dataset, image, output) for image in source.images]
    if dataset.raster is not None and root.zarr_format == 2:
        [image] = filtered.values()
        for key, content in sidecars(dataset.raster, image, mask_variable(dataset, image)).items():
            root.write(key, content)
    root.consolidate()
    _copy_files(source, root)
    return targets


def copy_beside(
    dataset: Dataset, skipped: str, dest: str, output: OutputOptions, options: StorageOptions
) -> None:
    """Put all but one variable in a group of an output that another writer made."""
    root = OutputGroup.existing(Store.at(dest, options))
    _copy_others(root.require_group(OTHERS_GROUP), dataset, [skipped], output)
    root.consolidate()


def _copy_others(
    root: OutputGroup, dataset: Dataset, skipped: Collection[str], output: OutputOptions
) -> None:
    for path, attributes in dataset.groups.items():
        kept = {name: value for name, value in attributes.items() if name != PROVENANCE}
        root.require_group(path).update_attributes(kept)
    for path, variable in dataset.variables.items():
        if path not in skipped:
            _copy(variable.values, _create(root, dataset, variable, output))


def _copy_files(source: Source, root: OutputGroup) -> None:
    if not (keys := source.metadata.files):
        return
    tree = Tree(source.location, source.storage_options)
    for key in keys:
        if (content := tree.file(key)) is None:
            raise tree.damaged(key, "cannot be read")
        root.write(key, content)


def _with_plain_grids(source: Source) -> Dataset:
    """Unpack x and y, which then decode as before: GDAL takes them from a Zarr as stored."""
    dataset: Dataset = source.metadata
    variables = dict(dataset.variables)
    for image in source.images:
        for each in grid_of(dataset, variables[image.name], image.image_axes) or ():
            if (each.number("scale_factor", 1), each.number("add_offset", 0)) != (1, 0):
                kept = {k: v for k, v in each.attributes.items() if k not in _PACKING}
                values = MemoryValues(decoded(each, each.read()))
                variables[each.path] = Variable(each.path, each.dims, values, kept)
    return replace(dataset, variables=variables)


def _default_format(source: Source) -> Literal[2, 3]:
    """Format 2 for what has a place on Earth: the GDAL in rasterio 1.4 cannot read format 3."""
    dataset: Dataset = source.metadata
    placed = any(is_georeferenced(dataset, dataset.variables[each.name]) for each in source.images)
    return 3 if dataset.zarr_format == 3 and not placed else 2


def _create_target(
    root: OutputGroup, dataset: Dataset, image: Image, output: OutputOptions
) -> Target:
    variable = dataset.variables[image.name]
    _create(root, dataset, variable, output, image.image_axes)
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
        _create(root, dataset, mask, output, image.image_axes, np.dtype("uint8"))
    return Target(variable.path, tuple(range(len(variable.dims))), mask_path=mask_path)


def _create(
    root: OutputGroup,
    dataset: Dataset,
    variable: Variable,
    output: OutputOptions,
    axes: tuple[int, int] | None = None,
    dtype: np.dtype | None = None,
) -> AnyArray:
    shape, dtype = variable.values.shape, dtype or variable.values.dtype
    attributes = dict(variable.attributes)
    if root.zarr_format == 3 and variable.fill_value is not None:
        attributes["_FillValue"] = encode_fill(variable.fill_value, dtype)
    if len(shape) < 2 or 0 in shape or dtype.kind not in "biuf":
        return _create_list(root, variable, attributes)
    axes = axes or image_axes(dataset, variable)
    has_points = dataset.raster is not None and dataset.raster.transform is None
    if not has_points and (wkt := _crs_for_gdal(dataset, variable)):
        attributes.setdefault("_CRS", {"wkt": wkt})
    create_array(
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
    return root.store.array(root.key(variable.path), "r+")


def _crs_for_gdal(dataset: Dataset, variable: Variable) -> str:
    """GDAL takes x and y to be in the units of the CRS, so those must be the coordinates' own."""
    if not (axes := declared_axes(dataset, variable)):
        return ""
    if not (grid := grid_of(dataset, variable, axes)):
        return "" if swath_coordinate(dataset, variable, "Y") else crs_wkt(dataset, variable)
    wkt = crs_wkt(dataset, variable)
    return in_units_of(wkt, grid[1]) if len({unit_factor(each, wkt) for each in grid}) == 1 else ""


def _create_list(root: OutputGroup, variable: Variable, attributes: dict[str, object]) -> AnyArray:
    """An array that is no picture: a coordinate, a scalar or text."""
    version, room, chunks = root.zarr_format, _LIST_CHUNK, []
    for length in reversed(variable.values.shape):
        chunks.append(max(1, min(length, room)))
        room //= chunks[-1]
    named = {"_ARRAY_DIMENSIONS": variable.dims} if version == 2 else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # format 3 has not specified all text types
        return root.in_zarr().create_array(
            variable.path,
            shape=variable.values.shape,
            dtype=variable.values.dtype,
            chunks=tuple(reversed(chunks)),
            compressors=numcodecs.Zlib(level=1) if version == 2 else "auto",
            fill_value=variable.fill_value,
            attributes=cast("dict[str, JSON]", attributes | named),
            dimension_names=variable.dims if version == 3 else None,
            overwrite=True,
        )


def _copy(values: Pixels, array: AnyArray) -> None:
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

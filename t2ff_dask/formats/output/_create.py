"""The one place where output arrays are made."""

import json
import math
from collections.abc import Mapping, Sequence

import numpy as np

from t2ff_dask.errors import OptionError
from t2ff_dask.formats.model import DEFAULT_CHUNK_SIDE, OutputOptions
from t2ff_dask.formats.output._codecs import Document, codecs_v3, compressor_v2, sharded
from t2ff_dask.formats.output._group import OutputGroup

MAX_CHUNK_BYTES = 2**31 - 17  # what Blosc can take in one call
_MAX_INTERLEAVED = 4


def chunk_shape(
    shape: Sequence[int],
    image_axes: Sequence[int],
    output: OutputOptions,
    channel_axis: int | None = None,
) -> tuple[int, ...]:
    """Squares of one plane; by default, small planes share a chunk so that files stay few."""
    chunks = [1] * len(shape)
    for axis, length in enumerate(shape):
        if axis in image_axes:
            chunks[axis] = max(1, min(length, output.chunk_side))
        elif axis > max(image_axes) and length <= _MAX_INTERLEAVED:
            chunks[axis] = max(1, length)
    room = DEFAULT_CHUNK_SIDE**2 // math.prod(chunks)
    if output.chunks is None and room >= 4:
        for axis in reversed(range(len(shape))):
            if axis not in image_axes and axis != channel_axis and chunks[axis] == 1:
                chunks[axis] = max(1, min(shape[axis], room))
                room //= chunks[axis]
    return tuple(map(int, chunks))


def create_array(
    group: OutputGroup,
    path: str,
    *,
    shape: Sequence[int],
    dtype: np.typing.DTypeLike,
    dims: Sequence[str],
    image_axes: Sequence[int],
    output: OutputOptions,
    channel_axis: int | None = None,
    attributes: Mapping[str, object] | None = None,
    fill_value: object = None,
    default_codec: str = "blosc",
) -> None:
    """Make an empty array at `path`, in the group's Zarr format, that xarray can open.

    Only metadata is written, so chunks left by an earlier run of the same job survive.
    In format 2 xarray takes `fill_value` for missing data, so give one only when it is that.
    """
    native = np.dtype(np.dtype(dtype).name)
    chunks = list(chunk_shape(shape, image_axes, output, channel_axis))
    check_chunk_size(chunks, native.itemsize)
    codec = default_codec if output.codec == "auto" else output.codec
    fill = None if fill_value is None else _fill_json(native.type(fill_value).item())
    shape, attributes = list(map(int, shape)), dict(attributes or {})
    group.require_group(path.rpartition("/")[0])
    if group.zarr_format == 2:
        group.write_document(f"{path}/.zarray", _array_v2(shape, native, chunks, codec, fill))
        group.write_document(f"{path}/.zattrs", attributes | {"_ARRAY_DIMENSIONS": list(dims)})
        return
    shards = _shard_shape(shape, chunks, image_axes, output)
    codecs = codecs_v3(codec, native.itemsize)
    document = {
        "shape": shape,
        "data_type": native.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shards or chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": native.type(0).item() if fill is None else fill,
        "codecs": sharded(codecs, chunks) if shards else codecs,
        "attributes": attributes,
        "dimension_names": list(dims),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    group.write_document(f"{path}/zarr.json", document)


def _array_v2(
    shape: list[int], dtype: np.dtype, chunks: list[int], codec: str, fill: object
) -> Document:
    return {
        "shape": shape,
        "chunks": chunks,
        "dtype": dtype.str,
        "fill_value": fill,
        "order": "C",
        "filters": None,
        "dimension_separator": "/",
        "compressor": compressor_v2(codec),
        "zarr_format": 2,
    }


def _fill_json(value: float) -> float | str:
    return value if math.isfinite(value) else json.dumps(value)


def check_chunk_size(chunks: Sequence[int], itemsize: int) -> None:
    """Refuse chunks that the codecs cannot take."""
    size = math.prod(chunks) * itemsize
    if size > MAX_CHUNK_BYTES:
        raise OptionError(
            f"Chunks of {tuple(chunks)} hold {size / 2**30:.1f} GiB; the limit is 2 GiB. "
            "Choose smaller chunks."
        )


def _shard_shape(
    shape: Sequence[int], chunks: Sequence[int], image_axes: Sequence[int], output: OutputOptions
) -> tuple[int, ...] | None:
    if output.shards is None:
        return None
    return tuple(
        math.ceil(min(length, output.shards) / side) * side if axis in image_axes else side
        for axis, (length, side) in enumerate(zip(shape, chunks, strict=True))
    )

"""The one place where output arrays are made."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from t2ff_dask.errors import OptionError
from t2ff_dask.formats.model import DEFAULT_CHUNK_SIDE, OutputOptions
from t2ff_dask.support import ends_in_channels

if TYPE_CHECKING:
    import zarr
    from zarr.core.array import CompressorsLike
    from zarr.core.buffer import Buffer
    from zarr.core.common import JSON
    from zarr.types import AnyArray

MAX_CHUNK_BYTES = 2**31 - 17  # what Blosc can take in one call
_MAX_INTERLEAVED = 4


def default_image_axes(shape: Sequence[int]) -> tuple[int, int]:
    """The image axes of an array that does not tell: the last two, or the two before channels."""
    x = len(shape) - 1 - ends_in_channels(shape)
    return x - 1, x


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
    return tuple(chunks)


def create_array(
    group: zarr.Group,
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
    chunks: Sequence[int] | None = None,
) -> AnyArray:
    """Make an empty array at `path`, in the group's Zarr format, that xarray can open.

    Only metadata is written, so chunks left by an earlier run of the same job survive.
    In format 2 xarray takes `fill_value` for missing data, so give one only when it is that.
    """
    import zarr

    native = np.dtype(np.dtype(dtype).name)  # also turns longlong, unknown to Zarr, into int64
    chunks = tuple(chunks or chunk_shape(shape, image_axes, output, channel_axis))
    check_chunk_size(chunks, native.itemsize)
    version = group.metadata.zarr_format
    attributes = dict(attributes or {})
    if version == 2:
        attributes["_ARRAY_DIMENSIONS"] = list(dims)
    codec = default_codec if output.codec == "auto" else output.codec
    # Zarr refuses to make an array that exists, and its `overwrite` deletes the chunks.
    documents: dict[str, Buffer] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(documents),
        shape=tuple(shape),
        dtype=native,
        chunks=chunks,
        shards=_shard_shape(shape, chunks, image_axes, output),
        compressors=_compressor(codec, version, native.itemsize),
        fill_value=fill_value if version == 2 or fill_value is not None else native.type(0),
        attributes=cast("dict[str, JSON]", attributes),
        zarr_format=version,
        dimension_names=tuple(dims) if version == 3 else None,
        chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
    )
    if "/" in path:
        group.require_group(path.rpartition("/")[0])
    for key, document in documents.items():
        write_key(group, f"{path}/{key}", document.to_bytes())
    return zarr.open_array(group.store_path / path, mode="r+", zarr_format=version)


def write_key(group: zarr.Group, key: str, content: bytes) -> None:
    """Store `content` as the file `key` below `group`."""
    from zarr.buffer.cpu import Buffer
    from zarr.core.sync import sync

    sync((group.store_path / key).set(Buffer.from_bytes(content)))


def consolidate(group: zarr.Group) -> None:
    """Gather the store's metadata in its root, which xarray expects."""
    import zarr

    with warnings.catch_warnings():
        # Zarr warns that format 3 does not specify this yet, and about files that are no arrays.
        warnings.simplefilter("ignore", UserWarning)
        zarr.consolidate_metadata(group.store_path, zarr_format=group.metadata.zarr_format)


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


def _compressor(codec: str, zarr_format: int, itemsize: int) -> CompressorsLike:
    """Lossless codecs at their fastest level: higher ones gain little on noisy pixels."""
    import numcodecs
    from zarr import codecs

    if codec == "none":
        return None
    if codec == "zstd":
        return numcodecs.Zstd(level=1) if zarr_format == 2 else codecs.ZstdCodec(level=1)
    if codec == "gzip":
        return numcodecs.GZip(level=1) if zarr_format == 2 else codecs.GzipCodec(level=1)
    inner: Literal["lz4", "zstd"] = "lz4" if codec == "lz4" else "zstd"
    if zarr_format == 2:
        return numcodecs.Blosc(cname=inner, clevel=1, shuffle=numcodecs.Blosc.SHUFFLE)
    return codecs.BloscCodec(cname=inner, clevel=1, shuffle="shuffle", typesize=itemsize)

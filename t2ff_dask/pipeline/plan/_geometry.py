"""From an opened image to the numbers that its plan depends on."""

from collections.abc import Iterable
from dataclasses import replace

from t2ff_dask.filter.model import guided_bytes, guided_side, halo
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.output import chunk_shape
from t2ff_dask.pipeline.model import Request
from t2ff_dask.pipeline.plan._grid import Shape
from t2ff_dask.pipeline.plan._plan import Geometry
from t2ff_dask.pipeline.plan._sample import layout_of
from t2ff_dask.support import channel_axis


def geometry_of(image: Image, request: Request, cell: Shape | None = None) -> Geometry:
    """Before the output exists, its `cell` is the one that the output options will give."""
    layout = layout_of(image, request.options)
    cell = cell or _expected_cell(image, image.image_axes or layout.image_axes, request)
    return Geometry(
        layout.shape,
        layout.dtype.itemsize,
        layout.image_axes,
        halo(request.options),
        tuple(int(min(pair)) for pair in zip(image.pixels.chunks, layout.shape, strict=True)),
        tuple(layout.shape[a] if a in layout.whole_axes else side for a, side in enumerate(cell)),
        getattr(image.pixels, "cache_bytes", 0),
        image.valid is not None or image.alpha is not None,
        guided_bytes(layout) if layout.guided else 0,
    )


def with_room_for_channels(request: Request, images: Iterable[Image]) -> Request:
    """With `cross_channel` a block is a chunk of every channel, so many get smaller chunks."""
    output, side = request.output, request.output.chunk_side
    if not request.options.cross_channel or output.chunks:
        return request
    least = min(guided_side(layout_of(image, request.options), side) for image in images)
    if least == side or (output.shards or 0) % least:
        return request
    return replace(request, output=replace(output, chunks=least))


def _expected_cell(image: Image, image_axes: tuple[int, int], request: Request) -> Shape:
    shape, shards = image.pixels.shape, request.output.shards
    chunks = chunk_shape(shape, image_axes, request.output, channel_axis(image.dims))
    return tuple(
        int(min(shards, shape[axis]) if shards and axis in image_axes else side)
        for axis, side in enumerate(chunks)
    )

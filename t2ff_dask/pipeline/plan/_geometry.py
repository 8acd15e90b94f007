"""From an opened image to the numbers that its plan depends on."""

from t2ff_dask.filter.model import halo
from t2ff_dask.formats.arrays import chunk_shape
from t2ff_dask.formats.model import Image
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
        (*cell[:-1], 4) if layout.may_end_in_alpha else cell,
        getattr(image.pixels, "cache_bytes", 0),
        image.valid is not None or image.alpha is not None,
    )


def _expected_cell(image: Image, image_axes: tuple[int, int], request: Request) -> Shape:
    shape, shards = image.pixels.shape, request.output.shards
    chunks = chunk_shape(shape, image_axes, request.output, channel_axis(image.dims))
    return tuple(
        int(min(shards, shape[axis]) if shards and axis in image_axes else side)
        for axis, side in enumerate(chunks)
    )

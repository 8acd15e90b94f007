"""Cut a tile, with its halo, out of a plane and into the thread's workspace."""

from dataclasses import dataclass

import numpy as np

from t2ff_dask.filter.kernel._workspace import Box, scratch
from t2ff_dask.filter.model import LANES

Array = np.ndarray


@dataclass(frozen=True)
class Tile:
    """A frame (see `_workspace`) whose columns start on a multiple of LANES in the image."""

    raw: Array
    core: Box
    filled: Box
    """The part that holds pixels. The rest is void."""
    inside: Box
    """The part of `filled` that is no mirror image."""
    origin: tuple[int, int]
    """Where the frame's first pixel lies in the image; negative beyond its edge."""
    valid: Array | None = None
    """The caller's mask for `filled`."""

    def array(self, name: str, dtype: type) -> Array:
        """A scratch array in this tile's frame."""
        return scratch(name, self.raw.shape, dtype)

    def from_image(self, whole: Array) -> Array:
        """The part of an array the size of a whole plane that lies under `filled`."""
        top, left = self.origin[0] + self.filled.top, self.origin[1] + self.filled.left
        return whole[top:, left:][: self.filled.bottom - self.filled.top][
            :, : self.filled.right - self.filled.left
        ]


def cut_tile(
    plane: Array,
    valid: Array | None,
    origin: tuple[int, int],
    core: Box,
    halo: int,
    mirror: bool = False,
) -> Tile:
    """`origin` places `plane` in the image. Past its edge is its mirror image, or else nothing."""
    wanted = core.grown(halo)
    rows, columns = plane.shape
    there = Box(
        max(wanted.top, 0),
        min(wanted.bottom, rows),
        max(wanted.left, 0),
        min(wanted.right, columns),
    )
    # One spare row above and below keeps every vector of the first and last row in the array.
    top = wanted.top - 1
    left = wanted.left - LANES - (origin[1] + wanted.left) % LANES
    shape = wanted.bottom + 1 - top, (wanted.right - left + 3 * LANES - 1) & -LANES

    def framed(box: Box) -> Box:
        return Box(box.top - top, box.bottom - top, box.left - left, box.right - left)

    filled, inside = framed(wanted if mirror else there), framed(there)
    raw = scratch("raw", shape, plane.dtype.newbyteorder("="))
    raw[inside.key] = plane[there.key]
    if valid is not None:
        mask = scratch("valid", shape, bool)
        mask[inside.key] = valid[there.key]
        valid = _mirrored(mask, inside, filled)[filled.key]
    paint_outside(_mirrored(raw, inside, filled), filled, plane[core.top, core.left])
    return Tile(raw, framed(core), filled, inside, (origin[0] + top, origin[1] + left), valid)


def _mirrored(array: Array, inside: Box, outside: Box) -> Array:
    """Extend `inside` to `outside` in place, by reflection that does not repeat the edge."""
    for view, (start, stop), (first, last) in (
        (array, inside[:2], outside[:2]),
        (array.T, inside[2:], outside[2:]),
    ):
        if (start, stop) != (first, last):
            beyond, period = np.r_[first:start, stop:last], max(2 * (stop - start) - 2, 1)
            along = (beyond - start) % period
            view[beyond] = view[start + np.minimum(along, period - along)]
    return array


def paint_outside(array: Array, box: Box, value: object) -> None:
    array[: box.top] = array[box.bottom :] = value
    array[:, : box.left] = array[:, box.right :] = value

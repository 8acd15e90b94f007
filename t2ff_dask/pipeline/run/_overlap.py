"""Give every block its halo with `dask.array.map_overlap`."""

import itertools
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from t2ff_dask.pipeline.plan import Box, Grid, Shape, relative, widened

if TYPE_CHECKING:
    from dask.array.core import Array

Result = TypeVar("Result")
BlockFunction = Callable[[np.ndarray, Box, int], Result]
"""Takes pixels, the box of the image they fill, and the number of the block they surround."""


def overlap_depth(chunks: tuple[Shape, ...], depth: Shape) -> dict[int, int]:
    """An axis in one piece has no seam, and dask refuses a depth beyond its length."""
    return {axis: depth[axis] * (len(sides) > 1) for axis, sides in enumerate(chunks)}


@dataclass(frozen=True)
class Region:
    """A box of blocks, given by their positions in the grid."""

    blocks: Grid
    positions: Box
    depth: Shape

    @property
    def window(self) -> Box:
        """The pixels its blocks depend on."""
        return widened(self.blocks.cover(self.positions), self.depth, self.blocks.shape)

    def map_blocks(self, function: BlockFunction[Result], pixels: np.ndarray) -> list[Result]:
        """Call `function` on each block of `pixels`, which fill the window, in this thread."""
        if len(self.blocks) == 1:  # no halo, and dask.array takes longer to import than to do it
            return [function(pixels, self.window, 0)]
        # By their modules: with array.query-planning on, dask.array exports other, unfinished ones.
        from dask.array.overlap import map_overlap
        from dask.local import get_sync

        numbers = self.blocks.numbers(self.positions)
        pieces = self._cut(pixels)
        local = Grid(pieces.numblocks, (1,) * pixels.ndim)

        def call(block: np.ndarray, block_id: Shape) -> Result:
            number = numbers[local.number(block_id)]
            box = widened(self.blocks.box(number), self.depth, self.blocks.shape)
            return function(block, box, number)

        mapped = map_overlap(
            call,
            pieces,
            depth=overlap_depth(pieces.chunks, self.depth),
            boundary="none",
            trim=False,
            allow_rechunk=False,
            align_arrays=False,
            meta=pieces._meta,
            name=f"filter-{uuid.uuid4().hex}",
        )
        keys = [(mapped.name, *index) for index in np.ndindex(pieces.numblocks)]
        # Without the caller's callbacks: a progress bar of theirs would restart for every region.
        return list(get_sync(dict(mapped.__dask_graph__()), keys, callbacks=()))

    def _cut(self, pixels: np.ndarray) -> "Array":
        """One chunk per block, as views. The outer chunks also hold the region's own halo."""
        from dask.array.core import Array

        window, spans = self.window, []
        for axis, positions in enumerate(self.positions):
            inner = range(positions.start + 1, positions.stop)
            seams = [self.blocks.span(axis, index).start for index in inner]
            edges = [window[axis].start, *seams, window[axis].stop]
            spans.append([slice(*pair) for pair in itertools.pairwise(edges)])
        name = f"region-{uuid.uuid4().hex}"
        indices = np.ndindex(*map(len, spans))
        graph = {
            (name, *index): pixels[relative(box, window)]
            for index, box in zip(indices, itertools.product(*spans), strict=True)
        }
        chunks = tuple(tuple(span.stop - span.start for span in axis) for axis in spans)
        return Array(graph, name, chunks, meta=np.empty((0,) * pixels.ndim, pixels.dtype))

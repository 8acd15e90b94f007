"""Where one image lies in the output and how it is cut: all that resuming and verifying need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from t2ff_dask.formats.model import Level, Target
from t2ff_dask.pipeline.model import OutlineRecord
from t2ff_dask.pipeline.plan._grid import Box, Grid, Shape


@dataclass(frozen=True)
class Outline:
    """Shapes are in the source's axis order; `target.axes` leads to the stored order."""

    target: Target
    shape: Shape
    image_axes: tuple[int, int]
    halo: int
    cell: Shape
    block: Shape

    @property
    def depth(self) -> Shape:
        return tuple(self.halo * (axis in self.image_axes) for axis in range(len(self.shape)))

    @property
    def blocks(self) -> Grid:
        return Grid(self.shape, self.block, self.depth)

    @property
    def stored_cell(self) -> Shape:
        return tuple(1 if axis is None else self.cell[axis] for axis in self.target.axes)

    def stored_box(self, box: Box) -> Box:
        return tuple(slice(0, 1) if axis is None else box[axis] for axis in self.target.axes)

    def stored(self, pixels: np.ndarray) -> np.ndarray:
        """A view of `pixels` with the stored array's axes."""
        kept = [axis for axis in self.target.axes if axis is not None]
        dropped = [axis for axis in range(pixels.ndim) if axis not in kept]
        added = [None if axis is None else slice(None) for axis in self.target.axes]
        return pixels.transpose(*dropped, *kept)[(*[0] * len(dropped), *added)]

    def to_dict(self) -> OutlineRecord:
        target = self.target
        return {
            "path": target.path,
            "mask_path": target.mask_path,
            "axes": list(target.axes),
            "levels": [
                {"path": level.path, "factors": [int(factor) for factor in level.factors]}
                for level in target.levels
            ],
            "shape": list(self.shape),
            "image_axes": list(self.image_axes),
            "halo": self.halo,
            "cell_shape": list(self.cell),
            "block_shape": list(self.block),
        }

    @classmethod
    def from_dict(cls, entry: OutlineRecord) -> Self:
        levels = tuple(Level(level["path"], tuple(level["factors"])) for level in entry["levels"])
        return cls(
            Target(entry["path"], tuple(entry["axes"]), levels, entry["mask_path"]),
            tuple(entry["shape"]),
            (entry["image_axes"][0], entry["image_axes"][1]),
            entry["halo"],
            tuple(entry["cell_shape"]),
            tuple(entry["block_shape"]),
        )


def in_source_order(stored: Sequence[int], target: Target, ndim: int) -> Shape:
    by_axis = dict(zip(target.axes, stored, strict=True))
    return tuple(int(by_axis.get(axis, 1)) for axis in range(ndim))

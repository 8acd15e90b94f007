"""Turn a finished Zarr output into a tiled, pyramidal OME-TIFF, a few chunks at a time."""

import base64
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import tifffile
import zarr

from t2ff_dask.errors import T2ffWarning
from t2ff_dask.formats.arrays import SegmentCache
from t2ff_dask.formats.model import OutputOptions, Source, Target
from t2ff_dask.formats.ome._tiff_layout import TiffLayout, tiff_layout
from t2ff_dask.formats.ome._xml_writer import ome_xml
from t2ff_dask.formats.storage import open_group
from t2ff_dask.formats.tiff import METERS

_TILE_SIDE = 512
_READ_SIDE = 1024
_CACHE_BYTES = 96 * 2**20
_ENCODE_BYTES = 16 * 2**20
_CLASSIC_TIFF_BYTES = 2**31  # with a pyramid, and should nothing compress, this nears 4 GiB


def check(source: Source, dest: str, output: OutputOptions) -> None:
    _layouts(source)


def export(
    source: Source,
    store: str,
    targets: Sequence[Target],
    path: str,
    provenance: Mapping[str, Any],
    storage_options: Mapping[str, Any] | None = None,
    *,
    mask_path: str | None = None,
) -> None:
    layouts = _layouts(source)
    if any(getattr(description, "has_labels", False) for description in source.metadata):
        message = "An OME-TIFF cannot hold the source's labels and tables. A .zarr keeps them."
        warnings.warn(message, T2ffWarning, stacklevel=2)
    root = open_group(store, "r", storage_options)
    records = {"provenance": provenance, "images": list(map(_record, layouts, targets))}
    _write(path, root, layouts, targets, ome_xml(layouts, records, False), is_mask=False)
    if mask_path is not None:
        _write(mask_path, root, layouts, targets, ome_xml(layouts, records, True), is_mask=True)


def _layouts(source: Source) -> list[TiffLayout]:
    return list(map(tiff_layout, source.images, source.metadata))


def _record(layout: TiffLayout, target: Target) -> dict[str, Any]:
    """What it takes to give the file's pixels the source's axes again."""
    names = [axis.name for axis in layout.axes]
    return {
        "paths": [target.path, target.mask_path],
        "dims": names if "c" in names else ["c" if name == "s" else name for name in names],
        "shape": layout.image.pixels.shape,
        "order": layout.order,
        "nodata": layout.image.nodata,
    }


def _write(
    path: str,
    root: zarr.Group,
    layouts: Sequence[TiffLayout],
    targets: Sequence[Target],
    xml: bytes | None,
    is_mask: bool,
) -> None:
    nbytes = sum(math.prod(x.image.pixels.shape) * x.image.pixels.dtype.itemsize for x in layouts)
    is_big = nbytes > _CLASSIC_TIFF_BYTES
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<", ome=False) as tiff:
        for layout, target in zip(layouts, targets, strict=True):
            stored_order = [target.axes.index(axis) for axis in layout.order]
            paths = [target.mask_path] if is_mask else _level_paths(layout, target)
            look = _look(layout, is_mask)
            for level, array_path in enumerate(paths):
                array = zarr.open_array(root.store_path / str(array_path), mode="r")
                page: dict[str, Any] = {"subfiletype": 1}
                if level == 0:
                    page = {"description": xml, "subifds": len(paths) - 1, **_resolution(layout)}
                _write_level(tiff, _Tiles(array, stored_order, layout.letters), look | page)
            xml = None


def _level_paths(layout: TiffLayout, target: Target) -> list[str]:
    """The levels that OME-TIFF allows: those reduced in y and x alone."""
    stacked = [
        position
        for position, axis in enumerate(target.axes)
        if axis is not None and layout.axes[axis].name not in "yx"
    ]
    flat = itertools.takewhile(lambda x: all(x.factors[a] == 1 for a in stacked), target.levels)
    return [target.path, *(level.path for level in flat)]


def _write_level(tiff: tifffile.TiffWriter, tiles: "_Tiles", page: Mapping[str, Any]) -> None:
    tiff.write(
        iter(tiles),
        shape=tiles.file_shape,
        dtype=tiles.dtype,
        tile=tiles.tile,
        compression="zlib",  # the one that Fiji, QuPath and libtiff all read
        compressionargs={"level": 1},
        predictor=tiles.dtype.kind in "iu" and tiles.dtype.itemsize <= 2,
        metadata=None,
        software="t2ff-dask",
        buffersize=_ENCODE_BYTES,
        **page,
    )


def _look(layout: TiffLayout, is_mask: bool) -> dict[str, Any]:
    """The tags that say how values are shown."""
    image, description, samples = layout.image, layout.description, layout.size("s")
    look: dict[str, Any] = {"photometric": "minisblack"}
    if not is_mask:
        if layout.is_rgb:
            look["photometric"] = "rgb"
        elif table := description.original.get("colormap"):
            look = _palette(np.array(table, np.uint16), image.pixels.dtype, samples) or look
        elif description.channels and description.channels[0].inverted:
            look["photometric"] = "miniswhite"
    tags = description.original.get("tiff_tags", {})
    if not is_mask and (profile := tags.get("InterColorProfile")):
        look["iccprofile"] = base64.b64decode(profile["base64"])
    if samples > 1:
        alpha = image.alpha[1] if image.alpha and not is_mask else None
        kind = "assocalpha" if "ASSOCALPHA" in tags.get("ExtraSamples", ()) else "unassalpha"
        extra = range(3 if look["photometric"] == "rgb" else 1, samples)
        look["extrasamples"] = [kind if index == alpha else "unspecified" for index in extra]
        look["planarconfig"] = "contig" if layout.letters.endswith("s") else "separate"
    return look


def _palette(table: np.ndarray, dtype: np.dtype[Any], samples: int) -> dict[str, Any] | None:
    if samples > 1 or dtype.name not in ("uint8", "uint16"):
        return None
    padding = ((0, 0), (0, np.iinfo(dtype).max + 1 - table.shape[1]))
    return {"photometric": "palette", "colormap": np.pad(table, padding)}


def _resolution(layout: TiffLayout) -> dict[str, Any]:
    """Pixels per centimetre, for programs that do not read OME-XML."""
    axes = {axis.name: axis for axis in layout.axes}
    meters = [axes[name].scale * METERS.get(axes[name].unit or "", 0) for name in "xy"]
    if not all(1e-11 < size < 1e6 for size in meters):  # what a TIFF rational can hold
        return {}
    return {"resolution": [0.01 / size for size in meters], "resolutionunit": "centimeter"}


class _Tiles:
    """The tiles of a Zarr array in the order of the file, whose axes are `letters`."""

    def __init__(self, array: zarr.Array[Any], order: Sequence[int], letters: str) -> None:
        self._array, self._order, self._y = array, order, letters.index("y")
        self._shape = [array.shape[axis] for axis in order]
        y, plane = self._y, slice(self._y, self._y + 2)
        self.dtype = array.dtype
        self.tile = tuple(min(_TILE_SIDE, -(-n // 16) * 16) for n in self._shape[plane])
        stacked = y - ("s" in letters[:y])
        self.file_shape = (math.prod(self._shape[:stacked]), *self._shape[stacked:])
        # Whole chunks are read, so that the tiles and planes that share one decode it once.
        self._block = [array.chunks[axis] for axis in order]
        self._block[y:] = [
            -(-max(side, _READ_SIDE) // _TILE_SIDE) * _TILE_SIDE for side in self._block[plane]
        ] + self._shape[y + 2 :]

    def __iter__(self) -> Iterator[np.ndarray]:
        cache, y = SegmentCache(), self._y
        steps = [1] * y + list(self.tile)
        for corner in itertools.product(*map(range, [0] * len(steps), self._shape, steps)):
            cell = tuple(at // side * side for at, side in zip(corner, self._block, strict=False))
            [(_, block)] = cache.fetch(0, [cell], self._read, _CACHE_BYTES)
            *plane, row, column = (at - start for at, start in zip(corner, cell, strict=True))
            yield block[tuple(plane)][row : row + self.tile[0], column : column + self.tile[1]]

    def _read(self, cell: tuple[int, ...]) -> np.ndarray:
        key = [slice(None)] * self._array.ndim
        for axis, start, side in zip(self._order, cell, self._block, strict=False):
            key[axis] = slice(start, start + side)
        return np.asarray(self._array[tuple(key)]).transpose(self._order)

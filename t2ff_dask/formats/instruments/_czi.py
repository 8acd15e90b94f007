"""Zeiss CZI, through pylibCZIrw, which puts a mosaic together. Each scene is a series."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import numpy as np

from t2ff_dask.formats.arrays import StoredFile
from t2ff_dask.formats.instruments._format import (
    Acquisition,
    Format,
    choose,
    starts_with,
    unsupported,
)
from t2ff_dask.formats.instruments._frames import Box, Frames
from t2ff_dask.formats.model import (
    Axis,
    Channel,
    Inventory,
    LeftOut,
    Selection,
    finite,
    named_axis,
)
from t2ff_dask.formats.storage import StorageOptions, local_path
from t2ff_dask.support import counted, percent

if TYPE_CHECKING:
    from pylibCZIrw import czi

_LOOPS = {
    "B": "block",
    "V": "view",
    "I": "illumination",
    "R": "rotation",
    "H": "phase",
    "T": "t",
    "C": "c",
    "Z": "z",
}
_DTYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}


class _Tile(NamedTuple):
    place: dict[str, int]
    pixel_type: str
    edges: tuple[int, int, int, int]
    """Top, left, bottom and right."""
    zoom: float


def _open(location: str, selection: Selection, storage_options: StorageOptions) -> Acquisition:
    from pylibCZIrw import czi

    file, path = StoredFile(location, storage_options), local_path(location, storage_options)
    with file.opened():
        reader = czi.CziReader(path)
        tiles, xml = _tiles(reader), reader.raw_metadata
        root = ElementTree.fromstring(xml)
    # Channels of different pixel types cannot share an array.
    groups = defaultdict(list)
    for tile in tiles:
        if tile.zoom == 1:
            groups[tile.place.get("S"), tile.pixel_type].append(tile)
    keys = sorted(groups, key=lambda key: (key[0] or 0, groups[key][0].place.get("C", 0)))
    if not keys:
        raise unsupported(location, "holds no image at the scale it declares", "Export it from ZEN")
    names = _series_names(root, keys)
    index, scenes = choose(names, selection, "scenes")
    if keys[index][1] not in _DTYPES:
        raise unsupported(location, f"holds {keys[index][1]} pixels", "Export it from ZEN")
    mosaic = _Mosaic(groups[keys[index]])
    pixels = mosaic.pixels(file, reader)
    letters = [*(_LOOPS[letter] for letter in mosaic.steps), "y", "x", "s"]
    finer = LeftOut(sum(t.zoom > 1 for t in tiles), "They have a finer grid. Export them from ZEN.")
    return Acquisition(
        names[index] or "image",
        pixels,
        [_axis(root, name, mosaic) for name in itertools.compress(letters, pixels.kept)],
        _channels(root, mosaic.steps.get("C", [0])),
        {"czi_xml": xml},
        valid=None if mosaic.is_full else mosaic.coverage(),
        inventory=[
            scenes,
            Inventory("tiles", len(tiles), filtered=len(tiles) - finer.count, left_out=[finer]),
        ],
        warnings=mosaic.warnings(),
    )


def _tiles(reader: czi.CziReader) -> list[_Tile]:
    found = []

    def add(_: int, block: czi._pylibCZIrw.SubBlockInfo) -> bool:
        area, size = block.logicalRect, block.physicalSize
        edges = area.y, area.x, area.y + area.h, area.x + area.w
        zoom = size.w * size.h / (area.w * area.h)
        found.append(_Tile(block.coordinate.to_dict(), block.pixelType.name, edges, zoom))
        return True

    reader.enumerate_subblocks(add)
    return found


class _Mosaic:
    """The full-resolution tiles of one scene and pixel type."""

    def __init__(self, tiles: Sequence[_Tile]) -> None:
        self._scene, self._type = tiles[0].place.get("S"), tiles[0].pixel_type
        self.steps = {
            letter: sorted({tile.place.get(letter, 0) for tile in tiles})
            for letter in _LOOPS
            if letter in tiles[0].place
        }
        edges = np.array([tile.edges for tile in tiles], np.int64)
        self.top, self.left = edges[:, :2].min(axis=0).tolist()
        edges -= (self.top, self.left) * 2
        self._shape = edges[:, 2:].max(axis=0).tolist()
        self._tile_shape = (edges[:, 2:] - edges[:, :2]).max(axis=0).tolist()
        self._samples = [3] if self._type.startswith("Bgr") else []
        self._planes: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
        for tile, box in zip(tiles, edges.tolist(), strict=True):
            self._planes[tuple(tile.place.get(letter, 0) for letter in self.steps)].append(box)
        self._counts = [len(steps) for steps in self.steps.values()]
        self._missing = math.prod(self._counts) - len(self._planes)
        layouts = {tuple(map(tuple, sorted(boxes))) for boxes in self._planes.values()}
        areas = [_areas(np.array(layout)) for layout in layouts]
        self._has_gaps = any(covered < math.prod(self._shape) for covered, _ in areas)
        self._hidden = max(1 - covered / stored for covered, stored in areas)
        self.is_full = not (self._missing or self._has_gaps)

    def pixels(self, file: StoredFile, reader: czi.CziReader) -> Frames:
        shape, chunks = self._shape + self._samples, self._tile_shape + self._samples
        part = partial(self._read, file, reader)
        return Frames(self._counts, shape, np.dtype(_DTYPES[self._type]), part, chunks)

    def coverage(self) -> Frames:
        shape = self._shape + [1] * len(self._samples)
        return Frames(self._counts, shape, np.dtype("u1"), self._covered)

    def _place(self, index: tuple[int, ...]) -> dict[str, int]:
        return {name: steps[i] for (name, steps), i in zip(self.steps.items(), index, strict=True)}

    def _read(
        self, file: StoredFile, reader: czi.CziReader, index: tuple[int, ...], box: Box
    ) -> np.ndarray:
        y, x = box[:2]
        area = self.left + x.start, self.top + y.start, x.stop - x.start, y.stop - y.start
        with file.opened():
            values = reader.read(area, self._place(index), self._scene, pixel_type=self._type)
        return values[..., ::-1][..., box[2]] if self._samples else values[..., 0]

    def _covered(self, index: tuple[int, ...], box: Box) -> np.ndarray:
        y, x = box[:2]
        covered = np.zeros([part.stop - part.start for part in box], np.uint8)
        boxes = np.array(self._planes.get(tuple(self._place(index).values()), [])).reshape(-1, 4)
        boxes = (boxes - (y.start, x.start) * 2).clip(0, covered.shape[:2] * 2).astype(int)
        for top, left, bottom, right in boxes[(boxes[:, 2:] > boxes[:, :2]).all(axis=1)]:
            covered[top:bottom, left:right] = 1
        return covered

    def warnings(self) -> list[str]:
        said = []
        if self._hidden:
            said.append(
                f"The mosaic's tiles overlap, so {percent(self._hidden)} of their pixels are "
                "covered by a neighbour and left out. Stitch from the source, not from the output."
            )
        if not self.is_full:
            what = counted(self._missing, "plane") if self._missing else "the gaps between tiles"
            said.append(f"Nothing was acquired for {what}. The output has zeros there.")
        return said


def _areas(boxes: np.ndarray) -> tuple[int, int]:
    """The area that boxes cover, and the sum of their areas."""
    covered, rows = 0, np.unique(boxes[:, ::2]).tolist()
    boxes = boxes[boxes[:, 1].argsort()]
    for top, bottom in itertools.pairwise(rows):
        _, left, _, right = boxes[(boxes[:, 0] <= top) & (boxes[:, 2] >= bottom)].T
        reached = np.maximum.accumulate(np.r_[0, right])[:-1]
        covered += (bottom - top) * int((right - np.maximum(left, reached)).clip(0).sum())
    return covered, int((boxes[:, 2:] - boxes[:, :2]).prod(axis=1).sum())


def _series_names(root: ElementTree.Element, keys: Sequence[tuple[int | None, str]]) -> list[str]:
    scenes = root.iterfind("Metadata/Information/Image/Dimensions/S/Scenes/Scene")
    names = {scene.get("Index"): scene.get("Name", "") for scene in scenes}
    is_mixed = len({kind for _, kind in keys}) > 1
    return [f"{names.get(str(scene), '')} {kind * is_mixed}".strip() for scene, kind in keys]


def _axis(root: ElementTree.Element, name: str, mosaic: _Mosaic) -> Axis:
    if name == "t":
        step = root.findtext("Metadata/Information/Image/Dimensions/T/Positions/Interval/Increment")
        return named_axis(name, step, "s")
    metres = finite(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{name.upper()}']/Value"))
    axis = named_axis(name, (metres or 0) * 1e6, "µm")
    first = {"y": mosaic.top, "x": mosaic.left, "z": mosaic.steps.get("Z", [0])[0]}.get(name, 0)
    return replace(axis, origin=first * axis.scale)


def _channels(root: ElementTree.Element, numbers: Sequence[int]) -> list[Channel]:
    described = root.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    for number in numbers:
        elements = [*shown[number : number + 1], *described[number : number + 1]]
        name = next(filter(None, (element.get("Name") for element in elements[::-1])), "")
        colour = next(filter(None, (element.findtext("Color") for element in elements)), "")
        channels.append(Channel(name, colour[-6:].upper() if len(colour) >= 7 else None))
    return channels


FORMAT = Format("Zeiss CZI", "pylibCZIrw.czi", "czi", partial(starts_with, b"ZISRAWFILE"), _open)

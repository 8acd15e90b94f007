"""Gather the planes of files and arrays into frames of one sensor, channel by channel."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.filter.model import Layout, fills_as_nan
from t2ff_dask.filter.stack import MIN_FRAMES
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import ZARR_MARKERS, Store, absolute, redact, storage_errors
from t2ff_dask.pipeline.model import Request
from t2ff_dask.pipeline.plan import Box, Shape, layout_of, read_box
from t2ff_dask.pipeline.run import expand
from t2ff_dask.support import CHANNEL_NAMES, counted, sides

_ONE_IMAGE_MARKERS = {*ZARR_MARKERS, "NDTiff.index"}
_NO_FRAMES = (".txt", ".xml", ".json", ".csv", ".log", ".md", ".yaml", ".hdr", ".db", ".ini")


@dataclass(frozen=True)
class Frames:
    """The planes of one channel of one image."""

    image: Image
    layout: Layout
    channel: dict[int, int]
    """Its index on each channel axis."""
    nodata: float | None

    @property
    def lengths(self) -> dict[int, int]:
        axes = (axis for axis in self.layout.plane_axes if axis not in self.channel)
        return {axis: self.layout.shape[axis] for axis in axes}

    def __len__(self) -> int:
        return math.prod(self.lengths.values())

    def read(self, window: Box, at_once: int) -> Iterator[np.ndarray]:
        """`window` of each frame, as float32 with NaN where there is no value."""
        lengths, axes = self.lengths, self.layout.image_axes
        longest = max(lengths, key=lengths.__getitem__, default=None)
        steps = {axis: at_once if axis == longest else 1 for axis in lengths}
        spans = dict(zip(axes, window, strict=True))
        spans |= {axis: slice(index, index + 1) for axis, index in self.channel.items()}
        for starts in itertools.product(*(range(0, lengths[a], steps[a]) for a in lengths)):
            for axis, start in zip(lengths, starts, strict=True):
                spans[axis] = slice(start, min(start + steps[axis], lengths[axis]))
            box = tuple(spans[axis] for axis in sorted(spans))
            block = np.moveaxis(self._values(box), axes, (-2, -1))
            yield from block.reshape(-1, *block.shape[-2:])

    def _values(self, box: Box) -> np.ndarray:
        pixels, valid = read_box(self.image, box)
        with np.errstate(over="ignore"):
            values = fills_as_nan(pixels).astype(np.float32)
        void = np.isinf(values)
        if self.nodata is not None:
            void |= pixels == self.nodata
        values[void if valid is None else void | (valid == 0)] = np.nan
        return values


@dataclass
class Stack:
    """Images whose planes all come from one sensor."""

    request: Request
    locations: dict[str, None] = field(default_factory=dict)
    """Every file and folder that is read."""
    warnings: list[str] = field(default_factory=list)
    _images: list[tuple[str, str, Image, Layout]] = field(default_factory=list)

    def add_image(self, name: str, image: Image, band: str = "") -> None:
        layout = layout_of(image, self.request.options)
        self._images.append((name, band, image, layout))
        self.warnings += [text for text in layout.guesses if text not in self.warnings]
        if _plane(layout) != self.shape:
            raise InputError(
                f"{name} has frames of {sides(_plane(layout))}, but {self._images[0][0]} of "
                f"{sides(self.shape)}. Give frames of one sensor, with the same crop and binning."
            )

    def add_location(self, pattern: str) -> None:
        """A file, a store, a folder of frames, or a pattern of these."""
        options = self.request.storage_options
        with storage_errors():
            for location in expand([pattern], options):
                for file in self._files(Store.at(location, options)):
                    # Each file of a multi-file image opens all of it.
                    if file not in self.locations:
                        self._add_file(file)

    def _files(self, store: Store) -> list[str]:
        listing = store.listing() if store.is_folder() else {}
        if not listing or _ONE_IMAGE_MARKERS & listing.keys():
            return [store.location]
        self.locations[store.location] = None
        names = [name for name in sorted(listing) if not name.startswith(".")]
        folders = [name for name in names if listing[name] and not name.endswith(".zarr")]
        if folders:
            self.warnings.append(
                f"Left out {counted(len(folders), 'folder')} in {store}, such as {folders[0]}."
            )
        kept = (name for name in names if not name.lower().endswith(_NO_FRAMES))
        return [store.child(name).location for name in kept if name not in folders]

    def _add_file(self, location: str) -> None:
        source = open_source(location, self.request.selection, self.request.storage_options)
        self.locations |= dict.fromkeys(map(absolute, (location, *source.parts)))
        name = redact(location)
        self.warnings += [f"{os.path.basename(name)}: {text}" for text in source.warnings]
        for image in source.images:
            # The variables of a dataset are bands, and the fields of a plate are frames.
            is_band = source.family == "geo" and len(source.images) > 1
            self.add_image(name, image, image.name if is_band else "")

    @property
    def shape(self) -> Shape:
        return _plane(self._images[0][-1])

    def channels(self) -> list[list[Frames]]:
        """Each channel is judged by itself. Raises if one has too few frames."""
        found = self._split(short_axes_are_channels=True)
        if _fewest(found) < MIN_FRAMES:
            found = self._split(short_axes_are_channels=False)
        if (count := _fewest(found)) < MIN_FRAMES:
            each = f" in one of {len(found)} channels" if len(found) > 1 else ""
            raise InputError(
                f"Too few frames: {count}{each}. Telling a bad pixel from noise takes at least "
                f"{MIN_FRAMES}, and about 40 for faint ones. Give more, or clean a single image "
                'with detect="outliers" (--detect outliers).'
            )
        return found

    def _split(self, short_axes_are_channels: bool) -> list[list[Frames]]:
        found: dict[tuple[str, Shape], list[Frames]] = {}
        given = self.request.options.nodata
        for _, band, image, layout in self._images:
            axes = _channel_axes(image, layout, short_axes_are_channels)
            nodata = image.nodata if isinstance(given, str) else given
            for indices in np.ndindex(*(layout.shape[axis] for axis in axes)):
                channel = dict(zip(axes, indices, strict=True))
                if not any(channel.get(axis) == index for axis, index in layout.copied):
                    frames = Frames(image, layout, channel, nodata)
                    found.setdefault((band, indices), []).append(frames)
        return list(found.values())


def _plane(layout: Layout) -> Shape:
    return tuple(layout.shape[axis] for axis in layout.image_axes)


def _channel_axes(image: Image, layout: Layout, with_short_ones: bool) -> list[int]:
    def holds_channels(axis: int) -> bool:
        name, is_short = image.dims[axis].lower(), layout.shape[axis] < MIN_FRAMES
        if not name.startswith("dim_"):
            return name in CHANNEL_NAMES
        is_interleaved = axis > max(layout.image_axes) and (is_short or len(layout.shape) > 3)
        return is_interleaved or (is_short and with_short_ones)

    return [axis for axis in layout.plane_axes if layout.shape[axis] > 1 and holds_channels(axis)]


def _fewest(channels: Sequence[Sequence[Frames]]) -> int:
    return min((sum(map(len, channel)) for channel in channels), default=0)

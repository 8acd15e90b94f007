"""What a format gives the pipeline, and what the pipeline asks of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from t2ff_dask.formats.model._inventory import Inventory
from t2ff_dask.formats.model._output_options import OutputOptions
from t2ff_dask.formats.storage import StorageOptions


class Pixels(Protocol):
    """A lazy array as stored.

    It pickles to a location and opens its file again wherever it lands, and any thread may read
    it. A damaged or missing part raises `InputError` naming it; storage faults stay `OSError`.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def chunks(self) -> tuple[int, ...]:
        """The smallest box that is decoded as a whole: a chunk, tile, strip or plane."""
        ...

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        """Read one in-bounds, unit-step slice per axis."""
        ...


@dataclass(frozen=True)
class Image:
    """One array of intensities in a source: a series, a field of a plate or a variable."""

    name: str
    pixels: Pixels
    dims: tuple[str, ...]
    """Axis names. An axis the file does not name is called `dim_<position>`."""
    image_axes: tuple[int, int] | None = None
    """Positions of y and x, where the file tells."""
    nodata: float | None = None
    valid: Pixels | None = None
    """Non-zero where pixels are real. Each axis has the image's length, or 1 to broadcast."""
    alpha: tuple[int, int] | None = None
    """Axis and index of an alpha channel."""
    channel_names: tuple[str, ...] = ()
    """One name per index of the channel axis."""
    copied_channels: tuple[int, ...] = ()
    """Indices along the channel axis that are written out unfiltered."""


@dataclass(frozen=True)
class Selection:
    """Which parts of a source to filter."""

    series: int | str | None = None
    variables: tuple[str, ...] = ()
    channels: tuple[int | str, ...] = ()
    stack: bool = False
    """Read a folder or glob of planes as one stack."""
    partial: bool = False
    """Take the frames that exist of an acquisition that stopped early."""
    axes: tuple[int | str, ...] | None = None
    """The filter's option of this name. It labels the axes of a file that does not."""


@dataclass(frozen=True)
class Extras:
    """Arrays beside the image that its family's writer does not know of."""

    names: tuple[str, ...]
    write: Callable[[str, OutputOptions, StorageOptions], None]
    """Adds them to the Zarr output at a location."""


@dataclass(frozen=True)
class Source:
    """An opened input. Opening reads metadata, never the whole image."""

    location: str
    """Absolute path or URL."""
    format: str
    """A name for people, such as "OME-TIFF"."""
    family: Literal["microscopy", "geo", "plain"]
    """Decides the output's conventions: OME-Zarr, CF Zarr or a plain xarray Zarr."""
    images: tuple[Image, ...]
    fingerprint: str
    """Changes when the source does; cheap at any size."""
    notes: tuple[str, ...] = ()
    """What the user should know: the series taken, variables copied unfiltered and why."""
    metadata: Any = None
    """Whatever the family's writers need to keep everything else. Opaque to the pipeline."""
    storage_options: Mapping[str, object] = field(default_factory=dict, repr=False)
    parts: tuple[str, ...] = ()
    """Other files that the pixels come from."""
    warnings: tuple[str, ...] = ()
    """What is left out or guessed: a page, a file, a unit, a place or an axis."""
    inventory: tuple[Inventory, ...] = ()
    """The fate of every part. `open_source` adds those that are left out to `warnings`."""
    extras: Extras | None = None
    former_fingerprint: str | None = None
    """What release 0.1.0 recorded for this source, where that differs."""


@dataclass(frozen=True)
class Level:
    """A pyramid level: the box means of the level before it, over boxes of `factors` pixels.

    Its shape is that of the level before divided by `factors`, rounded up or down.
    """

    path: str
    factors: tuple[int, ...]


@dataclass(frozen=True)
class Target:
    """The empty arrays made for one image, as paths inside the output's root group."""

    path: str
    axes: tuple[int | None, ...]
    """For each axis of the array, the image's axis it holds, or None for an added axis of 1."""
    levels: tuple[Level, ...] = ()
    mask_path: str | None = None
    """A uint8 array laid out and chunked like `path`: 1 where a pixel is an estimate."""

"""What the instrument formats share: from a library's view of one image to a `Source`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import PortablePixels
from t2ff_dask.formats.model import (
    RGB,
    Axis,
    Channel,
    Description,
    Image,
    Inventory,
    LeftOut,
    Pixels,
    Selection,
    Source,
    check_count,
    check_shape,
    listing,
    pick,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import (
    StorageOptions,
    check_chunk_fits,
    fingerprint,
    leading_bytes,
    redact,
)
from t2ff_dask.support import channel_axis, require

HEAD_BYTES = 256
_MAX_SIDE = 2**24


@dataclass(frozen=True)
class Acquisition:
    """One image of a file. The axis "c" holds channels, and a last axis "s" red, green and blue."""

    name: str
    pixels: Pixels
    axes: Sequence[Axis]
    channels: Sequence[Channel] = ()
    original: Mapping[str, object] = field(default_factory=dict)
    """The file's own metadata, fit for JSON."""
    attributes: Mapping[str, object] = field(default_factory=dict)
    nodata: float | None = None
    valid: Pixels | None = None
    inventory: Sequence[Inventory] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    parts: Sequence[str] = ()
    """For a folder: the files that were read."""


@dataclass(frozen=True)
class Format:
    """A `Reader`, made of what differs between the formats."""

    name: str
    library: str
    extra: str
    claims: Callable[[str, StorageOptions], bool]
    open: Callable[[str, Selection, StorageOptions], Acquisition]
    """Called only once the library is known to be there."""

    def read(self, location: str, selection: Selection, storage_options: StorageOptions) -> Source:
        refuse_variables(selection, f"a {self.name} file")
        options = dict(storage_options or {})
        found = self._opened(location, selection, options)
        _check_size(found.pixels, found.axes, location)
        stamp = fingerprint(found.parts or [location], options)
        reopen = partial(self._pixels, location, selection, options)
        pixels = PortablePixels.of(found.pixels, (location, repr(selection), stamp), reopen)
        image, description, warnings = _described(found, pixels, selection)
        return Source(
            location,
            self.name,
            "microscopy",
            (image,),
            stamp,
            notes=tuple(found.notes),
            metadata=(description,),
            storage_options=options,
            parts=tuple(found.parts),
            warnings=(*found.warnings, *warnings),
            inventory=tuple(found.inventory),
        )

    def _opened(self, location: str, selection: Selection, options: StorageOptions) -> Acquisition:
        require(self.library, self.extra, f"{redact(location)} is {self.name}. Reading it")
        return self.open(location, selection, options)

    def _pixels(self, location: str, selection: Selection, options: StorageOptions) -> Pixels:
        return self._opened(location, selection, options).pixels


def starts_with(signature: bytes, location: str, storage_options: StorageOptions) -> bool:
    return leading_bytes(location, HEAD_BYTES, storage_options).startswith(signature)


def choose(
    names: Sequence[str], selection: Selection, kind: str, default: int = 0
) -> tuple[int, Inventory]:
    """The series to read, and the account of the others."""
    if selection.series is not None:
        index = pick(selection.series, names, "series")
        return index, Inventory(kind, len(names), filtered=1, declined=len(names) - 1)
    others = [name or str(n) for n, name in enumerate(names) if n != default]
    remedy = f"Took {names[default] or default}. Pick another with --series: {listing(names)}."
    return default, Inventory(kind, len(names), filtered=1, left_out=[LeftOut(others, remedy)])


def unsupported(location: str, what: str, remedy: str) -> InputError:
    """For a sound file that uses a part of its format which is not read."""
    return InputError(f"{redact(location)} {what}. {remedy}.")


def _check_size(pixels: Pixels, axes: Sequence[Axis], location: str) -> None:
    if len(pixels.shape) < 2 or 0 in pixels.shape:
        raise unsupported(location, f"has the shape {pixels.shape}", "An image needs two axes")
    check_shape(location, pixels.shape, [axis.name for axis in axes])
    check_count(location, max(pixels.shape), "pixels along one axis", _MAX_SIDE)
    check_chunk_fits(location, pixels.chunks, pixels.dtype.itemsize)


def _described(
    found: Acquisition, pixels: Pixels, selection: Selection
) -> tuple[Image, Description, list[str]]:
    axes, channels, warnings = list(found.axes), tuple(found.channels), []
    dims = [axis.name for axis in axes]
    samples = len(dims) - 1 if dims[-1] == "s" else None
    if samples is not None and "c" not in dims:
        dims[-1], axes[-1], channels = "c", Axis("c", "channel"), RGB
    if {"y", "x"} <= set(dims):
        plane = sorted((dims.index("y"), dims.index("x")))
    else:
        plane = [n for n, dim in enumerate(dims) if dim not in ("c", "s")][-2:]
    if len(plane) < 2:
        raise InputError(f"{found.name} has the axes {', '.join(dims)}, so it is not an image.")
    if (scanned := [dims[n] for n in plane]) != ["y", "x"]:
        warnings.append(
            f"The picture's axes are {' and '.join(scanned)}. OME formats will call them y and x."
        )
        for n in plane:  # where they must be lengths
            axes[n] = axes[n] if axes[n].type == "space" else Axis(dims[n])
    count = 1 if (along := channel_axis(dims)) is None else pixels.shape[along]
    channels = channels if len(channels) == count else ()
    names = tuple(channel.name for channel in channels)
    image = Image(
        found.name,
        pixels,
        tuple(dims),
        (plane[0], plane[1]),
        found.nodata,
        found.valid,
        channel_names=names if along is not None and all(names) else (),
        copied_channels=unselected_channels(selection, names, count),
    )
    description = Description(tuple(axes), channels, found.original, found.attributes, samples)
    return image, description, warnings


def centred(axis: Axis, centre: float | None, length: int) -> Axis:
    """`axis` with its middle at a stage position, if both are known."""
    if centre is None or not axis.unit:
        return axis
    return replace(axis, origin=centre - axis.scale * (length - 1) / 2)

"""Which axes of an array are the picture, and which tell its channels apart."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.filter.model._options import Options
from t2ff_dask.support import CHANNEL_NAMES, channel_axis, ends_in_channels

_SEQUENCE_NAMES = ("t", "time", "z", "depth", "frame")
_IMAGE_NAMES = (("y", "x"), ("lat", "lon"), ("latitude", "longitude"), ("row", "col"))
# An axis of unknown meaning may hold channels, but a long one is taken for a sequence,
# unless `cross_channel` says that there are channels and no other axis has them.
_MOST_GUESSED_CHANNELS = 64
_MOST_BANDS = 512
_MOST_GUIDED_CHANNELS = 1024


@dataclass(frozen=True)
class Layout:
    """An array's shape, dtype and the meaning of its axes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    image_axes: tuple[int, int]
    channel_axes: tuple[int, ...] = ()
    """Axes along which noise levels are settled separately."""
    alpha: tuple[int, int] | None = None
    copied: tuple[tuple[int, int], ...] = ()
    """Axis and index of each channel that passes through unfiltered."""
    may_end_in_alpha: bool = False
    """It is (..., H, W, 4) with unnamed axes, so a block must hold all four channels."""
    mosaic: bool = False
    """Each plane is a 2x2 mosaic, so each channel is settled as four."""
    guesses: tuple[str, ...] = ()
    """What was taken from the shape or the values, in words for the user."""
    guided: bool = False
    """The channels guide each other's repair."""

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The axes along which a block may not be cut."""
        last = (len(self.shape) - 1,) if self.may_end_in_alpha else ()
        return (*(self.channel_axes if self.guided else ()), *last)

    @property
    def channel_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.channel_axes)

    @property
    def plane_axes(self) -> tuple[int, ...]:
        """Every axis but the two image axes."""
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.image_axes)

    def planes(
        self, shape: Sequence[int]
    ) -> Iterator[tuple[tuple[slice | int, ...], tuple[int, ...]]]:
        """For each plane of a block of `shape`: its index, and the position of its first pixel."""
        flat = [1 if axis in self.image_axes else side for axis, side in enumerate(shape)]
        for position in np.ndindex(*flat):
            key = (slice(None) if a in self.image_axes else i for a, i in enumerate(position))
            yield tuple(key), position

    def channel_of(self, position: Sequence[int]) -> int:
        """The flat channel number of the plane through `position`."""
        number = 0
        for axis in self.channel_axes:
            number = number * self.shape[axis] + position[axis]
        return number

    def is_copied(self, position: Sequence[int]) -> bool:
        return any(position[axis] == index for axis, index in self.copied)


def resolve_layout(
    shape: Sequence[int],
    dtype: np.dtype,
    options: Options,
    *,
    dims: Sequence[Hashable] | None = None,
    image_axes: tuple[int, int] | None = None,
    alpha: tuple[int, int] | None = None,
    copied_channels: Sequence[int] = (),
) -> Layout:
    """Check that an array can be filtered and settle what its axes mean."""
    shape, dtype = tuple(int(side) for side in shape), np.dtype(dtype)
    _check_filterable(shape, dtype)
    names = [str(dim) for dim in dims] if dims else [f"dim_{axis}" for axis in range(len(shape))]
    if options.axes is not None:
        image_axes = _chosen_axes(options.axes, names)
    first, second = sorted(image_axes or _usual_axes(shape, names))
    _check_map(options.bad_pixels, (shape[first], shape[second]))
    if alpha is not None and alpha[0] in (first, second):
        alpha = None
    named, last = channel_axis(names), len(shape) - 1
    ends_in_four = (first, second, shape[-1]) == (last - 2, last - 1, 4)
    copied = [(named, index) for index in copied_channels if named is not None]
    channel_axes = _channel_axes(shape, names, (first, second), options.cross_channel)
    if options.cross_channel:
        _check_guidable(math.prod(shape[axis] for axis in channel_axes))
    return Layout(
        shape,
        dtype,
        (first, second),
        channel_axes,
        alpha,
        tuple(copied + ([alpha] if alpha else [])),
        ends_in_four and names[-1] == f"dim_{last}" and not alpha,
        options.bayer,
        () if image_axes else _guess(shape, names, second),
        options.cross_channel,
    )


def _check_filterable(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind == "b":
        raise InputError(
            "The image has dtype bool: it is a mask, and masks are never interpolated. "
            "Filter the intensity image it was made from."
        )
    if dtype.kind not in "iuf":
        remedy = "Filter its magnitude" if dtype.kind == "c" else "Convert it to numbers"
        raise InputError(
            f"The image has dtype {dtype}, but only integers and floats are filtered. {remedy}."
        )
    if len(shape) < 2:
        raise InputError(
            f"The array has shape {shape}, but an image needs two axes. "
            "To filter a single row, reshape it to (1, n)."
        )
    if 0 in shape:
        raise InputError(f"The array has shape {shape}, so it is empty. Check how it was sliced.")


def _check_guidable(channels: int) -> None:
    if channels > _MOST_GUIDED_CHANNELS:
        raise OptionError(
            f"cross_channel holds all channels in memory at once, and this image has {channels:,}; "
            f"the limit is {_MOST_GUIDED_CHANNELS:,}. Filter a range of them at a time, or leave "
            "out cross_channel (--cross-channel)."
        )


def _check_map(bad_pixels: np.ndarray | None, plane: tuple[int, int]) -> None:
    if bad_pixels is not None and bad_pixels.shape != plane:
        raise OptionError(
            f"bad_pixels has shape {bad_pixels.shape}, but the image's planes have shape {plane}. "
            "Give a map of the same size."
        )


def _chosen_axes(axes: tuple[int | str, int | str], names: list[str]) -> tuple[int, int]:
    lowered = [name.lower() for name in names]
    positions = []
    for axis in axes:
        if isinstance(axis, int) and -len(names) <= axis < len(names):
            positions.append(axis % len(names))
        elif isinstance(axis, str) and axis.lower() in lowered:
            positions.append(names.index(axis) if axis in names else lowered.index(axis.lower()))
    if len(set(positions)) != 2:
        raise OptionError(
            f"axes={axes} are not two different axes of this image. "
            f"Choose from {', '.join(names)}, or positions 0 to {len(names) - 1}."
        )
    return positions[0], positions[1]


def _usual_axes(shape: tuple[int, ...], names: list[str]) -> tuple[int, int]:
    lowered = [name.lower() for name in names]
    for y, x in _IMAGE_NAMES:
        if y in lowered and x in lowered:
            return lowered.index(y), lowered.index(x)
    free = [
        axis for axis, name in enumerate(lowered) if name not in CHANNEL_NAMES + _SEQUENCE_NAMES
    ]
    if free[-3:] == list(range(len(shape)))[-3:] and ends_in_channels(shape):
        return free[-3], free[-2]
    return (free[-2], free[-1]) if len(free) >= 2 else (len(shape) - 2, len(shape) - 1)


def _guess(shape: tuple[int, ...], names: list[str], x: int) -> tuple[str, ...]:
    """Say which axes were taken for the picture, if only the shape spoke and it leaves doubt."""
    known = {*CHANNEL_NAMES, *_SEQUENCE_NAMES, *(name for pair in _IMAGE_NAMES for name in pair)}
    is_colour = len(shape) == 3 and shape[-1] in (3, 4)
    if len(shape) < 3 or is_colour or known & {name.lower() for name in names[-3:]}:
        return ()
    start = f"The array has shape {shape}, and its last axis is taken for"
    if x < len(shape) - 1:
        return (f"{start} channels. If it is x, use axes=(-2, -1) (--axes=-2,-1).",)
    if 2 * shape[-1] <= min(*shape[-3:-1], 2 * _MOST_BANDS):
        return (f"{start} x. If it holds channels, use axes=(-3, -2) (--axes=-3,-2).",)
    return ()


def _channel_axes(
    shape: tuple[int, ...], names: list[str], image_axes: tuple[int, int], expected: bool
) -> tuple[int, ...]:
    others = {axis: names[axis].lower() for axis in range(len(shape)) if axis not in image_axes}
    chosen = [axis for axis, name in others.items() if name in CHANNEL_NAMES]
    unknown = [a for a, name in others.items() if name not in CHANNEL_NAMES + _SEQUENCE_NAMES]
    for axis in sorted(unknown, key=lambda axis: shape[axis]):
        count = math.prod(shape[a] for a in chosen)
        if shape[axis] * count <= _MOST_GUESSED_CHANNELS or (expected and count == 1):
            chosen.append(axis)
    return tuple(sorted(chosen))

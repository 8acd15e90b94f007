"""A 2x2 colour mosaic is four pictures, its phases, numbered in reading order."""

from collections.abc import Sequence

PHASES = ((0, 0), (0, 1), (1, 0), (1, 1))
"""The row and column of each phase's first pixel in the image."""


def phase_key(
    phase: tuple[int, int], image_axes: tuple[int, int], origin: Sequence[int]
) -> tuple[slice, ...]:
    """The index of a phase's pixels in a block whose first element lies at `origin`."""
    key = [slice(None)] * len(origin)
    for axis, first in zip(image_axes, phase, strict=True):
        key[axis] = slice((first - origin[axis]) % 2, None, 2)
    return tuple(key)


def in_phase(
    phase: tuple[int, int], image_axes: tuple[int, int], position: Sequence[int]
) -> tuple[int, ...]:
    """A position or shape in the phase's own picture: how many of its pixels come before."""
    halved = list(position)
    for axis, first in zip(image_axes, phase, strict=True):
        halved[axis] = (position[axis] + 1 - first) // 2
    return tuple(halved)


def phase_names(channels: Sequence[str]) -> list[str]:
    """A name for each phase of each channel."""
    corners = ("top left", "top right", "bottom left", "bottom right")
    return [
        f"{name} {corner}" if channels[1:] else corner for name in channels for corner in corners
    ]

"""`cross_channel=True`: hand the planes of a block's related channels over together."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from t2ff_dask.filter.kernel import Box
from t2ff_dask.filter.model import Channel, Group, Layout, Settings
from t2ff_dask.filter.repair import Member, repair_group

Array = np.ndarray
Key = tuple[slice | int, ...]


def filter_groups(
    pixels: Array,
    valid: Array | None,
    settings: Settings,
    origin: Sequence[int],
    start: tuple[int, int],
    out: tuple[Array, Array],
) -> None:
    """Repair the grouped channels of `out`, a copy of the block's core and its states."""
    layout, (y, x) = settings.layout, settings.layout.image_axes
    if any(pixels.shape[axis] != layout.shape[axis] for axis in layout.channel_axes):
        raise ValueError("With cross_channel, a block must hold all channels.")
    core = Box(start[0], start[0] + out[0].shape[y], start[1], start[1] + out[0].shape[x])
    for group, planes in _planes_by_group(layout, settings.groups, pixels.shape):
        members = [
            Member(
                pixels[key],
                None if valid is None else valid[key],
                channel,
                None if copied else _planes(out, key),
            )
            for (key, copied), channel in zip(planes, group.channels, strict=True)
        ]
        if any(member.out for member in members):
            repair_group(members, settings, (origin[y], origin[x]), core)
        for (key, _), member in zip(planes, members, strict=True):
            if member.out and not out[0][key].flags.c_contiguous:
                out[0][key], out[1][key] = member.out


def warm_up_groups(plane: Array, settings: Settings, channel: Channel) -> None:
    if math.prod(settings.layout.channel_shape) > 1:
        whole = Box(0, plane.shape[0], 0, plane.shape[1])
        repair_group([Member(plane, None, channel, None)] * 2, settings, (0, 0), whole)


def _planes_by_group(
    layout: Layout, groups: Sequence[Group], shape: Sequence[int]
) -> Iterator[tuple[Group, list[tuple[Key, bool]]]]:
    """For each group at each time or depth: its planes, and whether they are only copied."""
    channels: list[list[tuple[Key, bool]]] = [[] for _ in range(math.prod(layout.channel_shape))]
    for key, position in layout.planes(shape):
        channels[layout.channel_of(position)].append((key, layout.is_copied(position)))
    for group in groups:
        for planes in zip(*(channels[number] for number in group.numbers), strict=True):
            yield group, list(planes)


def _planes(out: tuple[Array, Array], key: Key) -> tuple[Array, Array]:
    return np.ascontiguousarray(out[0][key]), np.ascontiguousarray(out[1][key])

"""Repair a group of related channels: each on its own first, then guided by the others."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.detect import read_values
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    VOID,
    Box,
    cut_tile,
    paint_outside,
    scratch,
    store_repairs,
    working_dtype,
)
from t2ff_dask.filter.model import GUIDED_RIM, GUIDED_TILE, PATCH, Channel, Settings, reaches
from t2ff_dask.filter.repair._guided import CONSTANTS, follow_guides, make_work
from t2ff_dask.filter.repair._regression import make_fit
from t2ff_dask.filter.repair._repair import repair_tile

Array = np.ndarray


class Member(NamedTuple):
    plane: Array
    valid: Array | None
    channel: Channel
    out: tuple[Array, Array] | None
    """A contiguous copy of the core, and its states. None for a channel that only guides."""


def repair_group(
    members: Sequence[Member], settings: Settings, origin: tuple[int, int], core: Box
) -> None:
    """Repair `core` of the members' planes, whose first pixel lies at `origin` in the image."""
    dtype = working_dtype(members[0].plane.dtype)
    for rows in _spans(core.top, core.bottom, origin[0], GUIDED_TILE[0]):
        for columns in _spans(core.left, core.right, origin[1], GUIDED_TILE[1]):
            part = Box(*rows, *columns)
            frame = _patches_over(part, origin).grown(GUIDED_RIM)
            start, state, out = (
                _stack(name, len(members), frame, kind)
                for name, kind in (("start", dtype), ("state", np.uint8), ("out", dtype))
            )
            for member, values, codes in zip(members, start, state, strict=True):
                _repair_alone(member, settings, origin, frame, values, codes)
            if (state == NOISY).any():
                flat = [each.reshape(-1, each.shape[2]) for each in (start, state, out)]
                work = make_work(len(members), dtype), make_fit(len(members), dtype)
                follow_guides(*flat[:2], CONSTANTS, *work, flat[2])
            source, target = _within(part, frame), _within(part, core)
            for (*_, channel, kept), values, codes in zip(members, out, state, strict=True):
                if kept is not None:
                    store_repairs((values, codes), source, kept, target, channel, settings.nodata)


def _repair_alone(
    member: Member,
    settings: Settings,
    origin: tuple[int, int],
    frame: Box,
    values: Array,
    codes: Array,
) -> None:
    """Fill `values` and `codes` with what the method makes of `frame` without any guide."""
    height, width = member.plane.shape
    there = Box(
        max(frame.top, 0), min(frame.bottom, height), max(frame.left, 0), min(frame.right, width)
    )
    tile = cut_tile(member.plane, member.valid, origin, there, sum(reaches(settings.options)))
    repaired = repair_tile(tile, settings, member.channel)
    if repaired is None:
        kind = tile.array("kind", np.uint8)
        kind[:] = GOOD
        repaired = read_values(tile, kind, member.channel, settings.nodata), kind
    inside = _within(there, frame)
    values[inside.key], codes[inside.key] = (each[tile.core.key] for each in repaired)
    paint_outside(codes, inside, VOID)


def _spans(start: int, stop: int, origin: int, most: int) -> Iterator[tuple[int, int]]:
    """Nearly equal spans that meet where patches do, so that no patch is solved twice."""
    first = start - (origin + start) % PATCH
    patches = -((first - stop) // PATCH)
    count = -(-patches * PATCH // most)
    for number in range(count):
        low, high = (first + patches * n // count * PATCH for n in (number, number + 1))
        yield max(low, start), min(high, stop)


def _patches_over(box: Box, origin: tuple[int, int]) -> Box:
    return Box(
        box.top - (origin[0] + box.top) % PATCH,
        box.bottom + -(origin[0] + box.bottom) % PATCH,
        box.left - (origin[1] + box.left) % PATCH,
        box.right + -(origin[1] + box.right) % PATCH,
    )


def _within(box: Box, outer: Box) -> Box:
    top, left = outer.top, outer.left
    return Box(box.top - top, box.bottom - top, box.left - left, box.right - left)


def _stack(name: str, count: int, frame: Box, dtype: type) -> Array:
    height, width = frame.bottom - frame.top, frame.right - frame.left
    return scratch(f"group {name}", (count * height, width), dtype).reshape(count, height, width)

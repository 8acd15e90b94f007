"""Give meaning to the axes and channels of an array whose file does not say what they are."""

import itertools
from collections.abc import Sequence

import numpy as np

from t2ff_dask.formats.model._source import Pixels, Selection
from t2ff_dask.support import ends_in_channels, looks_like_alpha, sides

_PATCH_SIDE = 128


def name_axes(
    shape: Sequence[int], dims: tuple[str, ...], selection: Selection
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Names by `--axes`, else by a short last axis, else `dims`; and a warning for a guess."""
    ndim, given = len(shape), selection.axes or ()
    positions = {axis % ndim for axis in given if isinstance(axis, int) and -ndim <= axis < ndim}
    if len(positions) == 2:
        return _around(ndim, *sorted(positions)), ()
    if not ends_in_channels(shape) or not {str(axis).lower() for axis in given} <= {"y", "x"}:
        return dims, ()
    warning = (
        f"The file does not name its axes ({sides(shape)}), so the short last one is taken for "
        f"channels. If it is x, add --axes {ndim - 2},{ndim - 1}; "
        f"--axes {ndim - 3},{ndim - 2} confirms the guess."
    )
    return _around(ndim, ndim - 3, ndim - 2), () if given else (warning,)


def _around(ndim: int, y: int, x: int) -> tuple[str, ...]:
    names = {y: "y", x: "x"} | ({x + 1: "c"} if y + 1 == x == ndim - 2 else {})
    return tuple(names.get(axis, f"dim_{axis}") for axis in range(ndim))


def plane_of(dims: Sequence[str]) -> tuple[int, int] | None:
    """The positions of y and x, if both are named."""
    return (dims.index("y"), dims.index("x")) if {"y", "x"} <= set(dims) else None


def patches(pixels: Pixels, plane: Sequence[int], at: dict[int, int]) -> list[np.ndarray]:
    """Up to nine squares spread over one plane: that at the indices `at`, else the middle."""
    key = [slice(i := at.get(axis, n // 2), i + 1) for axis, n in enumerate(pixels.shape)]
    lengths = [pixels.shape[axis] for axis in plane]
    starts = [{max(0, n * sixth // 6 - _PATCH_SIDE // 2) for sixth in (1, 3, 5)} for n in lengths]
    found = []
    for corner in itertools.product(*map(sorted, starts)):
        for axis, start, length in zip(plane, corner, lengths, strict=True):
            key[axis] = slice(start, min(start + _PATCH_SIDE, length))
        found.append(pixels[tuple(key)].reshape(key[min(plane)].stop - key[min(plane)].start, -1))
    return found


def alpha_by_values(pixels: Pixels, plane: Sequence[int], axis: int) -> tuple[int, int] | None:
    """Axis and index of the fourth of four channels, if its values are those of alpha."""
    if pixels.shape[axis] != 4 or 0 in pixels.shape or pixels.dtype.kind not in "iuf":
        return None
    return (axis, 3) if looks_like_alpha(patches(pixels, plane, {axis: 3})) else None


def alpha_note(alpha: tuple[int, int], evidence: str) -> str:
    return (
        f"Channel {alpha[1]} is alpha by {evidence}, so it is copied unfiltered. "
        f"If it holds data, name every channel to filter, and it too, with --channel."
    )

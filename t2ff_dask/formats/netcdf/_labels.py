"""The names and sizes that plain HDF5 gives its axes in attributes, turned into coordinates."""

import contextlib
import json
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from t2ff_dask.formats import cf
from t2ff_dask.formats.cf import Dataset, MemoryValues, Variable
from t2ff_dask.formats.model import finite
from t2ff_dask.support import ends_in_channels

LABELS = "DIMENSION_LABELS"
_VOXEL = "element_size_um"
_ORDER_KEYS = (LABELS, "axes", "axis_order", "axisorder", "layout", "dims", "DimensionNames")
_LETTERS = {"time": "t", "channel": "c", "channels": "c", "depth": "z"}
_MICROSCOPY_DIM = re.compile(r"[tczyx](_\d+)?")
_MOST_GUESSED_CHANNELS = 8

Size = tuple[float, str]
"""The step along an axis, and its unit if that is known."""


def with_named_axes(dataset: Dataset) -> tuple[Dataset, dict[str, str]]:
    """The dataset, and by path a warning for each variable whose axes are partly guessed."""
    variables, guessed = dict(dataset.variables), {}
    taken: dict[tuple[str, str], tuple[int, Size | None]] = {}
    for path, variable in dataset.variables.items():
        shape = variable.values.shape
        if len(shape) < 2 or not all(map(cf.is_unnamed, variable.dims)):
            continue
        voxel = cf.numbers({**dataset.groups[variable.group], **variable.attributes}.get(_VOXEL))
        names, sizes = _tagged(variable)
        if not (names := names or _listed(variable)) and voxel:
            names = _implied(shape, len(voxel))
            if names and len(shape) > len(voxel):
                guessed[path] = (
                    f"{path} does not name its axes; they are taken for ({', '.join(names)}). "
                    f"If that is wrong, name them in its attribute {LABELS}."
                )
        if not names:
            continue
        spatial = [name for name in names if name in ("z", "y", "x")]
        order = spatial if len(spatial) == len(voxel) else ["z", "y", "x"]
        sizes |= {n: (v, "micrometer") for n, v in zip(order[::-1], voxel[::-1], strict=False)}
        dims = []
        for name, length in zip(names, shape, strict=True):
            size = sizes.get(name)
            dim = _free_name(name, (length, size), variable.group, taken)
            home = f"{variable.group}/{dim}".lstrip("/")
            if size and (finite(size[0]) or 0) > 0 and home not in (*variables, *dataset.groups):
                values = MemoryValues(np.arange(length) * size[0])
                variables[home] = Variable(home, (dim,), values, {"units": size[1]})
            dims.append(dim)
        variables[path] = replace(variable, dims=tuple(dims))
    return replace(dataset, variables=_as_coordinates(variables, taken)), guessed


def _as_coordinates(
    variables: dict[str, Variable], taken: dict[tuple[str, str], tuple[int, Size | None]]
) -> dict[str, Variable]:
    """A list with the name and the length of an axis lies along that axis."""
    return {
        path: replace(each, dims=(each.name,))
        if each.values.shape == taken.get((each.group, each.name), ("none",))[:1]
        else each
        for path, each in variables.items()
    }


def _tagged(variable: Variable) -> tuple[list[str], dict[str, Size]]:
    """What the `axistags` of ilastik and VIGRA say."""
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
        axes = json.loads(variable.text("axistags"))["axes"]
        sizes = {
            axis["key"]: (float(axis["resolution"]), str(axis.get("unit", "")))
            for axis in axes
            if axis.get("resolution") and axis["key"] != "c"
        }
        return _usable([axis["key"] for axis in axes], variable), sizes
    return [], {}


def _listed(variable: Variable) -> list[str]:
    for key in _ORDER_KEYS:
        given = variable.attributes.get(key)
        if isinstance(given, str):
            words = re.split(r"\s*[:,\s]\s*", given.strip())
            given = list(given) if re.fullmatch("(?i)[tczyx]+", given) else words
        if isinstance(given, list) and (names := _usable(given, variable)):
            return names
    return []


def _usable(given: Sequence[object], variable: Variable) -> list[str]:
    """Names for all axes, or none. An axis with an empty label keeps its made-up name."""
    if len(given) != len(variable.dims) or not any(given):
        return []
    words = (re.sub(r"\W", "_", str(name).lower()).strip("_") for name in given)
    names = [
        _LETTERS.get(word, word) or dim for word, dim in zip(words, variable.dims, strict=True)
    ]
    return names if len(set(names)) == len(names) else []


def _implied(shape: tuple[int, ...], sizes: int) -> list[str]:
    """The axes of an array that has `sizes` voxel sizes and no names."""
    last = ["c"] if len(shape) > sizes and ends_in_channels(shape) else []
    names = [*"zyx"[-min(sizes if sizes > 1 else 2, len(shape)) :], *last]
    lacking = len(shape) - len(names)
    is_channel = not last and (lacking == 2 or shape[0] <= _MOST_GUESSED_CHANNELS)
    names = [*("tc" if is_channel else "t")[-lacking:], *names] if lacking > 0 else names
    return names if len(names) == len(shape) else []


def _free_name(
    name: str,
    axis: tuple[int, Size | None],
    group: str,
    taken: dict[tuple[str, str], tuple[int, Size | None]],
) -> str:
    """Within a group, one name means one length and one step."""
    dim, number = name, 1
    while taken.setdefault((group, dim), axis) != axis:
        number += 1
        dim = f"{name}_{number}"
    return dim


def is_microscopy(dataset: Dataset, variable: Variable) -> bool:
    is_named = all(map(_MICROSCOPY_DIM.fullmatch, variable.dims))
    has_plane = {"y", "x"} <= {dim[0] for dim in variable.dims}
    return is_named and has_plane and not cf.is_georeferenced(dataset, variable)

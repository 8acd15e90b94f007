"""Turn a dataset into a source: choose the variables to filter, and account for the others."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.formats.cf import _roles as roles
from t2ff_dask.formats.cf._axes import band_axis, declared_axes, free_axes, is_unnamed
from t2ff_dask.formats.cf._image import image_of
from t2ff_dask.formats.cf._model import Dataset, Variable
from t2ff_dask.formats.cf._place import place_warnings, spelled_in_cf
from t2ff_dask.formats.model import (
    MAX_CHANNELS,
    MAX_PLANES,
    Image,
    Inventory,
    LeftOut,
    Selection,
    Source,
    check_count,
)
from t2ff_dask.formats.storage import StorageOptions, fingerprint, redact
from t2ff_dask.support import default_image_axes, sides

MAX_ELEMENTS = 2**46
_NAMES_SHOWN = 8


def source_of(
    dataset: Dataset,
    location: str,
    kind: str,
    selection: Selection,
    storage_options: StorageOptions,
    left_out: Sequence[LeftOut] = (),
) -> Source:
    if selection.series not in (None, 0, "0"):
        raise OptionError(
            f"series={selection.series!r} cannot be used: {kind} has no series. "
            "Choose by variables instead."
        )
    for variable in dataset.variables.values():
        check_count(
            location, math.prod(variable.values.shape), f"values for {variable.path}", MAX_ELEMENTS
        )
    count = len(dataset.variables) + sum(group.count for group in left_out)
    dataset = spelled_in_cf(dataset)
    reasons, warnings = _reasons_to_copy(dataset, selection.variables, location)
    chosen = [variable for path, variable in dataset.variables.items() if path not in reasons]
    if selection.channels and all(band_axis(dataset, variable) is None for variable in chosen):
        raise OptionError(
            f"channels={list(selection.channels)} cannot be used: no variable has a band or "
            "channel axis. Choose by variables instead."
        )
    for variable in chosen:
        _check_planes(dataset, variable, location)
    images = tuple(image_of(dataset, variable, selection, kind) for variable in chosen)
    planes = {p: why for p, why in reasons.items() if len(dataset.variables[p].dims) > 1}
    notes = [f"Copied unfiltered: {_explained(planes)}."] if planes else []
    notes += [] if selection.channels else protected_bands(images)
    if selection.axes:
        images = tuple(_on_axes(image, selection.axes) for image in images)
    else:
        warnings += _guessed_axes(dataset, images)
    warnings += dict.fromkeys(text for each in chosen for text in place_warnings(dataset, each))
    copied = count - len(images) - sum(group.count for group in left_out)
    options = dict(storage_options or {})
    return Source(
        location,
        kind,
        "geo",
        images,
        fingerprint([location], options),
        tuple(notes),
        dataset,
        options,
        warnings=tuple(warnings),
        inventory=(Inventory("variables", count, len(images), copied, left_out=left_out),),
    )


def _check_planes(dataset: Dataset, variable: Variable, location: str) -> None:
    shape = variable.values.shape
    if (axis := band_axis(dataset, variable)) is not None:
        check_count(location, shape[axis], f"bands for {variable.path}", MAX_CHANNELS)
    plane = declared_axes(dataset, variable) or default_image_axes(shape)
    count = math.prod(n for at, n in enumerate(shape) if at not in plane)
    check_count(location, count, f"planes for {variable.path}", MAX_PLANES)


def _reasons_to_copy(
    dataset: Dataset, wanted: Sequence[str], location: str
) -> tuple[dict[str, str], list[str]]:
    """The reasons by path, and a warning if what is left to filter is doubtful."""
    if not dataset.variables:
        raise InputError(f"{redact(location)} holds no arrays. Check the path.")
    if wanted:
        never = roles.why_never_filtered(dataset)
        others = {path: v for path, v in dataset.variables.items() if path not in never}
        chosen = {path for name in wanted for path in _paths_named(name, others, never)}
        return never | {path: "not chosen" for path in others if path not in chosen}, []
    reasons = roles.reasons_to_copy(dataset)
    warnings = []
    if complex_ := [p for p, why in reasons.items() if why == "complex"]:
        warnings.append(f"Complex values are never filtered: {listed(complex_)} stay as they are.")
    if len(reasons) < len(dataset.variables):
        return reasons, warnings
    if grids := [path for path, why in reasons.items() if why == roles.IN_METADATA]:
        warnings.append(
            f"Nothing is left to filter but grids among the metadata: {listed(grids)}. "
            "If they are no images, keep the source instead."
        )
        return {path: why for path, why in reasons.items() if path not in grids}, warnings
    raise InputError(
        f"{redact(location)} has no image to filter: {_explained(reasons)}. "
        "If one of them holds intensities, choose it with --variable (variables=)."
    )


def _paths_named(name: str, images: dict[str, Variable], never: dict[str, str]) -> list[str]:
    """A path means one variable; a bare name means all of that name, in any group."""
    path = name.strip("/")
    if paths := [path] if path in images else [p for p, v in images.items() if v.name == name]:
        return paths
    cause = f"is never filtered ({never[path]})" if path in never else "is not in the source"
    raise OptionError(f"The variable {name!r} {cause}. Choose from {listed(list(images))}.")


def protected_bands(images: Sequence[Image]) -> list[str]:
    """A note on the bands that are copied for their names, if there are any."""
    names = {image.channel_names[n]: None for image in images for n in image.copied_channels}
    return [f"Copied unfiltered: {listed([*names])} (named like flags or classes)."] * bool(names)


def _on_axes(image: Image, axes: Sequence[int | str]) -> Image:
    """With the user's y and x, so that the output is laid out by them. The filter checks them."""
    names, ndim = [dim.lower() for dim in image.dims], len(image.dims)
    found = [names.index(a.lower()) for a in axes if isinstance(a, str) and a.lower() in names]
    found += [a % ndim for a in axes if isinstance(a, int) and -ndim <= a < ndim]
    if len(set(found)) != 2 or set(found) == set(image.image_axes or ()):
        return image
    return replace(image, image_axes=(found[0], found[1]))


def _guessed_axes(dataset: Dataset, images: Sequence[Image]) -> Iterator[str]:
    guesses = defaultdict(list)
    for image in images:
        variable, shape = dataset.variables[image.name], image.pixels.shape
        free = free_axes(dataset, variable)
        is_plain = len(shape) == 2 or (len(free) == 2 and not any(map(is_unnamed, image.dims)))
        if not is_plain and not declared_axes(dataset, variable):
            guesses[image.image_axes or default_image_axes(shape), shape].append(image.name)
    for ((y, x), shape), names in list(guesses.items())[:_NAMES_SHOWN]:
        yield (
            f"The source does not say which axes of {listed(names)} ({sides(shape)}) are y and x. "
            f"The guess is axes {y} and {x}, counted from 0; --axes (axes=) overrules it."
        )


def left_out_of_tiff(names: Sequence[str]) -> str:
    return f"A TIFF leaves out {listed(names)}. A DEST ending in .zarr keeps all variables."


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more or "none"


def _explained(reasons: dict[str, str]) -> str:
    by_reason = defaultdict(list)
    for path, reason in reasons.items():
        by_reason[reason].append(path)
    return "; ".join(f"{listed(paths)} ({reason})" for reason, paths in by_reason.items())

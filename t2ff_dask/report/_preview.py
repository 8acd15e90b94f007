"""Try the filter on one region, and plot it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Unpack

import numpy as np
import numpy.typing as npt

from t2ff_dask.api import Box, Input, describe_box, open_inputs, position_of, size_of
from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.keywords import Location, PreviewKeywords
from t2ff_dask.report._pictures import as_picture, colour_axis, display_limits, to_screen
from t2ff_dask.support import LazyModule, channel_axis, counted, literal, new_figure, percent

if TYPE_CHECKING:
    from matplotlib import figure as figures
else:
    figures = LazyModule("matplotlib.figure")

Key = int | str | slice
Region = Sequence[Key] | Mapping[str, Key]

_DEFAULT_SIDE = 256
_LARGEST_REGION = 4096**2


def preview(
    source: Location | npt.ArrayLike,
    region: Region | None = None,
    *,
    image: int | str = 0,
    **options: Unpack[PreviewKeywords],
) -> figures.Figure:
    """Plot before, after and the repaired pixels of one region, as a full run would give them.

    Only the region, its halo and the sample that settles the noise levels are read.

    Parameters
    ----------
    source : path, URL, NumPy array, dask array or xarray.DataArray
    region : optional
        Two slices for the image axes, such as ``np.s_[:300, 500:800]``; or an index or slice for
        every axis; or a mapping such as ``{"z": 4, "c": "DAPI", "x": slice(0, 300)}``.
        What is left out defaults to the central 256 pixels, the first channel (or RGB) and the
        middle plane.
    image : int or str
        Which field or variable of a file, by position or name.
    **options
        The filter options of `denoise`, and `series`, `variables`, `stack` and `storage_options`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it; elsewhere, call its `savefig`.
    """
    figure = new_figure(11, 4.1, "preview")
    inputs = open_inputs(source, **options)
    chosen = inputs[position_of(image, [each.image.name for each in inputs])]
    box, settings = _region_box(chosen, region), chosen.settings
    for warning in settings.warnings:
        warnings.warn(warning, T2ffWarning, stacklevel=2)
    before, after, repaired = (
        as_picture(pixels, settings.layout.image_axes) for pixels in chosen.filtered(box)
    )
    limits = display_limits(after, settings.nodata)
    title = f"{counted(int(repaired.sum()), 'repaired pixel')} ({percent(repaired.mean())})"
    panels = {
        "Before": to_screen(before, limits, settings.nodata),
        "After": to_screen(after, limits, settings.nodata),
        title: np.atleast_3d(repaired).any(axis=2),
    }
    rows, columns = (box[axis] for axis in settings.layout.image_axes)
    extent = np.array([columns.start, columns.stop, rows.stop, rows.start]) - 0.5
    all_axes = figure.subplots(1, 3, sharex=True, sharey=True)
    for axes, (name, picture) in zip(all_axes, panels.items(), strict=True):
        axes.imshow(picture, cmap="gray_r", vmin=0, vmax=1, extent=extent)
        axes.set_title(name)
    figure.suptitle(
        literal(f"{', '.join(chosen.image.dims)} = {describe_box(box)}"), fontsize="medium"
    )
    return figure


def _region_box(chosen: Input, region: Region | None) -> Box:
    image, layout = chosen.image, chosen.layout
    colours = colour_axis(layout.shape, layout.channel_axes, image.channel_names)
    keys = _keys_by_axis(chosen, region)
    box = []
    for axis, length in enumerate(layout.shape):
        if axis in keys:
            box.append(_span(chosen, axis, keys[axis]))
        elif axis in layout.image_axes:
            start = max((length - _DEFAULT_SIDE) // 2, 0)
            box.append(slice(start, min(start + _DEFAULT_SIDE, length)))
        elif axis == colours:
            box.append(slice(0, 3))
        else:
            index = 0 if axis in layout.channel_axes else length // 2
            box.append(slice(index, index + 1))
    if size_of(tuple(box[axis] for axis in layout.image_axes)) > _LARGEST_REGION:
        raise OptionError(
            f"The region {describe_box(tuple(box))} has over {_LARGEST_REGION:,} pixels, more than "
            "a plot can show. Choose a smaller one."
        )
    return tuple(box)


def _keys_by_axis(chosen: Input, region: Region | None) -> dict[int, Key]:
    image, layout = chosen.image, chosen.layout
    if region is None:
        return {}
    names = [dim.lower() for dim in image.dims]
    if isinstance(region, Mapping) and all(str(name).lower() in names for name in region):
        return {names.index(str(name).lower()): key for name, key in region.items()}
    if isinstance(region, tuple | list) and len(region) in (2, len(names)):
        axes = layout.image_axes if len(region) == 2 else range(len(names))
        return dict(zip(axes, region, strict=True))
    raise OptionError(
        f"region={region!r} does not fit the axes {', '.join(image.dims)}. "
        "Give two slices, one entry per axis, or a mapping from those names."
    )


def _span(chosen: Input, axis: int, key: Key) -> slice:
    image, is_image_axis = chosen.image, axis in chosen.layout.image_axes
    length = image.pixels.shape[axis]
    if isinstance(key, str) and axis == channel_axis(image.dims) and key in image.channel_names:
        key = image.channel_names.index(key)
    indices = range(0)
    if isinstance(key, slice):
        indices = range(length)[key]
    elif isinstance(key, int | Integral) and -length <= int(key) < length and not is_image_axis:
        indices = range(length)[int(key) :][:1]
    if not indices or indices.step != 1 or (len(indices) > 1 and not is_image_axis):
        wanted = "a slice without a step" if is_image_axis else "one index"
        raise OptionError(
            f"{key!r} is no region of {image.dims[axis]}, whose length is {length}. "
            f"Give {wanted} within it."
        )
    return slice(indices.start, indices.stop)

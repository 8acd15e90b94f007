"""An array that comes with next to no metadata, as a source."""

from collections.abc import Mapping

from t2ff_dask.formats.model import (
    Description,
    Image,
    Pixels,
    Selection,
    Source,
    alpha_by_values,
    alpha_note,
    check_shape,
    name_axes,
    named_axis,
    pick,
    plane_of,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.storage import Store, fingerprint
from t2ff_dask.support import channel_axis


def bare_source(
    file: Store,
    kind: str,
    pixels: Pixels,
    selection: Selection,
    dims: tuple[str, ...] = (),
    nodata: float | None = None,
    attributes: Mapping[str, object] | None = None,
) -> Source:
    """`dims` are the file's own names, if it has any."""
    refuse_variables(selection, f"a {kind}")
    pick(selection.series or 0, ["image"], "series")
    unnamed = tuple(f"dim_{axis}" for axis in range(len(pixels.shape)))
    is_unnamed = dims in ((), unnamed)
    dims, warnings = name_axes(pixels.shape, unnamed, selection) if is_unnamed else (dims, ())
    check_shape(file.location, pixels.shape, dims)
    axis, plane, alpha = channel_axis(dims), plane_of(dims), None
    if is_unnamed and plane and axis and "3" not in map(str, selection.channels):
        alpha = alpha_by_values(pixels, plane, axis)
    copied = unselected_channels(selection, (), 1 if axis is None else pixels.shape[axis])
    options = dict(file.options or {})
    return Source(
        file.location,
        kind,
        "plain",
        (Image("image", pixels, dims, plane, nodata, alpha=alpha, copied_channels=copied),),
        fingerprint([file.location], options),
        notes=(alpha_note(alpha, "its values"),) if alpha else (),
        metadata=(Description(tuple(map(named_axis, dims)), attributes=attributes or {}),),
        storage_options=options,
        warnings=warnings,
    )

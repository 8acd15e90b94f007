"""OME-Zarr group attributes: read any version, mend common slips, write 0.4 or 0.5."""

import copy
from collections.abc import Mapping, Sequence
from typing import cast

from t2ff_dask.formats.model import Axis, finite, named_axis, unit_name
from t2ff_dask.formats.ome._schema import (
    Multiscale,
    Ome,
    Placed,
    Plate,
    Rendering,
)

VERSIONS = {2: "0.4", 3: "0.5"}
_VERSIONED = ("plate", "well", "image-label")
_KEYS = (*_VERSIONED, "multiscales", "omero", "labels", "bioformats2raw.layout", "series")
_WINDOW_KEYS = ("min", "max", "start", "end")


def split(attributes: Mapping[str, object]) -> tuple[Ome, dict[str, object]]:
    """A group's OME metadata, mended and without version marks, and its other attributes."""
    others = copy.deepcopy(dict(attributes))
    found = {key: others.pop(key) for key in _KEYS if key in others and "ome" not in others}
    if isinstance(nested := others.get("ome"), dict):
        found = nested
        del others["ome"]
    ome = cast(Ome, found)
    for part in (found, *_versioned_parts(ome)):
        part.pop("version", None)
    for multiscale in ome.get("multiscales", ()):
        _mend_multiscale(multiscale)
    for channel in (ome.get("omero") or {}).get("channels", ()):
        _mend_channel(channel)
    if "plate" in ome:
        _mend_plate(ome["plate"])
    for field in ome["well"].get("images", ()) if "well" in ome else ():
        field["path"] = str(field["path"])
    return ome, others


def joined(ome: Ome, others: Mapping[str, object], zarr_format: int) -> dict[str, object]:
    """The attributes of a group in the OME-Zarr version that goes with `zarr_format`."""
    ome = copy.deepcopy(ome)
    if ome and zarr_format == 3:
        return {**others, "ome": {"version": VERSIONS[3], **ome}}
    for part in _versioned_parts(ome):
        part["version"] = VERSIONS[2]
    return {**others, **ome}


def axes_json(axes: Sequence[Axis]) -> list[dict[str, str]]:
    fields = ({"name": axis.name, "type": axis.type, "unit": axis.unit} for axis in axes)
    return [{key: value for key, value in each.items() if value} for each in fields]


def placement(holder: Placed, ndim: int) -> tuple[list[float], list[float]]:
    """The scale and translation that the transformations of a dataset or multiscale add up to."""
    scale, shift = [1.0] * ndim, [0.0] * ndim
    for step in holder.get("coordinateTransformations") or ():
        if "scale" in step:
            scale = [a * float(b) for a, b in zip(scale, step["scale"], strict=True)]
            shift = [a * float(b) for a, b in zip(shift, step["scale"], strict=True)]
        elif "translation" in step:
            shift = [a + float(b) for a, b in zip(shift, step["translation"], strict=True)]
    return scale, shift


def calibrated_axes(multiscale: Multiscale, level: int = 0) -> tuple[Axis, ...]:
    """The axes of one level, with the transformations that all levels share applied."""
    ndim = len(multiscale["axes"])
    own, shared = placement(multiscale["datasets"][level], ndim), placement(multiscale, ndim)
    return tuple(
        Axis(axis["name"], axis.get("type"), axis.get("unit"), scale * gain, shift * gain + offset)
        for axis, scale, shift, gain, offset in zip(multiscale["axes"], *own, *shared, strict=True)
    )


def _versioned_parts(ome: Ome) -> list[dict[str, object]]:
    parts = [*ome.get("multiscales", ()), *(ome.get(key) for key in _VERSIONED if key in ome)]
    return cast(list[dict[str, object]], parts)


def _mend_multiscale(multiscale: Multiscale) -> None:
    # Before 0.3 the axes went without saying, and in 0.3 they were bare names.
    axes: Sequence[str | dict[str, str]] = multiscale.get("axes") or "tczyx"
    multiscale["axes"] = [axes_json([named_axis(a)])[0] if isinstance(a, str) else a for a in axes]
    for axis in multiscale["axes"]:
        if axis.get("unit"):
            axis["unit"] = unit_name(axis["unit"]) or axis["unit"]
    for level, dataset in enumerate(multiscale["datasets"]):
        dataset["path"] = str(dataset["path"]).strip("/")
        if not dataset.get("coordinateTransformations"):
            scale = [1.0] * (len(axes) - 2) + [2.0**level] * 2
            dataset["coordinateTransformations"] = [{"type": "scale", "scale": scale}]


def _mend_channel(channel: Rendering) -> None:
    window = channel.get("window") or {}
    window.update(
        {key: finite(window[key]) for key in _WINDOW_KEYS if isinstance(window.get(key), str)}
    )
    if isinstance(channel.get("color"), str):
        channel["color"] = channel["color"].lstrip("#")


def _mend_plate(plate: Plate) -> None:
    rows, columns = (
        [str(each["name"]) for each in key] for key in (plate["rows"], plate["columns"])
    )
    for well in plate["wells"]:
        row, _, column = well["path"].partition("/")
        if row in rows and column in columns:
            well.setdefault("rowIndex", rows.index(row))
            well.setdefault("columnIndex", columns.index(column))

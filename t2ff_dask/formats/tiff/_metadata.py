"""Read calibration, channels and the remaining metadata of each kind of TIFF."""

import base64
import enum
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from t2ff_dask.formats.model import RGB, Axis, Channel, Description, finite, named_axis
from t2ff_dask.formats.tiff import _ome_xml
from t2ff_dask.formats.tiff._palette import ramp_channel, ramp_look
from t2ff_dask.formats.tiff._series import Series

# Tags that only say how pixels are stored, and those kept under a name of their own.
_SKIPPED_TAGS = frozenset(
    {254, 255, 256, 257, 258, 259, 266, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325}
    | {330, 339, 347, 513, 514, 530, 532, 50838, 50839, 65426, 65432}
)
_MICROMETERS = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}  # in each ResolutionUnit
_UNSET_RESOLUTIONS = ((1, 2), (1, 3), (72, 2))  # what programs write when they know none
_AXIS_NAMES = {letter: letter.lower() for letter in "TCZYXS"} | {"E": "wavelength"}
_MINISWHITE, _RGB, _PALETTE, _YCBCR = 0, 2, 3, 6
_JPEG = (6, 7, 33003, 33005, 33007, 34892)


def dims_of(axes: str) -> tuple[str, ...]:
    """Axis names for tifffile's letters. Samples are the channels, unless there are both."""
    letters = axes if "C" in axes else axes.replace("S", "C")
    names = dict(tifffile.TIFF.AXES_NAMES) | _AXIS_NAMES
    known = {letter for letter in names if letter not in "QI" and letters.count(letter) == 1}
    return tuple(
        names[letter] if letter in known else f"dim_{position}"
        for position, letter in enumerate(letters)
    )


def alpha_of(page: tifffile.TiffPage, axes: str) -> tuple[int, int] | None:
    """Axis and index of the first extra sample that is alpha."""
    if page.photometric == _RGB and page.samplesperpixel == 4 and not page.extrasamples:
        return (axes.index("S"), 3) if "S" in axes else None  # as older programs write RGBA
    first_extra = page.samplesperpixel - len(page.extrasamples)
    for index, meaning in enumerate(page.extrasamples, first_extra):
        if meaning in (1, 2) and "S" in axes:
            return axes.index("S"), index
    return None


def describe(tiff: tifffile.TiffFile, series: Series, location: str) -> Description:
    page = series.first_page()
    dims = dims_of(series.axes)
    count = series.shape[dims.index("c")] if "c" in dims else 1
    imagej = tiff.imagej_metadata or {}
    manager = (tiff.is_micromanager and tiff.micromanager_metadata) or {}
    summary = manager.get("Summary") or {}
    ome_axes, ome_channels = _ome_xml.read_image(*series.ome) if series.ome else ({}, ())
    axes = _resolution_axes(page) | _imagej_axes(page, imagej) | _aperio_axes(page)
    axes |= _manager_axes(summary) | ome_axes
    channels = _merged(
        count,
        ome_channels,
        _manager_channels(summary),
        _imagej_channels(imagej, count, math.prod(series.shape) // page.size),
        _qptiff_channels(tiff, count),
        _photometric_channels(page, count, location),
    )
    original = _original(page, series) | {
        "imagej": imagej,
        "micromanager": {key: value for key, value in manager.items() if key != "IndexMap"},
    }
    return Description(
        tuple(axes.get(dim) or named_axis(dim) for dim in dims),
        channels,
        json_safe({key: value for key, value in original.items() if value not in ({}, None)}),
        samples=_sample_axis(page, series),
        levels=series.levels,
    )


def _sample_axis(page: tifffile.TiffPage, series: Series) -> int | None:
    return series.axes.index("S") if "S" in series.axes and page.samplesperpixel > 1 else None


def _resolution(page: tifffile.TiffPage, name: str) -> float | None:
    """Pixels per unit along x or y."""
    value = page.tags.valueof(282 if name == "x" else 283)
    if isinstance(value, tuple):
        return value[0] / value[1] if len(value) == 2 and value[0] and value[1] else None
    return finite(value) or None


def _resolution_axes(page: tifffile.TiffPage) -> dict[str, Axis]:
    unit = page.tags.valueof(296, 2)
    x, y = _resolution(page, "x"), _resolution(page, "y")
    if not x or not y or (x == y and (x, unit) in _UNSET_RESOLUTIONS):
        return {}
    length, name = (_MICROMETERS[unit], "µm") if unit in _MICROMETERS else (1.0, None)
    return {"x": named_axis("x", length / x, name), "y": named_axis("y", length / y, name)}


def _imagej_axes(page: tifffile.TiffPage, imagej: Mapping[str, Any]) -> dict[str, Axis]:
    axes = {}
    unit = imagej.get("unit")
    steps = {"z": imagej.get("spacing", 1.0 if unit else None)}
    if unit:
        steps |= {name: 1 / (_resolution(page, name) or 1) for name in "xy"}
    for name, step in steps.items():
        if size := finite(step):
            origin = -(finite(imagej.get(f"{name}origin")) or 0) * size  # given in pixels
            axes[name] = named_axis(name, size, imagej.get(f"{name}unit", unit), origin)
    if interval := finite(imagej.get("finterval")):
        axes["t"] = named_axis("t", interval, imagej.get("tunit", "s"))
    return axes


def _aperio_axes(page: tifffile.TiffPage) -> dict[str, Axis]:
    found = page.is_svs and re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", page.description)
    if not found or page.index != 0:  # the thumbnail repeats the slide's description
        return {}
    return {name: named_axis(name, found[1].replace(",", "."), "µm") for name in "xy"}


def _manager_axes(summary: Mapping[str, Any]) -> dict[str, Axis]:
    keys = {"x": "PixelSize_um", "y": "PixelSize_um", "z": "z-step_um", "t": "Interval_ms"}
    return {
        name: named_axis(name, summary[key], "ms" if name == "t" else "µm")
        for name, key in keys.items()
        if finite(summary.get(key))
    }


def _manager_channels(summary: Mapping[str, Any]) -> list[Channel]:
    names, colors = summary.get("ChNames") or [], summary.get("ChColors") or []
    if len(colors) != len(names) or not all(isinstance(color, int) for color in colors):
        return [Channel(str(name)) for name in names]
    return [Channel(str(n), f"{c & 0xFFFFFF:06X}") for n, c in zip(names, colors, strict=True)]


def _imagej_channels(imagej: Mapping[str, Any], count: int, planes: int) -> list[Channel]:
    tables, labels = _as_list(imagej.get("LUTs")), _as_list(imagej.get("Labels"))
    ranges = imagej.get("Ranges") or (imagej.get("min"), imagej.get("max"))
    channels = []
    for index in range(count):
        channel = ramp_look(tables[index]) if index < len(tables) else Channel()
        low, high, *_ = (*map(finite, ranges[2 * index : 2 * index + 2]), None, None)
        if low is not None and high is not None and low < high:
            channel = replace(channel, window=(low, high))
        # A label belongs to a plane; it names a channel when all that channel's planes share it.
        if count > 1 and len(labels) == planes and len(set(labels[index::count])) == 1:
            channel = replace(channel, name=str(labels[index]).partition("\n")[0])
        channels.append(channel)
    return channels


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _qptiff_channels(tiff: tifffile.TiffFile, count: int) -> list[Channel]:
    """Akoya and PerkinElmer scanners describe each channel on its own page."""
    if not tiff.is_qpi or tiff.pages.first.samplesperpixel > 1 or len(tiff.pages) < count:
        return []
    channels = []
    for index in range(count):
        text = tiff.pages.get(index).aspage().description
        name = re.search("<Biomarker>([^<]+)<", text) or re.search("<Name>([^<]+)<", text)
        rgb = re.search(r"<Color>(\d+),(\d+),(\d+)<", text)
        color = "".join(f"{min(int(part), 255):02X}" for part in rgb.groups()) if rgb else None
        channels.append(Channel(name[1] if name else "", color))
    return channels


def _photometric_channels(page: tifffile.TiffPage, count: int, location: str) -> list[Channel]:
    if page.colormap is not None and page.colormap.ndim == 2:
        table = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        if page.photometric == _PALETTE:
            return [ramp_channel(table, location)] * count
        if count == 1 and page.photometric != _MINISWHITE:  # ImageJ's table for 16 and 32 bits
            return [ramp_look(table)]
    is_rgb = page.photometric == _RGB or (page.photometric == _YCBCR and page.compression in _JPEG)
    channels = [Channel(inverted=page.photometric == _MINISWHITE)] * count
    if count == page.samplesperpixel:
        if is_rgb and count >= 3:
            channels[:3] = RGB
        if alpha := alpha_of(page, "S"):
            channels[alpha[1]] = Channel("alpha")
    return channels


def _merged(count: int, *accounts: Sequence[Channel]) -> tuple[Channel, ...]:
    """Each property of each channel from the first account that has it."""
    complete = [account for account in accounts if len(account) == count]
    return tuple(
        Channel(
            next((one.name for one in versions if one.name), ""),
            next((one.color for one in versions if one.color), None),
            next((one.window for one in versions if one.window), None),
            any(one.inverted for one in versions),
        )
        for versions in zip(*complete, strict=True)
    )


def _original(page: tifffile.TiffPage, series: Series) -> dict[str, Any]:
    xml, index = series.ome or (None, None)
    tags: dict[str, Any] = {}
    for tag in page.tags.values():
        if tag.code not in _SKIPPED_TAGS and not (tag.code == 270 and tag.value == xml):
            tags[tag.name if tag.name not in tags else f"{tag.name}1"] = tag.value
    has_table = page.photometric == _PALETTE and page.colormap is not None
    return {
        "ome_xml": xml,
        "ome_image": index,
        "tiff_tags": tags,
        "colormap": json_safe(page.colormap) if has_table else None,
    }


def json_safe(value: Any) -> Any:
    """`value` in the types of strict JSON. Bytes become `{"base64": ...}`."""
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray | np.generic):
        return json_safe(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, bytes):
        return {"base64": base64.b64encode(value).decode()}
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)

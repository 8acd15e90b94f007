"""Read the channels and the remaining metadata of each kind of TIFF."""

import base64
import enum
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import tifffile

from t2ff_dask.formats.model import Axis, Channel, Description, finite, named_axis
from t2ff_dask.formats.tiff import _ome_xml
from t2ff_dask.formats.tiff._palette import ramp_look
from t2ff_dask.formats.tiff._series import Series

# Tags that only say how pixels are stored, and those kept under a name of their own.
_SKIPPED_TAGS = frozenset(
    {254, 255, 256, 257, 258, 259, 266, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325}
    | {330, 339, 347, 513, 514, 530, 532, 50838, 50839, 65426, 65432}
)
_AXIS_NAMES = {letter: letter.lower() for letter in "TCZYXS"} | {"E": "wavelength"}


def dims_of(axes: str) -> tuple[str, ...]:
    """Axis names for tifffile's letters. Samples are the channels, unless there are both."""
    letters = axes if "C" in axes else axes.replace("S", "C")
    names = dict(tifffile.TIFF.AXES_NAMES) | _AXIS_NAMES
    known = {letter for letter in names if letter not in "QI" and letters.count(letter) == 1}
    return tuple(
        names[letter] if letter in known else f"dim_{position}"
        for position, letter in enumerate(letters)
    )


def describe(
    tiff: tifffile.TiffFile,
    series: Series,
    dims: tuple[str, ...],
    known_axes: Mapping[str, Axis],
    look: Sequence[Channel],
) -> Description:
    """`look` is what the page's own tags say of the channels; any other account comes first."""
    page, count = series.first_page(), len(look)
    imagej = tiff.imagej_metadata or {}
    manager = (tiff.is_micromanager and tiff.micromanager_metadata) or {}
    summary = manager.get("Summary") or {}
    ome_channels = _ome_xml.read_channels(*series.ome) if series.ome else ()
    channels = _merged(
        count,
        ome_channels,
        _manager_channels(summary),
        _imagej_channels(imagej, count, math.prod(series.shape) // page.size),
        _qptiff_channels(tiff, count),
        look,
    )
    original = _original(page, series) | {
        "imagej": imagej,
        "micromanager": {key: value for key, value in manager.items() if key != "IndexMap"},
    }
    return Description(
        tuple(known_axes.get(dim) or named_axis(dim) for dim in dims),
        channels,
        {key: json_safe(value) for key, value in original.items() if value not in ({}, None)},
        samples=_sample_axis(page, series),
        levels=series.levels,
    )


def _sample_axis(page: tifffile.TiffPage, series: Series) -> int | None:
    return series.axes.index("S") if "S" in series.axes and page.samplesperpixel > 1 else None


def _manager_channels(summary: Mapping[str, list[object]]) -> list[Channel]:
    names, colors = summary.get("ChNames") or [], summary.get("ChColors") or []
    numbers = [color for color in colors if isinstance(color, int)]
    if len(numbers) != len(names):
        return [Channel(str(name)) for name in names]
    return [Channel(str(n), f"{c & 0xFFFFFF:06X}") for n, c in zip(names, numbers, strict=True)]


def _imagej_channels(imagej: Mapping[str, object], count: int, planes: int) -> list[Channel]:
    tables, labels = _as_list(imagej.get("LUTs")), _as_list(imagej.get("Labels"))
    ranges = _as_list(imagej.get("Ranges")) or [imagej.get("min"), imagej.get("max")]
    channels = []
    for index in range(count):
        channel = ramp_look(np.asarray(tables[index])) if index < len(tables) else Channel()
        low, high, *_ = (*map(finite, ranges[2 * index : 2 * index + 2]), None, None)
        if low is not None and high is not None and low < high:
            channel = replace(channel, window=(low, high))
        # A label belongs to a plane; it names a channel when all that channel's planes share it.
        if count > 1 and len(labels) == planes and len(set(labels[index::count])) == 1:
            channel = replace(channel, name=str(labels[index]).partition("\n")[0])
        channels.append(channel)
    return channels


def _as_list(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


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


def _original(page: tifffile.TiffPage, series: Series) -> dict[str, object]:
    xml, index = series.ome or (None, None)
    tags: dict[str, object] = {}
    for tag in page.tags.values():
        if tag.code not in _SKIPPED_TAGS and not (tag.code == 270 and tag.value == xml):
            tags[tag.name if tag.name not in tags else f"{tag.name}1"] = tag.value
    has_table = page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None
    return {
        "ome_xml": xml,
        "ome_image": index,
        "tiff_tags": tags,
        "colormap": json_safe(page.colormap) if has_table else None,
    }


def json_safe(value: object) -> object:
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

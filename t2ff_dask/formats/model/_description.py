"""What is known about a microscopy image besides its pixels, whichever file it came from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsFloat, cast

from t2ff_dask.errors import OptionError
from t2ff_dask.formats.model._source import Selection

# OME-XML symbols and the names OME-Zarr gives the same units.
UNIT_NAMES = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "dm": "decimeter",
    "m": "meter",
    "km": "kilometer",
    "in": "inch",
    "ft": "foot",
    "ps": "picosecond",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
}
_SPELLINGS = {
    "micron": "µm",
    "um": "µm",
    "\u03bcm": "µm",
    "\\u00b5m": "µm",
    "\\u00c5": "Å",
    "inche": "in",
    "us": "µs",
    "usec": "µs",
    "msec": "ms",
    "sec": "s",
    "hr": "h",
}
_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_LISTED = 8


@dataclass(frozen=True)
class Axis:
    """An axis whose pixel `i` has its centre at `origin + i * scale`."""

    name: str
    type: str | None = None
    unit: str | None = None
    scale: float = 1.0
    origin: float = 0.0


@dataclass(frozen=True)
class Channel:
    name: str = ""
    color: str | None = None
    """RRGGBB."""
    window: tuple[float, float] | None = None
    """The values shown darkest and brightest."""
    inverted: bool = False


RGB = (Channel("red", "FF0000"), Channel("green", "00FF00"), Channel("blue", "0000FF"))


@dataclass(frozen=True)
class Description:
    """The metadata of one `Image`. `Source.metadata` holds one for each."""

    axes: tuple[Axis, ...]
    channels: tuple[Channel, ...] = ()
    original: Mapping[str, object] = field(default_factory=dict)
    """The file's own metadata, JSON-safe: `ome_xml`, `imagej`, `tiff_tags`, `colormap`..."""
    attributes: Mapping[str, object] = field(default_factory=dict)
    """Attributes of the source's Zarr array."""
    samples: int | None = None
    """The axis whose entries are the samples of one pixel, such as red, green and blue."""
    levels: int = 1
    """How many resolutions the source holds."""


def named_axis(name: str, scale: object = None, unit: object = None, origin: object = None) -> Axis:
    """An axis typed by its name, uncalibrated unless `scale` is a usable number."""
    step = finite(scale)
    if not step:
        return Axis(name, _AXIS_TYPES.get(name))
    return Axis(name, _AXIS_TYPES.get(name), unit_name(unit), abs(step), finite(origin) or 0.0)


def finite(value: object) -> float | None:
    """`value` as a finite number, if it is one or spells one."""
    try:
        number = float(cast(SupportsFloat, value))
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def unit_name(unit: object) -> str | None:
    """OME-Zarr's name for a unit as files spell it; None for pixels and unknown units."""
    text = str(unit).strip()
    word = text.lower().removesuffix("s") if len(text) > 2 else text
    word = word.replace("metre", "meter")
    if word in UNIT_NAMES.values():
        return word
    return UNIT_NAMES.get(_SPELLINGS.get(word, word))


def listing(names: Sequence[str]) -> str:
    """The first few of `names`, numbered, for a message."""
    shown = [f"{i} ({name})" if name else str(i) for i, name in enumerate(names[:_LISTED])]
    return ", ".join(shown) + (f" ... {len(names) - 1}" if len(names) > _LISTED else "")


def pick(wanted: int | str, names: Sequence[str], what: str) -> int:
    """The position of the series or channel that a name or a number from 0 stands for."""
    if isinstance(wanted, str) and wanted in names:
        return names.index(wanted)
    if str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise OptionError(f"The source has no {what} {wanted!r}. Choose from {listing(names)}.")


def unselected_channels(selection: Selection, names: Sequence[str], count: int) -> tuple[int, ...]:
    """The channels that `selection` leaves unfiltered, out of `count`."""
    if not selection.channels:
        return ()
    known = names if len(names) == count else [""] * count
    chosen = {pick(wanted, known, "channel") for wanted in selection.channels}
    return tuple(index for index in range(count) if index not in chosen)


def refuse_variables(selection: Selection, kind: str) -> None:
    if selection.variables:
        raise OptionError(
            f"variables={list(selection.variables)} cannot be used: {kind} has no variables. "
            "Choose by series or channels instead."
        )

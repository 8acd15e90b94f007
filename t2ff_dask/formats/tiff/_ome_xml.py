"""Read calibration and channels from OME-XML."""

from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from t2ff_dask.formats.model import Axis, Channel, finite, named_axis, unit_name

METERS = {
    "picometer": 1e-12,
    "angstrom": 1e-10,
    "nanometer": 1e-9,
    "micrometer": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "meter": 1.0,
}


def _pixels(xml: str, index: int) -> Element:
    return ElementTree.fromstring(xml).findall("{*}Image")[index].findall("{*}Pixels")[0]


def read_axes(xml: str, index: int) -> dict[str, Axis]:
    """The calibrated axes of one Image element, by name."""
    pixels = _pixels(xml, index)
    axes = {}
    for letter in "XYZ":
        if size := finite(pixels.get(f"PhysicalSize{letter}")):
            unit = pixels.get(f"PhysicalSize{letter}Unit", "µm")
            origin = _position(pixels, letter, unit)
            axes[letter.lower()] = named_axis(letter.lower(), size, unit, origin)
    if interval := finite(pixels.get("TimeIncrement")):
        axes["t"] = named_axis("t", interval, pixels.get("TimeIncrementUnit", "s"))
    return axes


def read_channels(xml: str, index: int) -> Sequence[Channel]:
    return [
        Channel(element.get("Name") or element.get("Fluor") or "", _color(element.get("Color")))
        for element in _pixels(xml, index).iterfind("{*}Channel")
    ]


def _position(pixels: Element, letter: str, unit: str) -> float | None:
    """The stage position of the first plane, in `unit`, if it is given as a length."""
    for plane in pixels.iterfind("{*}Plane"):
        if all(plane.get(f"The{axis}", "0") == "0" for axis in "ZCT"):
            value = finite(plane.get(f"Position{letter}"))
            given = METERS.get(unit_name(plane.get(f"Position{letter}Unit")) or "")
            wanted = METERS.get(unit_name(unit) or "")
            return float(f"{value * given / wanted:.15g}") if value and given and wanted else None
    return None


def _color(packed: str | None) -> str | None:
    """RRGGBB from OME's signed 32-bit RGBA."""
    value = finite(packed)
    return None if value is None else f"{int(value) >> 8 & 0xFFFFFF:06X}"

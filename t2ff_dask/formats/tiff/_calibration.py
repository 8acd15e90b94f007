"""The size of a TIFF's pixels on the specimen, from whichever account of it is best."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import tifffile

from t2ff_dask.formats.model import Axis, finite, named_axis, unit_name
from t2ff_dask.formats.tiff import _ome_xml
from t2ff_dask.formats.tiff._series import Series
from t2ff_dask.formats.tiff._vendors import vendor_sizes

_MICROMETERS = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}  # in each ResolutionUnit
_PAPER_UNITS = {"inch": 2, "centimeter": 3}
_USUAL_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200, 2400)
_FINEST_PRINT, _FINEST_SCAN = 2400, 12800


@dataclass(frozen=True)
class Calibration:
    axes: dict[str, Axis]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def is_print_resolution(count: float, unit: int) -> bool:
    """Whether `count` pixels in a ResolutionUnit is meant for paper or a screen, or is unset."""
    if unit == 2:
        is_setting = count <= _FINEST_SCAN and not (count % 600 and count % 800)
        is_metric = not count % 127  # 254 dpi is 0.1 mm, and no printer's or screen's
        return (count <= _FINEST_PRINT or is_setting) and not is_metric
    if unit == 3:  # programs convert dpi, and some round the result
        return count <= 1 or any(abs(count - dpi / 2.54) < 0.5 for dpi in _USUAL_DPI)
    return unit == 1 and count in (1, *_USUAL_DPI)


def print_note(dpi: float) -> tuple[str, ...]:
    """Nothing for what programs write when they know no resolution."""
    if dpi < 3 or round(dpi) in (72, 96):
        return ()
    return (f"The file's {dpi:.4g} dpi is a print resolution, so it is not taken as a pixel size.",)


def calibration(tiff: tifffile.TiffFile, series: Series, location: str) -> Calibration:
    page = series.first_page()
    manager = (tiff.is_micromanager and tiff.micromanager_metadata) or {}
    stated = _imagej_axes(page, tiff.imagej_metadata or {}) | _aperio_axes(page)
    stated |= _manager_axes(manager.get("Summary") or {})
    stated |= _ome_xml.read_axes(*series.ome) if series.ome else {}
    if "x" in stated and stated["x"].unit:
        return Calibration(stated)
    if (vendor := vendor_sizes(tiff, page, location)) is None:
        tagged = _resolution_axes(page)
        unit = (tiff.imagej_metadata or {}).get("unit")
        is_lost = unit and not unit_name(unit) and not str(unit).lower().startswith("pixel")
        lost = f"The unit {unit!r} is no known length, so the output has a scale but no unit."
        return Calibration(tagged.axes | stated, tagged.notes, (lost,) if is_lost else ())
    # An instrument's resolution tags are those of its screen or its camera, so they are no help.
    maker, sizes = vendor
    axes = {name: _vendor_axis(name, *size) for name, size in sizes.items()}
    axes = {name: axis for name, axis in axes.items() if axis.unit}
    warning = f"The {maker} metadata gives no pixel size as a length, so the output has none."
    return Calibration(stated | axes, (), () if "x" in axes else (warning,))


def _vendor_axis(name: str, size: object, unit: object) -> Axis:
    value = finite(size) or 0
    if unit_name(unit) == "meter":  # a metre a pixel stands for "not calibrated"
        return named_axis(name, float(f"{value * 1e6:.12g}") if value < 1 else None, "µm")
    return named_axis(name, value, unit)


def _resolution(page: tifffile.TiffPage, name: str) -> float | None:
    """Pixels per unit along x or y."""
    value = page.tags.valueof(282 if name == "x" else 283)
    if isinstance(value, tuple):
        return value[0] / value[1] if len(value) == 2 and value[0] and value[1] else None
    return finite(value) or None


def _resolution_axes(page: tifffile.TiffPage) -> Calibration:
    unit = page.tags.valueof(296, 2)
    x, y = _resolution(page, "x"), _resolution(page, "y")
    if not x or not y:
        return Calibration({})
    if is_print_resolution(x, unit) and is_print_resolution(y, unit):
        return Calibration({}, print_note(x * 2.54 if unit == 3 else x))
    length, name = (_MICROMETERS[unit], "µm") if unit in _MICROMETERS else (1.0, None)
    return Calibration(
        {n: named_axis(n, length / count, name) for n, count in (("x", x), ("y", y))}
    )


def _imagej_axes(page: tifffile.TiffPage, imagej: Mapping[str, object]) -> dict[str, Axis]:
    axes = {}
    unit = imagej.get("unit")
    paper = _PAPER_UNITS.get(unit_name(unit) or "")
    if paper and is_print_resolution(_resolution(page, "x") or 1, paper):
        unit = None  # ImageJ takes the dpi of a file that it opens for a calibration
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


def _manager_axes(summary: Mapping[str, object]) -> dict[str, Axis]:
    keys = {"x": "PixelSize_um", "y": "PixelSize_um", "z": "z-step_um", "t": "Interval_ms"}
    return {
        name: named_axis(name, summary[key], "ms" if name == "t" else "µm")
        for name, key in keys.items()
        if finite(summary.get(key))
    }

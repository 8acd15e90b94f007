"""Pixel sizes that instruments keep in tags of their own, or in a text file beside the image."""

import re
from collections.abc import Callable

import tifffile

from t2ff_dask.formats.model import finite
from t2ff_dask.formats.storage import Store

Sizes = dict[str, tuple[object, object]]
"""A step and its unit for each axis, unchecked. Empty if the vendor's metadata has none."""

_NUMBER = r"\s*([-+.\deE]+)"
_SIDECAR_BYTES = 2**16
_ZEISS_SCREEN_WIDTH = 1024


def vendor_sizes(
    tiff: tifffile.TiffFile, page: tifffile.TiffPage, location: str
) -> tuple[str, Sizes] | None:
    """Who wrote `page`, and its sizes; None if it is no instrument that is known."""
    # The tags lie on a file's first page, or on its second when the first is for display.
    opening = [tiff.pages.get(n).aspage() for n in range(min(len(tiff.pages), 2))]
    size = page.imagelength, page.imagewidth
    twins = [other for other in opening if (other.imagelength, other.imagewidth) == size]
    for candidate in (page, *twins):
        for maker, read in _VENDORS.items():
            try:
                sizes = read(candidate)
            except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError):
                sizes = {}  # the vendor's tag is there, but not what it should hold
            if sizes is not None:
                return maker, sizes
    return _sidecar(Store(location), page) if twins else None


def _plane(x: object, y: object, unit: object) -> Sizes:
    return {"x": (x, unit), "y": (y if finite(y) else x, unit)}


def _text(page: tifffile.TiffPage, code: int) -> str:
    value = page.tags.valueof(code, "")
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _find(pattern: str, text: str) -> str | None:
    found = re.search(pattern, text, re.DOTALL)
    return found[1] if found else None


def _fei(page: tifffile.TiffPage) -> Sizes | None:
    if not page.is_fei and 34683 not in page.tags:
        return None
    sections = (page.tags.valueof(34680) or {}) | (page.tags.valueof(34682) or {})
    for name in ("Scan", "EScan", "IScan"):
        if finite((scan := sections.get(name, {})).get("PixelWidth")):
            return _plane(scan["PixelWidth"], scan.get("PixelHeight"), "m")
    xml = _text(page, 34683)
    if unit := _find(r'<pixelWidth unit="([^"]+)"', xml):  # Phenom
        x, y = (_find(f"<pixel{side} [^>]*>{_NUMBER}", xml) for side in ("Width", "Height"))
        return _plane(x, y, unit)
    if pair := _find("<PixelSize>(.*?)</PixelSize>", xml):
        x, y = (_find(f"<{axis}[^>]*>{_NUMBER}", pair) for axis in "XY")
        return _plane(x, y, "m")
    beam, image = sections[sections["Beam"]["Beam"]], sections["Image"]  # the navigation camera
    return _plane(beam["HFW"] / image["ResolutionX"], beam["VFW"] / image["ResolutionY"], "m")


def _zeiss_sem(page: tifffile.TiffPage) -> Sizes | None:
    if (entries := page.tags.valueof(34118)) is None:
        return None
    if "ap_image_pixel_size" not in entries and len(header := entries[""]) > 3:
        size = header[3] * _ZEISS_SCREEN_WIDTH / page.imagewidth  # it is given for the screen
        return _plane(size, size, "m")
    _, size, unit = entries.get("ap_image_pixel_size") or entries["ap_pixel_size"]
    return _plane(size, size, unit)


def _zeiss_lsm(page: tifffile.TiffPage) -> Sizes | None:
    if (info := page.tags.valueof(34412)) is None:
        return None
    sizes: Sizes = {name: (info[f"VoxelSize{name.upper()}"], "m") for name in "xyz"}
    return sizes | {"t": (info.get("TimeIntervall"), "s")}


def _gatan(page: tifffile.TiffPage) -> Sizes | None:
    tags = page.tags
    if not isinstance(tags.valueof(65009), float) or not isinstance(tags.valueof(65003), str):
        return None
    return {n: (tags.valueof(65009 + i), tags.valueof(65003 + i)) for i, n in enumerate("xyz")}


def _metamorph(page: tifffile.TiffPage) -> Sizes | None:
    if not page.is_stk:
        return None
    entries = page.parent.stk_metadata or {}
    if not entries.get("SpatialCalibration", True):
        return {}
    unit = entries["CalibrationUnits"]
    sizes = _plane(entries["XCalibration"], entries.get("YCalibration"), unit)
    return sizes | {"z": (next(iter(entries.get("ZDistance", ())), None), unit)}


def _metaseries(page: tifffile.TiffPage) -> Sizes | None:
    if not page.description.startswith("<MetaData>"):
        return None
    x, y, unit, state = (
        _find(f'id="spatial-calibration-{key}"[^>]* value="([^"]*)"', page.description)
        for key in ("x", "y", "units", "state")
    )
    return {} if state == "off" else _plane(x, y, unit)


def _olympus_sis(page: tifffile.TiffPage) -> Sizes | None:
    entries = page.tags.valueof(33560)
    if not isinstance(entries, dict) or "pixelsizex" not in entries:
        return None
    return _plane(entries["pixelsizex"], entries["pixelsizey"], "m")


def _fluoview(page: tifffile.TiffPage) -> Sizes | None:
    if (header := page.tags.valueof(34361)) is None:
        return None
    steps = {name.lower(): (step, unit) for name, _, _, step, unit in header["Dimensions"]}
    return {name: steps[name] for name in "xyzt" if name in steps}


def _jeol_sightx(page: tifffile.TiffPage) -> Sizes | None:
    """The resolution tags give the camera's pixel, and the description the magnification."""
    if "<TemReporter" not in page.description:
        return None
    system = _find("<ImageFormingSystem>(.*?)</ImageFormingSystem>", page.description) or ""
    if "eosTEM" not in page.description or _find(r"<ModeString>\s*(\w+)", system) != "MAG":
        return {}
    magnification = float(_find(f"<SelectorValue>{_NUMBER}", system) or "")
    meters = 0.0254 if page.resolutionunit == tifffile.RESUNIT.INCH else 0.01
    x, y = (meters / count / magnification for count in page.resolution)
    return _plane(x, y, "m")


def _tescan(page: tifffile.TiffPage) -> Sizes | None:
    x, y = (_find(f"PixelSize{axis}={_NUMBER}", _text(page, 50431)) for axis in "XY")
    return _plane(x, y, "m") if x else None


def _tvips(page: tifffile.TiffPage) -> Sizes | None:
    header = page.tags.valueof(37706) or {}
    return (
        _plane(header["PixelSizeX"], header["PixelSizeY"], "nm") if "PixelSizeX" in header else None
    )


def _eer(page: tifffile.TiffPage) -> Sizes | None:
    if not page.is_eer:
        return None
    items = page.eer_tags or {}
    return _plane(items["sensorPixelSize.width"], items["sensorPixelSize.height"], "m")


def _pilatus(page: tifffile.TiffPage) -> Sizes | None:
    if not page.is_pilatus:
        return None
    x, y = (page.parent.pilatus_metadata or {})["Pixel_size"]
    return _plane(x, y, "m")


def _philips(page: tifffile.TiffPage) -> Sizes | None:
    if not page.is_philips:
        return None
    level = '"PixelDataRepresentation".*?"DICOM_PIXEL_SPACING"[^>]*>([^<]*)'
    y, x = re.findall(r"\d[-+.\deE]*", _find(level, page.description) or "")
    return _plane(float(x) / 1000, float(y) / 1000, "m")


def _ventana(page: tifffile.TiffPage) -> Sizes | None:
    xmp = _text(page.parent.pages.first, 700)  # on the label, which comes first
    size = _find(f'<iScan [^>]*ScanRes="{_NUMBER}', xmp)
    return _plane(size, size, "µm") if size and page.description.startswith("level=0") else None


def _sidecar(image: Store, page: tifffile.TiffPage) -> tuple[str, Sizes] | None:
    """The text file of a JEOL or Hitachi SEM. Behind a URL, asking would cost every TIFF."""
    file = image.sibling(f"{image.name.rpartition('.')[0]}.txt")
    content = (image.is_local and file.is_file() and file.read("", 0, _SIDECAR_BYTES)) or b""
    text = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "latin-1", "replace")
    bar = finite(_find(rf"\$\$SM_MICRON_BAR{_NUMBER}", text))
    if bar and (marker := re.search(r"\$\$SM_MICRON_MARKER\s*(\d+\.?\d*)\s*(\S+)", text)):
        maker, size, unit = "JEOL", float(marker[1]) / bar, marker[2]
        width = finite(_find(rf"\$CM_FULL_SIZE{_NUMBER}", text))
    elif "[SemImageFile]" in text:
        maker, size, unit = "Hitachi", finite(_find(f"\nPixelSize={_NUMBER}", text)) or 0, "nm"
        width = finite(_find(f"DataSize={_NUMBER}", text))
    else:
        return None
    return maker, _plane(size, size, unit) if width in (None, page.imagewidth) else {}


_VENDORS: dict[str, Callable[[tifffile.TiffPage], Sizes | None]] = {
    "FEI": _fei,
    "Zeiss SEM": _zeiss_sem,
    "Zeiss LSM": _zeiss_lsm,
    "Gatan": _gatan,
    "MetaSeries": _metaseries,
    "MetaMorph": _metamorph,
    "Olympus SIS": _olympus_sis,
    "FluoView": _fluoview,
    "JEOL": _jeol_sightx,
    "Tescan": _tescan,
    "TVIPS": _tvips,
    "EER": _eer,
    "Pilatus": _pilatus,
    "Philips": _philips,
    "Ventana": _ventana,
}

"""Write the OME-XML of an exported TIFF, around the source's own where it had one."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from t2ff_dask.formats.model import UNIT_NAMES, Axis
from t2ff_dask.formats.ome._tiff_layout import PIXEL_TYPES, TiffLayout
from t2ff_dask.formats.storage import strict_json
from t2ff_dask.support import __version__

ANNOTATION_NAMESPACE = "t2ff"
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_OUTDATED_NAMESPACES = (ANNOTATION_NAMESPACE, "openmicroscopy.org/PyramidResolution")
_IMAGE_LISTS = ("Project", "Dataset", "Folder", "Plate", "Screen")
_SYMBOLS = {name: symbol for symbol, name in UNIT_NAMES.items()}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def ome_xml(layouts: Sequence[TiffLayout], records: Mapping[str, object], is_mask: bool) -> bytes:
    """The document for `layouts`, written one after another. `records` are stored as JSON."""
    original = {} if is_mask else dict(layouts[0].description.original)
    root = _reusable(original, layouts[0]) if len(layouts) == 1 else None
    if root is None:
        root = Element("OME")
        root.extend([_image(number, layout) for number, layout in enumerate(layouts)])
    else:
        del original["ome_xml"], original["ome_image"]
    first_page = 0
    for pixels, layout in zip(root.iterfind("Image/Pixels"), layouts, strict=True):
        _place(pixels, layout, first_page, is_mask)
        first_page += layout.planes
    if attributes := layouts[0].description.attributes:
        original["attributes"] = dict(attributes)
    _annotate(root, {**records, **({"source_metadata": original} if original else {})})
    root.attrib = {"xmlns": _SCHEMA, "Creator": f"t2ff-dask {__version__}"}
    text = _NOT_XML.sub(" ", ElementTree.tostring(root, "unicode"))
    # TIFF descriptions are ASCII.
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'.encode("ascii", "xmlcharrefreplace")


def _reusable(original: Mapping[str, object], layout: TiffLayout) -> Element | None:
    """The source's document, cut down to this image, if it still describes it."""
    xml, number = original.get("ome_xml"), original.get("ome_image")
    if not isinstance(xml, str) or not isinstance(number, int):
        return None
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return None
    images = root.findall(f"{{{_SCHEMA}}}Image")
    if number >= len(images):
        return None
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{_SCHEMA}}}")
    image = images[number]
    pixels = image.find("Pixels")
    if pixels is None or any(pixels.get(key) != size for key, size in _sizes(layout).items()):
        return None
    if len(pixels.findall("Channel")) != layout.size("c"):
        return None
    if len(images) > 1:
        root[:] = [e for e in root if e is image or e.tag not in ("Image", *_IMAGE_LISTS)]
    return root


def _sizes(layout: TiffLayout) -> dict[str, str]:
    sizes = {f"Size{name.upper()}": layout.size(name) for name in "xyzct"}
    sizes["SizeC"] *= layout.size("s")
    return {key: str(size) for key, size in sizes.items()}


def _image(number: int, layout: TiffLayout) -> Element:
    image = Element("Image", ID=f"Image:{number}", Name=layout.image.name)
    pixels = SubElement(image, "Pixels", _sizes(layout), ID=f"Pixels:{number}")
    position: dict[str, str] = {}
    for axis in layout.axes:
        pixels.attrib.update(_calibration(axis))
        if axis.origin and axis.name in "xyz" and axis.unit in _SYMBOLS:
            key = f"Position{axis.name.upper()}"
            position |= {key: repr(axis.origin), f"{key}Unit": _SYMBOLS[axis.unit or ""]}
    channels = layout.description.channels
    for index in range(layout.size("c")):
        element = SubElement(pixels, "Channel", ID=f"Channel:{number}:{index}")
        if len(channels) == layout.size("c"):
            if channels[index].name:
                element.set("Name", channels[index].name)
            if re.fullmatch("[0-9A-Fa-f]{6}", color := channels[index].color or ""):
                element.set("Color", str(int.from_bytes(bytes.fromhex(color + "FF"), signed=True)))
    if position:
        SubElement(pixels, "Plane", position, TheZ="0", TheC="0", TheT="0")
    return image


def _calibration(axis: Axis) -> dict[str, str]:
    symbol = _SYMBOLS.get(axis.unit or "")
    if axis.name == "t" and axis.type == "time" and symbol:
        return {"TimeIncrement": repr(axis.scale), "TimeIncrementUnit": symbol}
    if axis.name in "xyz" and axis.scale > 0 and (symbol or axis.scale != 1):
        key = f"PhysicalSize{axis.name.upper()}"
        return {key: repr(axis.scale), f"{key}Unit": symbol or "reference frame"}
    return {}


def _place(pixels: Element, layout: TiffLayout, first_page: int, is_mask: bool) -> None:
    """Say where and how the planes lie in the new file."""
    stacked = [name for name in reversed(layout.letters) if name in "tcz"]
    order = "".join(stacked + [name for name in "czt" if name not in stacked]).upper()
    pixels.attrib.update(
        DimensionOrder=f"XY{order}",
        Type="uint8" if is_mask else PIXEL_TYPES[layout.image.pixels.dtype.name],
        BigEndian="false",
        Interleaved=str(layout.letters.endswith("s")).lower(),
    )
    channels = pixels.findall("Channel")
    for channel in channels:
        channel.set("SamplesPerPixel", str(layout.size("s")))
    data = Element("TiffData", IFD=str(first_page), PlaneCount=str(layout.planes))
    pixels[:] = [*channels, data, *pixels.findall("Plane")]


def _annotate(root: Element, records: Mapping[str, object]) -> None:
    annotations = root.find("StructuredAnnotations")
    if annotations is None:
        annotations = Element("StructuredAnnotations")
        last_image = max(index for index, element in enumerate(root) if element.tag == "Image")
        root.insert(last_image + 1, annotations)
    earlier = read_records(root)
    outdated = {a.get("ID") for a in annotations if a.get("Namespace") in _OUTDATED_NAMESPACES}
    for parent in [annotations, *root.findall("Image")]:
        parent[:] = [child for child in parent if child.get("ID") not in outdated]
    identifier = f"Annotation:{ANNOTATION_NAMESPACE}"
    annotation = SubElement(annotations, "MapAnnotation", ID=identifier)
    annotation.set("Namespace", ANNOTATION_NAMESPACE)
    entries = SubElement(annotation, "Value")
    for key, value in {**records, **({"previous": earlier} if earlier else {})}.items():
        SubElement(entries, "M", K=key).text = strict_json(value)
    for image in root.findall("Image"):
        SubElement(image, "AnnotationRef", ID=identifier)


def read_records(root: Element) -> dict[str, Any]:
    """The records that `ome_xml` stored in a document."""
    path = f"{{*}}StructuredAnnotations/{{*}}MapAnnotation[@Namespace='{ANNOTATION_NAMESPACE}']"
    entries = root.iterfind(f"{path}/{{*}}Value/{{*}}M")
    return {entry.get("K", ""): json.loads(entry.text or "null") for entry in entries}

"""Two small files in an array's folder that tell GDAL what its Zarr driver does not read.

GDAL loads `.zarray.aux.xml` by itself and takes band names and control points from it. It has no
way to learn a rotation, RPCs, colours, a mask or a scale per band there, so the VRT has it all.
"""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from t2ff_dask.formats.cf._model import Point, Raster, Variable

_TYPE_NAMES = {"uint8": "Byte", "uint16": "UInt16", "uint32": "UInt32", "uint64": "UInt64"}


def sidecars(raster: Raster, image: Variable, mask: Variable | None) -> dict[str, bytes]:
    """The files' contents by their keys in the store."""
    return {
        f"{image.path}/.zarray.aux.xml": _bytes(_auxiliary(raster, image)),
        f"{image.path}/{image.name}.vrt": _bytes(_virtual(raster, image, mask)),
    }


def _bytes(root: Element) -> bytes:
    return tostring(root, encoding="unicode").encode(errors="replace")


def _auxiliary(raster: Raster, image: Variable) -> Element:
    root, x = Element("PAMDataset"), len(image.dims) - 1
    name = f"AsClassicDataset({x},{x - 1}) view of /{image.path}"
    view = SubElement(SubElement(root, "DerivedDataset", name=name), "PAMDataset")
    _add_points(view, raster.gcps or _corners(raster, *image.values.shape[-2:]), raster.crs)
    for number, band in enumerate(raster.bands, 1):
        _add_texts(SubElement(view, "PAMRasterBand", band=str(number)), Description=band.name)
    return root


def _corners(raster: Raster, height: int, width: int) -> list[Point]:
    """Control points that say the same as a transform that coordinates cannot express."""
    if raster.transform is None or not (raster.is_rotated or 1 in (height, width)):
        return []
    x, x_by_col, x_by_row, y, y_by_col, y_by_row = raster.transform
    return [
        {
            "row": r,
            "col": c,
            "x": x + c * x_by_col + r * x_by_row,
            "y": y + c * y_by_col + r * y_by_row,
        }
        for r in (0, height)
        for c in (0, width)
    ]


def _virtual(raster: Raster, image: Variable, mask: Variable | None) -> Element:
    height, width = image.values.shape[-2:]
    root = Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    if raster.transform is not None:
        _add_texts(root, SRS=raster.crs, GeoTransform=", ".join(map(repr, raster.transform)))
    _add_points(root, raster.gcps, raster.crs)
    for domain, tags in raster.tags.items():
        _add_tags(root, tags, domain)
    dtype = image.values.dtype.name
    for number, band in enumerate(raster.bands, 1):
        kind = _TYPE_NAMES.get(dtype, dtype.capitalize())
        element = SubElement(root, "VRTRasterBand", dataType=kind, band=str(number))
        _add_texts(element, Description=band.name, UnitType=band.unit, ColorInterp=band.colour)
        _add_texts(element, Scale=band.scale, Offset=band.offset, NoDataValue=image.fill_value)
        _add_tags(element, band.tags)
        if raster.palette and number == 1:
            table = SubElement(element, "ColorTable")
            for _, colour in sorted(raster.palette.items()):
                SubElement(table, "Entry", {f"c{n}": str(part) for n, part in enumerate(colour, 1)})
        _add_source(element, "SimpleSource", image, number)
    if mask is not None:
        element = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
        _add_texts(_add_source(element, "ComplexSource", mask, 1), ScaleRatio=255)
    return root


def _add_texts(parent: Element, **texts: object) -> None:
    for tag, text in texts.items():
        if text not in (None, ""):
            SubElement(parent, tag).text = str(text)


def _add_tags(parent: Element, tags: Mapping[str, str], domain: str = "") -> None:
    metadata = SubElement(parent, "Metadata", domain=domain)
    for name, text in tags.items():
        SubElement(metadata, "MDI", key=name).text = text


def _add_points(parent: Element, points: Sequence[Point], crs: str) -> None:
    if points:
        listing = SubElement(parent, "GCPList", Projection=crs)
        names = {
            "id": "Id",
            "info": "Info",
            "col": "Pixel",
            "row": "Line",
            "x": "X",
            "y": "Y",
            "z": "Z",
        }
        for point in points:
            SubElement(listing, "GCP", {names[key]: str(value) for key, value in point.items()})


def _add_source(band: Element, kind: str, variable: Variable, number: int) -> Element:
    source = SubElement(band, kind)
    SubElement(source, "SourceFilename", relativeToVRT="1").text = f"../{variable.name}"
    _add_texts(source, SourceBand=number)
    return source

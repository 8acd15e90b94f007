"""Leica LIF and LOF, through liffile. Each image of the project is a series."""

from __future__ import annotations

from typing import TYPE_CHECKING
from xml.etree import ElementTree

from t2ff_dask.formats.arrays import RawPixels, StoredFile
from t2ff_dask.formats.instruments._format import (
    HEAD_BYTES,
    Acquisition,
    Format,
    choose,
    unsupported,
)
from t2ff_dask.formats.model import Axis, Channel, Selection, finite, named_axis
from t2ff_dask.formats.storage import StorageOptions, damaged, leading_bytes

if TYPE_CHECKING:
    import liffile

_NAMES = {"M": "tile", "λ": "emission", "Λ": "excitation", "A": "rotation"}
_UNITS = {"m": (1e6, "µm"), "s": (1.0, "s"), "ms": (1e-3, "s")}
_COLOURS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
    "Gray": "FFFFFF",
}
_BLUE_TAG = "3"


def _claims(location: str, storage_options: StorageOptions) -> bool:
    head = leading_bytes(location, HEAD_BYTES, storage_options)
    return head[:4] == b"\x70\0\0\0" and head[8:9] == b"\x2a"


def _open(location: str, selection: Selection, storage_options: StorageOptions) -> Acquisition:
    import liffile

    file = StoredFile(location, storage_options)
    with file.opened() as handle:
        file.check_holds(2 * int.from_bytes(handle.read(13)[9:], "little"))  # the XML's length
        handle.seek(0)
        with liffile.LifFile(handle) as project:
            _check_whole(file, project)
            images = list(project.images)
            usable = [n for n, image in enumerate(images) if isinstance(image, liffile.LifImage)]
            if not usable:
                raise unsupported(location, "holds no intensity image", "Export one from LAS X")
            index, inventory = choose([i.path for i in images], selection, "series", usable[0])
            image = images[index]
            if index not in usable:
                raise unsupported(location, f"holds photon times in {image.path}", "Pick an image")
            pixels, axes = _laid_out(file, image)
    channels = [
        Channel(element.get("LUTName", ""), _COLOURS.get(element.get("LUTName", "")))
        for element in _described(image, "Channel")
    ]
    channels = _named(channels, image.xml_element)
    notes = []
    if "M" in image.sizes:
        notes.append(f"The {image.sizes['M']} tiles are filtered one by one, and not stitched.")
    original = {"lif_xml": ElementTree.tostring(image.xml_element, "unicode")}
    return Acquisition(
        image.name, pixels, axes, channels, original, inventory=[inventory], notes=notes
    )


def _check_whole(file: StoredFile, project: liffile.LifFile) -> None:
    """liffile stops at a cut without a word."""
    for block in project.memory_blocks.values():
        file.check_holds(block.offset + block.size)
    for memory in project.xml_element.iter("Memory"):
        name = memory.get("MemoryBlockID")
        if int(memory.get("Size", 0)) and name and name not in project.memory_blocks:
            raise damaged(file.location, f"it ends before {name}")


def _described(image: liffile.LifImageABC, what: str) -> list[ElementTree.Element]:
    """The image's dimensions or channels, innermost first."""
    found = image.xml_element.findall(f"Data/Image/ImageDescription/{what}s/{what}Description")
    return sorted(found, key=lambda element: int(element.attrib["BytesInc"]))


def _laid_out(file: StoredFile, image: liffile.LifImageABC) -> tuple[RawPixels, list[Axis]]:
    channels = _described(image, "Channel")
    if len({(int(each.attrib["Resolution"]) + 7) // 8 for each in channels}) > 1:
        raise unsupported(file.location, "has channels of different depths", "Export them apart")
    dimensions = (
        d for d in _described(image, "Dimension") if int(d.attrib["NumberOfElements"]) > 1
    )
    axes: list[Axis] = []
    strides: list[int] = []
    stride = image.dtype.itemsize
    for label, length in reversed(image.sizes.items()):
        if label[0] in "CS":
            axes.insert(0, named_axis(label.lower()))
        else:
            dimension = next(dimensions)
            stride = int(dimension.attrib["BytesInc"])  # rows may be padded
            axes.insert(0, _axis(_NAMES.get(label, label.lower()), dimension, length))
        strides.insert(0, stride)
        stride *= length
    block = image.memory_block
    if not block.size or stride > block.size:
        raise damaged(file.location, f"it holds too few pixels for {image.path}")
    offset = block.offset
    if image.sizes.get("S") == 3 and channels[0].get("ChannelTag") == _BLUE_TAG:
        offset, strides[-1] = offset + 2 * strides[-1], -strides[-1]
    elif "S" in image.sizes and image.sizes["S"] != 3:
        axes[-1] = named_axis("sample" if "C" in image.sizes else "c")
    return RawPixels(file, image.shape, image.dtype, offset, strides), axes


def _axis(name: str, dimension: ElementTree.Element, length: int) -> Axis:
    """`Length` runs from the centre of the first pixel to that of the last."""
    if dimension.get("Unit") not in _UNITS or name not in "tzyx":
        return named_axis(name)
    factor, unit = _UNITS[dimension.attrib["Unit"]]
    extent, origin = ((finite(dimension.get(key)) or 0) * factor for key in ("Length", "Origin"))
    return named_axis(name, extent / (length - 1), unit, origin if extent > 0 else None)


def _named(channels: list[Channel], element: ElementTree.Element) -> list[Channel]:
    """By their dyes where the file gives one for each, else by their display colours."""
    dyes = [
        (entry.findtext("Value") or "").removeprefix("Leica/")
        for entry in element.iterfind("Data/Image/ImageDescription//ChannelProperty")
        if entry.findtext("Key") == "DyeName"
    ]
    if len(dyes) != len(channels) or not all(dyes):
        dyes = [channel.name for channel in channels]
    if len(set(dyes)) < len(dyes):
        dyes = [f"{dye} {number}".strip() for number, dye in enumerate(dyes)]
    return [Channel(dye, channel.color) for dye, channel in zip(dyes, channels, strict=True)]


FORMAT = Format("Leica LIF", "liffile", "lif", _claims, _open)

"""Turn a finished Zarr output into a tiled, pyramidal OME-TIFF, a few chunks at a time."""

import base64
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
import tifffile

from t2ff_dask.errors import T2ffWarning
from t2ff_dask.formats.model import OutputOptions, Source, Target
from t2ff_dask.formats.ome._copy import beside_images
from t2ff_dask.formats.ome._tiff_layout import TiffLayout, tiff_layout
from t2ff_dask.formats.ome._tiff_tiles import Tiles
from t2ff_dask.formats.ome._xml_writer import ome_xml
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.formats.storage import StorageOptions, Store
from t2ff_dask.formats.tiff import METERS
from t2ff_dask.support import counted

_NAMED = 6
_CLASSIC_TIFF_BYTES = 2**31  # with a pyramid, and should nothing compress, this nears 4 GiB


class Tags(TypedDict, total=False):
    """The arguments of `TiffWriter.write` that differ from page to page."""

    description: bytes | None
    subifds: int
    subfiletype: int
    resolution: tuple[float, float]
    resolutionunit: str
    photometric: str
    colormap: np.ndarray
    iccprofile: bytes
    extrasamples: list[str]
    planarconfig: str


def check(source: Source, dest: str, output: OutputOptions) -> None:
    _layouts(source)


def export(
    source: Source,
    store: str,
    targets: Sequence[Target],
    path: str,
    provenance: Mapping[str, object],
    storage_options: StorageOptions = None,
    *,
    mask_path: str | None = None,
) -> None:
    layouts = _layouts(source)
    if lost := beside_images(source):
        message = (
            f"An OME-TIFF cannot hold labels, tables or other files, which leaves out "
            f"{counted(len(lost), 'part')} of the source: {', '.join(lost[:_NAMED])}"
            f"{' ...' if len(lost) > _NAMED else ''}. A .zarr keeps them."
        )
        warnings.warn(message, T2ffWarning, stacklevel=2)
    root = Store.at(store, storage_options)
    records = {"provenance": provenance, "images": list(map(_record, layouts, targets))}
    _write(path, root, layouts, targets, ome_xml(layouts, records, False), is_mask=False)
    if mask_path is not None:
        _write(mask_path, root, layouts, targets, ome_xml(layouts, records, True), is_mask=True)


def _layouts(source: Source) -> list[TiffLayout]:
    return list(map(tiff_layout, source.images, source.metadata))


def _record(layout: TiffLayout, target: Target) -> dict[str, object]:
    """What it takes to give the file's pixels the source's axes again."""
    names = [axis.name for axis in layout.axes]
    return {
        "paths": [target.path, target.mask_path],
        "dims": names if "c" in names else ["c" if name == "s" else name for name in names],
        "shape": layout.image.pixels.shape,
        "order": layout.order,
        "nodata": layout.image.nodata,
    }


def _write(
    path: str,
    root: Store,
    layouts: Sequence[TiffLayout],
    targets: Sequence[Target],
    xml: bytes | None,
    is_mask: bool,
) -> None:
    nbytes = sum(math.prod(x.image.pixels.shape) * x.image.pixels.dtype.itemsize for x in layouts)
    is_big = nbytes > _CLASSIC_TIFF_BYTES
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<", ome=False) as tiff:
        for layout, target in zip(layouts, targets, strict=True):
            stored_order = [target.axes.index(axis) for axis in layout.order]
            paths = [target.mask_path] if is_mask else _level_paths(layout, target)
            look = _look(layout, is_mask)
            for level, array_path in enumerate(paths):
                array = OutputArray(root, str(array_path))
                page: Tags = {"subfiletype": 1}
                if level == 0:
                    page = {"description": xml, "subifds": len(paths) - 1, **_resolution(layout)}
                _write_level(tiff, Tiles(array, stored_order, layout.letters), look | page)
            xml = None


def _level_paths(layout: TiffLayout, target: Target) -> list[str]:
    """The levels that OME-TIFF allows: those reduced in y and x alone."""
    stacked = [
        position
        for position, axis in enumerate(target.axes)
        if axis is not None and layout.axes[axis].name not in "yx"
    ]
    flat = itertools.takewhile(lambda x: all(x.factors[a] == 1 for a in stacked), target.levels)
    return [target.path, *(level.path for level in flat)]


def _write_level(tiff: tifffile.TiffWriter, tiles: Tiles, page: Tags) -> None:
    tiff.write(
        iter(tiles),
        shape=tiles.file_shape,
        dtype=tiles.dtype,
        tile=tiles.tile,
        compression="zlib",  # the one that Fiji, QuPath and libtiff all read
        predictor=tiles.has_predictor,
        metadata=None,
        software="t2ff-dask",
        **page,
    )


def _look(layout: TiffLayout, is_mask: bool) -> Tags:
    """The tags that say how values are shown."""
    image, description, samples = layout.image, layout.description, layout.size("s")
    look: Tags = {"photometric": "minisblack"}
    if not is_mask:
        if layout.is_rgb:
            look["photometric"] = "rgb"
        elif table := description.original.get("colormap"):
            look = _palette(np.array(table, np.uint16), image.pixels.dtype, samples) or look
        elif description.channels and description.channels[0].inverted:
            look["photometric"] = "miniswhite"
    tags = found if isinstance(found := description.original.get("tiff_tags"), dict) else {}
    if not is_mask and (profile := tags.get("InterColorProfile")):
        look["iccprofile"] = base64.b64decode(profile["base64"])
    if samples > 1:
        alpha = image.alpha[1] if image.alpha and not is_mask else None
        kind = "assocalpha" if "ASSOCALPHA" in tags.get("ExtraSamples", ()) else "unassalpha"
        extra = range(3 if look["photometric"] == "rgb" else 1, samples)
        look["extrasamples"] = [kind if index == alpha else "unspecified" for index in extra]
        look["planarconfig"] = "contig" if layout.letters.endswith("s") else "separate"
    return look


def _palette(table: np.ndarray, dtype: np.dtype, samples: int) -> Tags | None:
    if samples > 1 or dtype.name not in ("uint8", "uint16"):
        return None
    padding = ((0, 0), (0, np.iinfo(dtype).max + 1 - table.shape[1]))
    return {"photometric": "palette", "colormap": np.pad(table, padding)}


def _resolution(layout: TiffLayout) -> Tags:
    """Pixels per centimetre, for programs that do not read OME-XML."""
    axes = {axis.name: axis for axis in layout.axes}
    meters = [axes[name].scale * METERS.get(axes[name].unit or "", 0) for name in "xy"]
    if not all(1e-11 < size < 1e6 for size in meters):  # what a TIFF rational can hold
        return {}
    return {"resolution": (0.01 / meters[0], 0.01 / meters[1]), "resolutionunit": "centimeter"}

"""OME-Zarr: an image, a well, a plate, a collection written by bioformats2raw, or SpatialData."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from t2ff_dask.errors import InputError, T2ffError
from t2ff_dask.formats.arrays import METADATA_FILES, Tree, join
from t2ff_dask.formats.model import (
    RGB,
    Axis,
    Channel,
    Description,
    Image,
    Selection,
    Source,
    check_shape,
    pick,
    refuse_variables,
    unselected_channels,
)
from t2ff_dask.formats.ome._attributes import VERSIONS, calibrated_axes, split
from t2ff_dask.formats.ome._schema import (
    Multiscale,
    Ome,
)
from t2ff_dask.formats.plain import ORIGINAL_PATH, may_be_zarr
from t2ff_dask.formats.storage import StorageOptions, fingerprint, is_web, open_group, redact

_ROOT_KEYS = {"multiscales", "plate", "well", "bioformats2raw.layout"}
_RGB_NAMES = tuple(channel.name for channel in RGB)


@dataclass(frozen=True)
class Hierarchy:
    """The part of a store that the output repeats."""

    root: str
    zarr_format: int
    groups: Mapping[str, Ome]
    """OME metadata of the groups down to each image, by path below `root`."""


@dataclass(frozen=True, kw_only=True)
class StoredDescription(Description):
    """An image of an OME-Zarr, whose layout the output keeps."""

    hierarchy: Hierarchy = field(repr=False)
    group: str
    multiscale: Multiscale
    shapes: tuple[tuple[int, ...] | None, ...]
    """The shape of each level; None for a lower one that is missing."""
    keeps_levels: bool
    """Other things rely on how many levels it has: its labels, or SpatialData's element type."""


def claims(location: str, storage_options: StorageOptions) -> bool:
    if not may_be_zarr(location, storage_options):
        return False
    attributes = open_group(location, "r", storage_options).attrs.asdict()
    ome = attributes.get("ome", attributes)
    if not isinstance(ome, dict):
        return False
    # Geospatial pyramids and xarray attributes use some of the same keys for other things.
    first = next(iter(ome["multiscales"]), None) if "multiscales" in ome else None
    if isinstance(first, dict) and "datasets" in first:
        return "axes" in first or "version" in first or "ome" in attributes
    if any(isinstance(ome.get(key), dict | int) for key in _ROOT_KEYS - {"multiscales"}):
        return True
    return bool(_spatial_images(Tree(location, storage_options)))


def _spatial_images(tree: Tree) -> list[str]:
    """SpatialData has no index: its images are whatever lies in one folder."""
    paths = (join("images", name) for name in tree.children("images") if name not in METADATA_FILES)
    return [path for path in paths if _is_image(tree, path)]


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    refuse_variables(selection, "an OME-Zarr")
    options = dict(storage_options or {})
    tree = Tree(location, options)
    _check_version(tree)
    try:
        hierarchy, series, notes = _select(tree, dict(_walk(tree, "")), selection)
        original = _original(tree)
        opened = [
            _open(tree, hierarchy, path, {"ome_image": number} | original, selection)
            for path, number in series.items()
        ]
    except T2ffError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise tree.damaged("", f"has OME metadata that cannot be read ({error!r})") from error
    images, descriptions = zip(*opened, strict=True)
    if any(len(hierarchy.groups[path]["multiscales"]) > 1 for path in series):
        notes.append("Only the first multiscale of an image is filtered; other arrays are copied.")
    top = hierarchy.groups[""]
    layout = " plate" if "plate" in top else " collection" if "multiscales" not in top else ""
    kind = f"OME-Zarr {VERSIONS[tree.zarr_format]}{layout}" if top else "SpatialData store"
    if is_web(location):
        notes.append("A web server lists no files, so only those named in the metadata are copied.")
    stamp = fingerprint([location], options)
    return Source(location, kind, "microscopy", images, stamp, tuple(notes), descriptions, options)


def _check_version(tree: Tree) -> None:
    version = str(((tree.attributes("") or {}).get("ome") or {}).get("version", "0.5"))
    if not version.startswith(("0.4", "0.5")):
        raise InputError(
            f"{redact(tree.location)} is OME-Zarr {version}; versions up to 0.5 are read. "
            "Convert it, or give the path of its full-resolution array."
        )


def _walk(tree: Tree, path: str, is_well: bool = False) -> Iterator[tuple[str, Ome]]:
    """The group at `path` and those below it, down to the images, with their OME metadata."""
    attributes = tree.attributes(path)
    ome, _ = split(attributes or {})
    if is_well and "well" not in ome:
        fields = [n for n in tree.children(path) if _is_image(tree, join(path, n))]
        if fields:
            ome["well"] = {"images": [{"path": name} for name in fields]}
    if not path and not _ROOT_KEYS & ome.keys():
        yield path, ome
        for image in _spatial_images(tree):
            yield from _walk(tree, image)
        return
    if not _ROOT_KEYS & ome.keys():
        raise tree.damaged(path, "is named in the metadata, but is missing or holds no image")
    yield path, ome
    if "multiscales" in ome:
        return
    for name in _members(tree, path, ome):
        _check_inside(tree, name)
        yield from _walk(tree, join(path, name), is_well="plate" in ome)


def _members(tree: Tree, path: str, ome: Ome) -> list[str]:
    if "plate" in ome:
        return [well["path"] for well in ome["plate"]["wells"]]
    if "well" in ome:
        return [image["path"] for image in ome["well"]["images"]]
    if listed := split(tree.attributes(join(path, "OME")) or {})[0].get("series"):
        return [str(name) for name in listed]
    numbered = {name for name in tree.children(path) if name.isdecimal()}
    counted = itertools.takewhile(lambda n: _is_image(tree, join(path, str(n))), itertools.count())
    last = max([0, *map(int, numbered), *counted])
    return [str(number) for number in range(min(last, len(numbered) or last) + 1)]


def _is_image(tree: Tree, path: str) -> bool:
    return "multiscales" in split(tree.attributes(path) or {})[0]


def _check_inside(tree: Tree, path: str) -> None:
    if {"", ".", ".."} & set(path.replace("\\", "/").split("/")):
        raise tree.damaged("", f"names the path {path!r}, which does not lie below its group")


def _select(
    tree: Tree, groups: dict[str, Ome], selection: Selection
) -> tuple[Hierarchy, dict[str, int], list[str]]:
    """What to write, the series number of each image in it, and notes."""
    paths = [path for path, ome in groups.items() if "multiscales" in ome]
    if not paths:
        raise tree.damaged("", "lists no image")
    if selection.series is not None:
        number = pick(selection.series, paths, "series")
        if len(paths) > 1:
            root = paths[number]
            note = f"Took series {number} ({root}) of {len(paths)}; the output is that image alone."
            return Hierarchy(root, tree.zarr_format, {"": groups[root]}), {"": number}, [note]
    return Hierarchy("", tree.zarr_format, groups), {p: n for n, p in enumerate(paths)}, []


def _open(
    tree: Tree,
    hierarchy: Hierarchy,
    group: str,
    original: Mapping[str, object],
    selection: Selection,
) -> tuple[Image, StoredDescription]:
    ome, home = hierarchy.groups[group], join(hierarchy.root, group)
    if "image-label" in ome:
        raise InputError(
            f"{join(redact(tree.location), home)} is a label image: its values are classes, "
            "which must not be interpolated. Give the image it was made from."
        )
    multiscale = ome["multiscales"][0]
    for dataset in multiscale["datasets"]:
        _check_inside(tree, dataset["path"])
    paths = [join(home, dataset["path"]) for dataset in multiscale["datasets"]]
    array, axes = tree.array(paths[0]), calibrated_axes(multiscale)
    if len(axes) != array.ndim:
        raise tree.damaged(paths[0], f"has {array.ndim} axes, but its metadata names {len(axes)}")
    dims = tuple("c" if axis.type == "channel" else axis.name for axis in axes)
    check_shape(tree.location, array.shape, dims)
    count = array.shape[dims.index("c")] if "c" in dims else 1
    channels = read_channels(ome, count)
    names = tuple(channel.name for channel in channels)
    is_rgb = "c" in dims and names in (_RGB_NAMES, (*_RGB_NAMES, "alpha"))
    image = Image(
        name=home or str(multiscale.get("name") or "").strip("/") or "image",
        pixels=tree.pixels(paths[0]),
        dims=dims,
        image_axes=_image_axes(axes),
        alpha=(dims.index("c"), count - 1) if count > 1 and names[-1:] == ("alpha",) else None,
        channel_names=names if "c" in dims and all(names) else (),
        copied_channels=unselected_channels(selection, names, count),
    )
    lower = (tree.array(path).shape if tree.is_array(path) else None for path in paths[1:])
    return image, StoredDescription(
        axes,
        channels,
        original if len(original) > 1 else {},
        array.attrs.asdict(),
        samples=dims.index("c") if is_rgb else None,
        hierarchy=hierarchy,
        group=group,
        multiscale=multiscale,
        shapes=(array.shape, *lower),
        keeps_levels=not hierarchy.groups[""] or tree.attributes(join(home, "labels")) is not None,
    )


def _image_axes(axes: tuple[Axis, ...]) -> tuple[int, int] | None:
    names = [axis.name.lower() for axis in axes]
    if "y" in names and "x" in names:
        return names.index("y"), names.index("x")
    space = [position for position, axis in enumerate(axes) if axis.type == "space"]
    return (space[-2], space[-1]) if len(space) > 1 else None


def read_channels(ome: Ome, count: int) -> tuple[Channel, ...]:
    """The channels that the `omero` metadata describes, if it describes all `count`."""
    entries = (ome.get("omero") or {}).get("channels", ())
    return tuple(
        Channel(
            str(entry.get("label") or ""), entry.get("color"), None, bool(entry.get("inverted"))
        )
        for entry in (entries if len(entries) == count else ())
    )


def _original(tree: Tree) -> dict[str, object]:
    """The metadata of the file that this store was converted from, as far as it was kept."""
    if xml := tree.file("OME/METADATA.ome.xml"):
        return {"ome_xml": xml.decode(errors="replace")}
    return tree.attributes(ORIGINAL_PATH) or {}

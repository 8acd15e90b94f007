"""Open a result as a lazy DataArray, in the source's axis order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from t2ff_dask.errors import InputError
from t2ff_dask.formats import geo
from t2ff_dask.formats._labels import labelled
from t2ff_dask.formats.arrays import Tree, join, lazy_array
from t2ff_dask.formats.model import Axis, Selection
from t2ff_dask.formats.ome import (
    SOURCE_AXES,
    Ome,
    calibrated_axes,
    read_channels,
    split,
    tiff_records,
)
from t2ff_dask.formats.storage import Location, StorageOptions, absolute, is_web, redact
from t2ff_dask.formats.tiff import tiff_reader
from t2ff_dask.support import refuse_query_planning

_TIFF_CHUNK = "16MiB"


def open_result(
    location: Location, path: str | None = None, storage_options: StorageOptions = None
) -> xr.DataArray:
    """An image or mask of an output, lazily, as stored, with the source's shape and axis order.

    `path` is a `Target`'s `path` or `mask_path`; by default, the first image.
    """
    refuse_query_planning()
    dest = absolute(location)
    if tiff_reader.claims(dest, storage_options):
        return _open_tiff(dest, path, storage_options)
    tree = Tree(dest, storage_options)
    path = path or _first_path(tree)
    parts = path.split("/")
    for depth in reversed(range(len(parts))):
        ome, _ = split(tree.attributes(join(*parts[:depth])) or {})
        for multiscale in ome.get("multiscales", ()):
            paths = [join(*parts[:depth], dataset["path"]) for dataset in multiscale["datasets"]]
            if path in paths:
                image = _open_ome(tree, path, calibrated_axes(multiscale, paths.index(path)), ome)
                return image.rename(str(multiscale.get("name") or "").strip("/") or "image")
    tree.array(path)  # names the array if it is missing
    dataset = xr.open_zarr(
        tree.group.store,
        group=join(tree.group.path, *parts[:-1]) or None,
        zarr_format=tree.zarr_format,
        consolidated=is_web(dest),
        mask_and_scale=False,
        decode_timedelta=False,
        decode_coords="all",
    )
    return dataset[parts[-1]]


def _open_ome(tree: Tree, path: str, axes: Sequence[Axis], ome: Ome) -> xr.DataArray:
    array = tree.array(path)
    lengths = (n for n, axis in zip(array.shape, axes, strict=True) if axis.type == "channel")
    channels = read_channels(ome, next(lengths, 1))
    image = labelled(lazy_array(tree.pixels(path), array.chunks), axes, channels)
    attributes = array.attrs.asdict()
    attributes.pop("_ARRAY_DIMENSIONS", None)
    order = np.asarray(attributes.pop(SOURCE_AXES, range(array.ndim)))
    return image.assign_attrs(attributes).transpose(*(axes[i].name for i in np.argsort(order)))


def _first_path(tree: Tree) -> str:
    attributes = tree.attributes("") or {}
    if images := attributes.get("t2ff", {}).get("images"):
        return str(images[0]["path"])
    if multiscales := split(attributes)[0].get("multiscales"):
        return str(multiscales[0]["datasets"][0]["path"])
    for name in tree.children(""):
        if tree.is_array(name) and tree.array(name).ndim > 1:
            return name
    raise InputError(f"{redact(tree.location)} holds no result. Give the DEST of a run.")


def _open_tiff(
    dest: str, path: str | None, storage_options: Mapping[str, object] | None
) -> xr.DataArray:
    records = tiff_records(dest, storage_options).get("images")
    if not records:
        return geo.open_geotiff(dest, storage_options)
    number = next((n for n, record in enumerate(records) if path and path in record["paths"]), 0)
    record = records[number]
    source = tiff_reader.read(dest, Selection(series=number), storage_options)
    [image], [description] = source.images, source.metadata
    # Reading drops axes of length 1.
    data = lazy_array(image.pixels, _TIFF_CHUNK)
    shape = [record["shape"][axis] for axis in record["order"]]
    data = data.squeeze()[tuple(None if length == 1 else slice(None) for length in shape)]
    known = {axis.name: axis for axis in description.axes}
    axes = [known.get(name, Axis(name)) for name in record["dims"]]
    axes = [replace(axis, type="channel") if axis.name == "c" else axis for axis in axes]
    data = data.transpose(np.argsort(record["order"]).tolist())
    return labelled(data, axes, description.channels).rename(image.name)

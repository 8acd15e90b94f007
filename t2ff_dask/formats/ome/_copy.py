"""Copy what an OME-Zarr holds besides its images: groups, labels, tables and plain files."""

from __future__ import annotations

import itertools
import json
import warnings
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.formats.arrays import METADATA_FILES, Tree, join
from t2ff_dask.formats.model import Source
from t2ff_dask.formats.ome._attributes import joined, split
from t2ff_dask.formats.ome._schema import (
    Ome,
)
from t2ff_dask.formats.ome._zarr import StoredDescription
from t2ff_dask.formats.output import OutputGroup
from t2ff_dask.formats.plain import ORIGINAL_PATH
from t2ff_dask.formats.storage import parse_json

if TYPE_CHECKING:
    import zarr

_PROVENANCE = "t2ff"
_RUN_FILES = (".t2ff-", "t2ff-ledger")  # of the run that made the source, if one did
_COPY_THREADS = 4
_SPATIAL_INDEX = "zmetadata"  # SpatialData's consolidated metadata, in Zarr format 2


def write_group(root: OutputGroup, path: str, ome: Ome, others: Mapping[str, object]) -> None:
    """Make a group, or update it and keep its other attributes."""
    group = root.require_group(path)
    if attributes := joined(ome, others, root.zarr_format):
        group.update_attributes(attributes)


def copy_rest(
    tree: Tree,
    top: str,
    root: OutputGroup,
    groups: Mapping[str, Ome],
    skipped: Collection[str],
) -> None:
    """Copy all below `top` into `root` but the arrays `skipped`, giving `groups` their metadata."""
    implied: dict[str, set[str]] = {}
    for path in filter(None, groups):
        parts = path.split("/")
        for depth, name in enumerate(parts):
            implied.setdefault(join(*parts[:depth]), set()).add(name)
    _Copy(tree, top, root, groups, {*skipped, _SPATIAL_INDEX}, implied).node("", {})


def refresh_index(source: Tree, root: OutputGroup, written: Tree) -> None:
    """A plain copy would describe the source's chunks and codecs, and so misread the output."""
    index = parse_json(source.file(_SPATIAL_INDEX))
    if index is not None and written.zarr_format == 2:
        documents = {key: parse_json(written.file(key)) for key in index.get("metadata", ())}
        index["metadata"] = {key: value for key, value in documents.items() if value is not None}
        root.write(_SPATIAL_INDEX, json.dumps(index).encode())


def beside_images(source: Source) -> list[str]:
    """The folders and files of an OME-Zarr source that are no part of its images."""
    if not isinstance(source.metadata[0], StoredDescription):
        return []
    tree, top = Tree(source.location, source.storage_options), source.metadata[0].hierarchy.root
    levels = {
        join(description.group, dataset["path"])
        for description in source.metadata
        for dataset in description.multiscale["datasets"]
    }
    folders = {join(*path.split("/")[:n]) for path in levels for n in range(path.count("/") + 1)}
    found = {join(each.group, "labels") for each in source.metadata}
    found = {path for path in found if tree.attributes(join(top, path)) is not None}
    for folder in folders:
        names = set(tree.children(join(top, folder))) - METADATA_FILES - {_SPATIAL_INDEX}
        found |= {join(folder, name) for name in names if not name.startswith(_RUN_FILES)}
    return sorted(found - folders - levels - {"OME", ORIGINAL_PATH})


@dataclass(frozen=True)
class _Copy:
    tree: Tree
    top: str
    root: OutputGroup
    groups: Mapping[str, Ome]
    skipped: Collection[str]
    implied: Mapping[str, set[str]]
    """The children that each group must have, whether or not the store says so."""

    def node(self, path: str, dims: Mapping[str, Sequence[str]], is_named: bool = False) -> None:
        """Copy an array, a group, a folder or a file. `dims` names the axes of known arrays."""
        origin = join(self.top, path)
        if path in self.skipped:
            return
        if path in dims or self.tree.is_array(origin):
            self._array(path, dims.get(path))
        elif (attributes := self.tree.attributes(origin)) is not None or path in self.implied:
            self._group(path, attributes or {}, dims)
        elif is_named:
            raise self.tree.damaged(origin, "is named in the metadata, but is missing")
        elif (content := self.tree.file(origin)) is not None:
            self.root.write(path, content)
        else:
            for name in self.tree.children(origin):
                self.node(join(path, name), dims)

    def _group(
        self, path: str, attributes: Mapping[str, object], dims: Mapping[str, Sequence[str]]
    ) -> None:
        ome, others = split(attributes)
        ome = self.groups.get(path, ome)
        if not path and _PROVENANCE in others:
            others[f"{_PROVENANCE}_previous"] = others.pop(_PROVENANCE)
        write_group(self.root, path, ome, others)
        levels = {
            join(path, dataset["path"]): [axis["name"] for axis in multiscale["axes"]]
            for multiscale in ome.get("multiscales", ())
            for dataset in multiscale["datasets"]
        }
        named = {str(name) for name in ome.get("labels", ())}
        named |= {level.removeprefix(f"{path}/") for level in levels}
        # On a web server the usual names have to be tried, as there is no listing.
        listed = set(self.tree.children(join(self.top, path))) or {"labels"}
        names = (listed | self.implied.get(path, set())) - METADATA_FILES
        names = {name for name in names if not name.startswith(_RUN_FILES)}
        for name in sorted(names | named):
            self.node(join(path, name), {**dims, **levels}, name in named)

    def _array(self, path: str, dims: Sequence[str] | None) -> None:
        origin = join(self.top, path)
        if not self.tree.is_array(origin):
            raise self.tree.damaged(origin, "is named in the metadata, but the array is missing")
        same_format = self.tree.zarr_format == self.root.zarr_format
        files = self.tree.files(origin) if same_format else []
        files = [name for name in files if not name.startswith(_RUN_FILES)]
        if not files:
            self._recode(self.tree.array(origin), path, dims)
            return
        if dims:  # a label image: decode it, so that damage is not passed on unseen
            deque(self._blocks(path, self.tree.array(origin)), maxlen=0)

        def copy(name: str) -> None:
            content = self.tree.file(join(origin, name))
            if content is None:
                raise self.tree.damaged(join(origin, name), "cannot be read")
            self.root.write(join(path, name), content)

        with ThreadPoolExecutor(_COPY_THREADS) as pool:
            list(pool.map(copy, files))

    def _recode(self, array: zarr.Array, path: str, dims: Sequence[str] | None) -> None:
        """Copy an array by value, one chunk at a time, into the output's Zarr format."""
        version = self.root.zarr_format
        attributes = array.attrs.asdict()
        own = attributes.pop("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None))
        names = dims or (
            list(map(str, own)) if isinstance(own, list | tuple) and all(own) else None
        )
        if names and version == 2:
            attributes["_ARRAY_DIMENSIONS"] = list(names)
        is_text = array.dtype.kind in "OT"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # about fixed-length strings in tables
            copy = self.root.in_zarr().create_array(
                path,
                shape=array.shape,
                dtype=str if is_text else array.dtype,
                chunks=array.chunks,
                fill_value="" if is_text else array.fill_value,
                attributes=attributes,
                dimension_names=names if version == 3 else None,
                chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
                overwrite=True,
            )
        for box, values in self._blocks(path, array):
            copy[box] = values

    def _blocks(
        self, path: str, array: zarr.Array
    ) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        """Each chunk of an array in the source. A damaged one raises, by name."""
        pixels = self.tree.pixels(join(self.top, path))
        spans = (
            [slice(start, min(start + side, length)) for start in range(0, length, side)]
            for length, side in zip(array.shape, array.chunks, strict=True)
        )
        for box in itertools.product(*spans):
            yield box, pixels[box]

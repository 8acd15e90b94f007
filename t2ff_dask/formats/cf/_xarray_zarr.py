"""A Zarr group of variables, as xarray writes it, or any other group that is not OME-Zarr."""

import json
import struct
from collections.abc import Iterator
from dataclasses import replace

from zarr.types import AnyArray

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import METADATA_FILES, Tree, ZarrPixels, join
from t2ff_dask.formats.cf._model import PROVENANCE, Dataset, Variable, decode_fill, json_safe
from t2ff_dask.formats.cf._source import listed, source_of
from t2ff_dask.formats.model import Inventory, Selection, Source
from t2ff_dask.formats.plain import may_be_zarr
from t2ff_dask.formats.storage import StorageOptions, is_web, redact

_MAX_DEPTH = 32
_RUN_FILES = (".t2ff-", "t2ff-ledger")  # of the run that made the source, if one did


def claims(location: str, storage_options: StorageOptions) -> bool:
    return may_be_zarr(location, storage_options)


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    tree = Tree(location, storage_options)
    groups = {"": tree.attributes("") or {}}
    _check_finished(groups[""].pop(PROVENANCE, None), location)
    indexed = _indexed_arrays(tree)
    if is_web(location) and not indexed:
        raise InputError(
            f"{redact(location)} has no consolidated metadata, and a web server does not list its "
            "arrays. Download the store, or give the URL of one array."
        )
    # An array that the index names but the store lacks is reported by `tree.array`.
    files: list[str] = []
    paths = sorted({*_walk(tree, "", groups, files), *indexed})
    for parent in {path.rpartition("/")[0] for path in paths} - set(groups):
        groups[parent] = tree.attributes(parent) or {}
    lengths: dict[tuple[str, int], int] = {}
    variables = {path: _variable(tree, path, lengths, storage_options) for path in paths}
    dataset = Dataset(variables, dict(sorted(groups.items())), tree.zarr_format, files=tuple(files))
    kind = f"Zarr v{tree.zarr_format} dataset"
    source = source_of(dataset, location, kind, selection, storage_options)
    notes = [f"Copied as they are: {listed(files)}."] if files else []
    others = Inventory("other files", len(files), copied=len(files))
    return replace(source, notes=(*source.notes, *notes), inventory=(*source.inventory, others))


def _check_finished(provenance: object, location: str) -> None:
    if isinstance(provenance, dict) and provenance.get("status") != "complete":
        raise InputError(
            f"{redact(location)} is the output of a run that has not finished, so parts of it are "
            "missing. Finish that run first."
        )


def _walk(
    tree: Tree, group: str, groups: dict[str, dict[str, object]], files: list[str]
) -> Iterator[str]:
    """The arrays below `group`. Adds the groups on the way to `groups`, all else to `files`."""
    if group.count("/") >= _MAX_DEPTH:
        raise tree.damaged(group, f"is nested deeper than the limit of {_MAX_DEPTH} groups")
    for name in tree.children(group):
        path = join(group, name)
        if name in METADATA_FILES or name.startswith(_RUN_FILES):
            continue
        if tree.is_array(path):
            yield path
        elif (attributes := tree.attributes(path)) is not None:
            if "_ARRAY_DIMENSIONS" in attributes:
                raise tree.damaged(join(path, ".zarray"), "is missing")
            groups[path] = attributes
            yield from _walk(tree, path, groups, files)
        elif not name.endswith(".aux.xml"):  # GDAL's statistics of the noisy pixels
            is_file = tree.file(path) is not None
            files += [path] if is_file else [join(path, key) for key in tree.files(path)]


def _indexed_arrays(tree: Tree) -> list[str]:
    """The arrays in the consolidated metadata."""
    name = ".zmetadata" if tree.zarr_format == 2 else "zarr.json"
    try:
        document = json.loads(tree.file(name) or "{}")
        if tree.zarr_format == 2:
            keys = document.get("metadata", {})
            return [key.removesuffix("/.zarray") for key in keys if key.endswith("/.zarray")]
        nodes = (document.get("consolidated_metadata") or {}).get("metadata", {})
        return [path for path, node in nodes.items() if node.get("node_type") == "array"]
    except (ValueError, AttributeError) as error:
        raise tree.damaged(name, "is truncated or corrupt") from error


def _variable(
    tree: Tree, path: str, lengths: dict[tuple[str, int], int], storage_options: StorageOptions
) -> Variable:
    array = tree.array(path)
    attributes = array.attrs.asdict()
    names = attributes.pop("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None))
    declared: object = attributes.pop("_FillValue", None)
    # In format 2 xarray takes the fill value for missing data; to others it is just a default.
    if tree.zarr_format == 2 and names is not None and array.fill_value is not None:
        declared = json_safe(array.fill_value)
    try:
        fill_value = decode_fill(declared, array.dtype)
    except (ValueError, struct.error) as error:
        raise tree.damaged(path, f"has the _FillValue {declared!r}, which is no number") from error
    values = ZarrPixels(tree.location, path, storage_options)
    return Variable(path, _dims(array, path, names, lengths), values, attributes, fill_value)


def _dims(
    array: AnyArray, path: str, names: object, lengths: dict[tuple[str, int], int]
) -> tuple[str, ...]:
    """Made-up names differ where lengths do, or xarray could not open the output."""
    if not isinstance(names, list | tuple) or len(names) != array.ndim:
        names = [None] * array.ndim
    dims = []
    for position, (name, length) in enumerate(zip(names, array.shape, strict=True)):
        if not name:
            first = lengths.setdefault((path.rpartition("/")[0], position), length)
            name = f"dim_{position}" if length == first else f"dim_{position}_{length}"
        dims.append(str(name))
    return tuple(dims)

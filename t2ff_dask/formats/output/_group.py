"""A group of the output, in Zarr format 2 or 3: its attributes, files and consolidated index."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from t2ff_dask.formats.output._codecs import Document
from t2ff_dask.formats.storage import StorageOptions, Store, parse_json, portable

if TYPE_CHECKING:
    import zarr

_INDEX = "consolidated_metadata"


@dataclass(frozen=True)
class OutputGroup:
    """Every change is safe to repeat, and keeps what is there."""

    store: Store
    zarr_format: Literal[2, 3]
    path: str = ""

    @classmethod
    def created(cls, dest: str, options: StorageOptions, zarr_format: Literal[2, 3]) -> OutputGroup:
        root = cls(Store.at(dest, options), zarr_format)
        root._create()
        return root

    @classmethod
    def existing(cls, store: Store) -> OutputGroup:
        return cls(store, 3 if store.is_file("zarr.json") else 2)

    def key(self, name: str) -> str:
        return f"{self.path}/{name}".strip("/")

    def require_group(self, path: str) -> OutputGroup:
        """The group at `path`, made if need be, like those above it."""
        group = self
        for name in filter(None, path.split("/")):
            if name in (".", ".."):
                raise ValueError(f"{path!r} cannot name a Zarr group")
            group = replace(group, path=group.key(name))
            group._create()
        return group

    def in_zarr(self) -> zarr.Group:
        """For arrays that are no pictures."""
        root = self.store.group("r+", self.zarr_format)
        return root.require_group(self.path) if self.path else root

    def write(self, name: str, content: bytes) -> None:
        self.store.write(self.key(name), portable(name, content))

    def write_document(self, name: str, document: Mapping[str, object]) -> None:
        self.write(name, json.dumps(document, indent=2).encode())

    def update_attributes(self, attributes: Mapping[str, object]) -> None:
        """The group's own index, if it has one, is kept in step."""
        if self.zarr_format == 3:
            document = self._read("zarr.json") or _empty_group()
            document["attributes"] = document.get("attributes", {}) | dict(attributes)
            self.write_document("zarr.json", document)
            return
        merged = (self._read(".zattrs") or {}) | dict(attributes)
        self.write_document(".zattrs", merged)
        if (index := self._read(".zmetadata")) and isinstance(index.get("metadata"), dict):
            index["metadata"][".zattrs"] = merged
            self.write(".zmetadata", json.dumps(index).encode())
        elif self.store.is_file(self.key(".zmetadata")):
            self.consolidate()

    def consolidate(self) -> None:
        """Gather the documents of all that is below in this group, which xarray expects."""
        found = dict(sorted(self._documents_below(), key=lambda item: _index_order(item[0])))
        if self.zarr_format == 2:
            own = {name: self._read(name) or {} for name in (".zgroup", ".zattrs")}
            index = {"metadata": own | found, "zarr_consolidated_format": 1}
            self.write(".zmetadata", json.dumps(index).encode())
            return
        nodes = {
            key.rpartition("/")[0]: node | {_INDEX: _inline({})} if _is_group(key, node) else node
            for key, node in found.items()
        }
        document = self._read("zarr.json") or _empty_group()
        self.write_document("zarr.json", document | {_INDEX: _inline(nodes)})

    def _documents_below(self) -> Iterator[tuple[str, Document]]:
        """Level by level, so that a service is asked for many at once."""
        names = ("zarr.json",) if self.zarr_format == 3 else (".zgroup", ".zarray", ".zattrs")
        groups = [""]
        while groups:
            keys = [
                f"{group}/{child}/{name}".lstrip("/")
                for group in groups
                for child, is_folder in self.store.listing(self.key(group)).items()
                for name in names * is_folder
            ]
            contents = map(parse_json, self.store.read_all(list(map(self.key, keys))))
            level = {key: it for key, it in zip(keys, contents, strict=True) if it is not None}
            nodes = {key.rpartition("/")[0] for key in level if not key.endswith(".zattrs")}
            yield from (item for item in level.items() if item[0].rpartition("/")[0] in nodes)
            groups = [key.rpartition("/")[0] for key, it in level.items() if _is_group(key, it)]

    def _create(self) -> None:
        documents: dict[str, Document] = {"zarr.json": _empty_group()}
        if self.zarr_format == 2:
            documents = {".zgroup": {"zarr_format": 2}, ".zattrs": {}}
        for name, document in documents.items():
            if self._read(name) is None:
                self.write_document(name, document)

    def _read(self, name: str) -> Document | None:
        return self.store.read_json(self.key(name))


def _empty_group() -> Document:
    return {"attributes": {}, "zarr_format": 3, "node_type": "group"}


def _is_group(key: str, document: Document) -> bool:
    return key.endswith("/.zgroup") or (
        key.endswith("/zarr.json") and document.get("node_type") == "group"
    )


def _inline(nodes: dict[str, Document]) -> Document:
    return {"kind": "inline", "must_understand": False, "metadata": nodes}


def _index_order(key: str) -> tuple[int, str, str]:
    """Zarr's reader needs parents first, and the members of a group side by side."""
    node = key.rpartition("/")[0]
    return key.count("/"), node.rpartition("/")[0], unicodedata.normalize("NFKC", node).casefold()

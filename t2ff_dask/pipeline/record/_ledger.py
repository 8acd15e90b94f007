"""The record of finished blocks: one small file each, written after the block's chunks.

Records live inside their array's folder, where no Zarr reader looks for members.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict, cast

from t2ff_dask.formats.storage import StorageOptions, Store, parse_json
from t2ff_dask.pipeline.plan import Box, Outline
from t2ff_dask.pipeline.record._provenance import is_tiff, require_provenance

FOLDER = "t2ff-ledger"
_RECORDS_PER_PAGE = 1000


class Record(TypedDict, total=False):
    """One block. That of a pyramid level has no counts."""

    job: str
    block: int
    checksums: list[str]
    mask_checksums: list[str]
    pixels: int
    repaired: int
    unresolved: int
    channels: dict[str, int]
    missing: dict[str, int]


@dataclass(frozen=True)
class Ledger:
    """The records of one array, for one job."""

    store: Store
    path: str
    job: str

    def _key(self, number: int) -> str:
        return f"{self.path}/{FOLDER}/{number // _RECORDS_PER_PAGE}/{number}.json"

    def write(self, number: int, record: Record) -> None:
        self.store.write_json(self._key(number), {"job": self.job, "block": number, **record})

    def read(self, number: int) -> Record | None:
        return self._checked(f"{number}.json", self.store.read(self._key(number)))

    def forget(self, number: int) -> None:
        self.store.delete_file(self._key(number))

    def clear(self) -> None:
        self.store.delete(f"{self.path}/{FOLDER}")

    def __iter__(self) -> Iterator[Record]:
        """Every sound record. A damaged one is passed over, so that its block is done again."""
        folder = f"{self.path}/{FOLDER}"
        for page in filter(str.isdigit, self.store.names(folder)):
            for name, content in self.store.read_folder(f"{folder}/{page}").items():
                if record := self._checked(name, content):
                    yield record

    def _checked(self, name: str, content: bytes | None) -> Record | None:
        record = parse_json(content) or {}
        is_ours = record.get("job") == self.job and name == f"{record.get('block')}.json"
        return cast(Record, record) if is_ours and "checksums" in record else None


def block_counts(
    dest: str | os.PathLike[str],
    image: int = 0,
    storage_options: StorageOptions = None,
) -> Iterator[tuple[Box, int]]:
    """Each finished block of an image, as slices in the source's axes, and its repaired pixels."""
    store = Store.at(dest, storage_options)
    provenance = require_provenance(store)
    entry = provenance["images"][image]
    blocks = Outline.from_dict(entry).blocks
    if is_tiff(store):
        yield from zip(blocks, entry["repaired_per_block"], strict=True)
        return
    for record in Ledger(store, entry["path"], provenance["job"]):
        yield blocks.box(record["block"]), record["repaired"]

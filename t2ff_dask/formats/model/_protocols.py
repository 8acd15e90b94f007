"""What a reader or a writer provides. A module with these functions is one."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from t2ff_dask.formats.model._output_options import OutputOptions
from t2ff_dask.formats.model._source import Selection, Source, Target
from t2ff_dask.formats.storage import StorageOptions


class Reader(Protocol):
    def claims(self, location: str, storage_options: StorageOptions) -> bool:
        """Whether this is the format, by its content. Needs no optional library."""

    def read(self, location: str, selection: Selection, storage_options: StorageOptions) -> Source:
        """Open a claimed location: its metadata now, its pixels lazily."""


class ZarrWriter(Protocol):
    def check(self, source: Source, dest: str, output: OutputOptions) -> None:
        """Raise for whatever `create` would refuse. Writes nothing."""

    def create(
        self, source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions
    ) -> list[Target]:
        """Write all but the filtered pixels. Repeating it keeps what is there."""


class TiffWriter(Protocol):
    def check(self, source: Source, dest: str, output: OutputOptions) -> None:
        """Raise for whatever `export` would refuse. Writes nothing."""

    def export(
        self,
        source: Source,
        store: str,
        targets: Sequence[Target],
        path: str,
        provenance: Mapping[str, object],
        storage_options: StorageOptions = None,
        *,
        mask_path: str | None = None,
    ) -> None:
        """Turn the finished Zarr `store` into a tiled TIFF at the local `path`."""

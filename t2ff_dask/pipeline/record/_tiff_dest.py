"""A TIFF destination is staged as a resumable Zarr store beside it, and exported at the end."""

import contextlib
import ntpath
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace

from t2ff_dask.formats import export_tiff
from t2ff_dask.formats.model import Source
from t2ff_dask.formats.storage import StorageOptions, Store, storage_errors
from t2ff_dask.pipeline.model import Provenance
from t2ff_dask.pipeline.plan import Outline
from t2ff_dask.pipeline.record._cells import combined
from t2ff_dask.pipeline.record._ledger import Ledger
from t2ff_dask.pipeline.record._provenance import is_tiff, require_provenance

_EXPORT_FOLDER = ".t2ff-export"


def staging_store(file: Store) -> Store:
    return replace(file, location=f"{file.location}.staging.zarr")


def mask_file(file: Store) -> Store:
    """`clean.mask.ome.tif` for `clean.ome.tif`."""
    return replace(file, location=re.sub(r"(?i)((\.ome)?\.\w+)$", r".mask\1", file.location))


def locate(
    dest: str | os.PathLike[str], storage_options: StorageOptions
) -> tuple[Store, Provenance]:
    """An output and its provenance. Until a TIFF appears, its staging store stands for it."""
    store = Store.at(dest, storage_options)
    with storage_errors():
        if is_tiff(store) and not store.exists() and staging_store(store).exists():
            store = staging_store(store)
        return store, require_provenance(store)


def with_block_records(provenance: Provenance, staging: Store) -> Provenance:
    """The ledger goes with the staging store, so a TIFF carries a digest of it."""
    images = []
    for entry in provenance["images"]:
        rows = sorted(
            (
                record["block"],
                record["repaired"],
                combined(record["checksums"]),
                combined(record.get("mask_checksums", [])),
            )
            for record in Ledger(staging, entry["path"], provenance["job"])
        )
        _, repaired, digests, mask_digests = map(list, zip(*rows, strict=True))
        masks = {"mask_checksums": mask_digests} if entry["mask_path"] else {}
        images.append(entry | {"repaired_per_block": repaired, "checksums": digests} | masks)
    return provenance | {"images": images}


def deliver(source: Source, staging: Store, file: Store, provenance: Provenance) -> None:
    """Export under another name, so that `file` is never seen half written."""
    targets = [Outline.from_dict(entry).target for entry in provenance["images"]]
    files = [mask_file(file), file] if provenance["output"]["save_mask"] else [file]
    with _workspace(staging) as folder:
        # ntpath splits at either kind of slash. A whole path would make the draft DEST itself.
        drafts = [os.path.join(folder, ntpath.basename(each.name)) for each in files]
        mask = {"mask_path": drafts[0]} if len(drafts) > 1 else {}
        export_tiff(source, staging.location, targets, drafts[-1], provenance, file.options, **mask)
        for draft, each in zip(drafts, files, strict=True):
            each.move_in(draft)


@contextlib.contextmanager
def _workspace(staging: Store) -> Iterator[str]:
    if not staging.is_local:
        with tempfile.TemporaryDirectory(prefix="t2ff-") as folder:
            yield folder
        return
    folder = os.path.join(staging.location, _EXPORT_FOLDER)
    staging.delete(_EXPORT_FOLDER)
    os.mkdir(folder)
    try:
        yield folder
    finally:
        staging.delete(_EXPORT_FOLDER)

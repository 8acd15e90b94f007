"""Checksums of the files that no block writes: metadata, labels, tables and coordinates."""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial

import xxhash

from t2ff_dask.formats.storage import ROOT_DOCUMENTS, Store
from t2ff_dask.pipeline.cluster import Pool
from t2ff_dask.pipeline.model import Problem, Provenance
from t2ff_dask.pipeline.record._ledger import FOLDER

_FILES_PER_TASK = 64
_PIECE = 2**23
_ARRAY_DOCUMENTS = ("zarr.json", ".zarray", ".zattrs")


def _manifest_key(provenance: Provenance) -> str:
    return f"{provenance['images'][0]['path']}/{FOLDER}/files.json"


def read_manifest(store: Store, provenance: Provenance) -> dict[str, str] | None:
    return store.read_json(_manifest_key(provenance)) if provenance.get("images") else None


def write_manifest(store: Store, provenance: Provenance, pool: Pool) -> None:
    filled = {
        path
        for image in provenance["images"]
        for path in (image["path"], image["mask_path"], *(lv["path"] for lv in image["levels"]))
        if path
    }
    digests = _digests(store, _files(store, "", filled), pool)
    store.write_json(_manifest_key(provenance), dict(sorted(digests.items())))


def check_manifest(store: Store, provenance: Provenance, pool: Pool) -> Iterator[Problem]:
    manifest = read_manifest(store, provenance)
    if manifest is None:
        key = _manifest_key(provenance)
        yield Problem("missing", key, f"{key}, the list of copied files, is missing or damaged")
        return
    for key, digest in sorted(_digests(store, manifest, pool).items()):
        if digest != manifest[key]:
            kind = "altered" if digest else "missing"
            yield Problem(kind, key, f"{key} is {kind}")


def _files(store: Store, folder: str, filled: set[str]) -> Iterator[str]:
    for name, is_folder in store.listing(folder).items():
        key = f"{folder}/{name}" if folder else name
        if folder in filled and name not in _ARRAY_DOCUMENTS:
            continue
        if is_folder:
            yield from _files(store, key, filled)
        elif key not in ROOT_DOCUMENTS and not key.startswith(".t2ff"):
            yield key


def _digests(store: Store, keys: Iterable[str], pool: Pool) -> dict[str, str | None]:
    remaining = iter(keys)
    batches = iter(lambda: list(itertools.islice(remaining, _FILES_PER_TASK)), [])
    tasks = (partial(_digest_files, store, batch) for batch in batches)
    return {key: digest for digests in pool.map(tasks) for key, digest in digests.items()}


def _digest_files(store: Store, keys: list[str]) -> dict[str, str | None]:
    return {key: _digest_file(store, key) for key in keys}


def _digest_file(store: Store, key: str) -> str | None:
    digest = xxhash.xxh3_64()
    for start in itertools.count(0, _PIECE):
        if (piece := store.read(key, start, start + _PIECE)) is None:
            return None
        digest.update(piece)
        if len(piece) < _PIECE:
            break
    return digest.hexdigest()

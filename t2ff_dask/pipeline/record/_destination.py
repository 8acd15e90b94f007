"""What may be done to a destination, given what is there."""

import fnmatch
import os
from pathlib import PurePath
from typing import cast

from t2ff_dask.errors import DestinationError, DestinationExistsError
from t2ff_dask.formats.storage import (
    ROOT_DOCUMENTS,
    StorageOptions,
    Store,
    is_partial,
    is_url,
    is_web,
    redact,
)
from t2ff_dask.pipeline.model import Provenance
from t2ff_dask.pipeline.record._lock import LOCK
from t2ff_dask.pipeline.record._manifest import read_manifest
from t2ff_dask.pipeline.record._provenance import (
    CLAIM,
    claim,
    difference,
    is_complete,
    read_provenance,
)

_NODE_DOCUMENTS = {"zarr.json", ".zgroup", ".zarray"}
_LITTER = {".DS_Store", "Thumbs.db", "pam.aux.xml"}
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_FORMATS = (".png", ".jpg", ".jpeg", ".jp2", ".svs", ".nc", ".h5", ".npy", ".zip", ".ozx")
_REMEDY = "Choose another DEST, or add --overwrite (overwrite=True) to replace it."


def check_name(dest: Store) -> None:
    """Refuse a name that promises another format than the one it would get."""
    root, suffix = os.path.splitext(str(dest))
    if suffix.lower() in _OTHER_FORMATS:
        name = os.path.basename(root).removesuffix(".zarr")
        raise DestinationError(
            f"DEST {dest} ends in {suffix}, which is not written. Use {name}.zarr or {name}.tif."
        )
    if is_web(dest.location):
        raise DestinationError(
            f"{dest} is on a web server, which is read only. Use a path or s3://."
        )


def check_apart(source: str, dest: str, source_options: StorageOptions = None) -> None:
    """Refuse a destination that is, holds or lies inside the source, by any name."""
    if relation := _relation(source, dest, source_options):
        raise DestinationError(
            f"DEST {redact(dest)} {relation} the source {redact(source)}, which is never written "
            "to. Choose a DEST elsewhere."
        )


def _relation(source: str, dest: str, source_options: StorageOptions) -> str | None:
    if is_url(source) != is_url(dest):
        return None
    sources, dests = _spellings(source), _spellings(dest)
    for origin in sources:
        for target in dests:
            if _is_same(origin, target):
                return "is"
            if any(_is_same(origin, folder) for folder in target.parents):
                return "lies inside"
            if any(_is_same(folder, target) for folder in origin.parents):
                return "contains"
            is_matched = fnmatch.fnmatch(str(target), str(origin))
            if is_matched and not Store(source, source_options).exists():
                return "would be part of"
    return None


def _spellings(location: str) -> set[PurePath]:
    if is_url(location):
        return {PurePath(os.path.normpath(redact(location).rpartition("://")[2]))}
    return {PurePath(location), PurePath(os.path.realpath(location))}


def _is_same(first: PurePath, second: PurePath) -> bool:
    """The system's answer also covers hard links, bind mounts and letter case."""
    try:
        return first == second or (first.is_absolute() and os.path.samefile(first, second))
    except OSError:
        return False


def earlier_run(store: Store, new: Provenance, overwrite: bool) -> Provenance | None:
    """The provenance of this job in `store`, or None if it may start afresh there."""
    if store.is_file():
        raise DestinationExistsError(
            f"{store} is a file, not a Zarr store, and is never replaced. Choose another DEST."
        )
    names = _contents(store)
    old = read_provenance(store) if names else None
    if names <= {CLAIM} or _is_being_laid_out(old, new):
        return None
    reason = difference(old, new) if old else "t2ff did not write it"
    if old and not reason:
        # The same command resumes, even when it has --overwrite in it.
        was_interrupted = old.get("replaced_existing") and not is_complete(old)
        if not overwrite or was_interrupted:
            return old
    _check_replaceable(store, names, old)
    if not overwrite:
        raise DestinationExistsError(f"{store} exists, and {reason}. {_REMEDY}")
    return None


def give_up(store: Store, old: Provenance, obstacle: str, overwrite: bool) -> None:
    """Refuse a run that cannot be taken up, unless it may be replaced."""
    _check_replaceable(store, _contents(store), old)
    if not overwrite:
        raise DestinationExistsError(
            f"{store} cannot be {'mended' if is_complete(old) else 'resumed'}, as one output would "
            f"mix two filters: {obstacle}. Go on with the installation that began it, or start "
            "again with --overwrite (overwrite=True)."
        )


def _is_being_laid_out(old: Provenance | None, new: Provenance) -> bool:
    return old is not None and old.get("images") == [] and not difference(old, new)


def _contents(store: Store) -> set[str]:
    names = (name for name in store.names() if not is_partial(name))
    return set(names) - _LITTER - {LOCK}


def _check_replaceable(store: Store, names: set[str], old: Provenance | None) -> None:
    known = {*ROOT_DOCUMENTS, *_NODE_DOCUMENTS, CLAIM}
    if old is not None:
        known |= set(_being_cleared(store))
        known |= {key.partition("/")[0] for key in read_manifest(store, old) or ()}
        known |= {image["path"].partition("/")[0] for image in old.get("images", ())}
    elif not names & _NODE_DOCUMENTS:
        known = set()
    elif ".zarray" in names or (store.read_json("zarr.json") or {}).get("node_type") == "array":
        known |= {name for name in names if name.lstrip("c").replace(".", "0").isdigit()} | {"c"}
    for name in sorted(names - known):
        if not known or not _holds_zarr(store, name):
            raise DestinationExistsError(
                f"{store} holds {name!r}, which is no part of a Zarr store, so it is never "
                "replaced. Choose another DEST."
            )


def _holds_zarr(store: Store, key: str, depth: int = 2) -> bool:
    names = store.names(key)
    if _NODE_DOCUMENTS & set(names):
        return True
    return depth > 1 and any(_holds_zarr(store, f"{key}/{name}", depth - 1) for name in names)


def _being_cleared(store: Store) -> list[str]:
    return list((store.read_json(CLAIM) or {}).get("clearing", ()))


def clear(store: Store, provenance: Provenance) -> None:
    """Empty the store and claim it.

    The claim lists what is to go, so a run that takes up a killed one removes that and no more.
    """
    doomed = set(store.names()) - {LOCK, CLAIM}
    if _is_being_laid_out(cast(Provenance | None, store.read_json(CLAIM)), provenance):
        doomed &= set(_being_cleared(store))
    if doomed:
        claim(store, provenance, images=[], clearing=sorted(doomed))
    for name in doomed:
        store.delete(name)
    claim(store, provenance, images=[])
    store.sweep()


def finished_tiff(file: Store, new: Provenance, overwrite: bool) -> Provenance | None:
    """The provenance of `file` if this job made it, or None if it may be written."""
    if not check_tiff_replaceable(file):
        return None
    old = None if overwrite else read_provenance(file)
    reason = difference(old, new) if old else "t2ff did not write it"
    if reason and not overwrite:
        raise DestinationExistsError(f"{file} exists, and {reason}. {_REMEDY}")
    return old


def check_tiff_replaceable(file: Store) -> bool:
    """Whether there is a TIFF file; anything else of that name is refused."""
    if not file.exists():
        return False
    if file.read(end=4) not in _TIFF_SIGNATURES:
        raise DestinationExistsError(
            f"{file} exists and is no TIFF file, so it is never replaced. Choose another DEST."
        )
    return True

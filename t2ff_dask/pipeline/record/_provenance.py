"""What was done to which source: kept in the root attribute `t2ff`, or in a TIFF's tags."""

import functools
import hashlib
import json
import os
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import cast

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.filter.model import halo
from t2ff_dask.formats import is_tiff_name, read_tiff_provenance
from t2ff_dask.formats.model import Source
from t2ff_dask.formats.output import OutputGroup
from t2ff_dask.formats.storage import Store, redact, strict_json
from t2ff_dask.pipeline.model import Provenance, Request
from t2ff_dask.support import __version__

FORMAT_VERSION = 1
ATTRIBUTE = "t2ff"
CLAIM = ".t2ff-claim.json"
"""Stands in for the attribute, and overrules it, while the store's metadata is being changed."""
_LIBRARIES = ("dask", "numba", "numpy", "zarr")
_version_of = functools.cache(version)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def is_tiff(store: Store) -> bool:
    return is_tiff_name(store.location)


def is_complete(provenance: Provenance | None) -> bool:
    return provenance is not None and provenance.get("status") == "complete"


def new_provenance(source: Source, request: Request) -> Provenance:
    """The provenance of a job that has not begun."""
    chosen = _choices(
        request,
        location=redact(source.location),
        format=source.format,
        fingerprint=source.fingerprint,
    )
    identity = json.dumps(_identity(chosen), sort_keys=True)
    return {
        "job": hashlib.sha256(identity.encode()).hexdigest()[:16],
        "format_version": FORMAT_VERSION,
        "status": "running",
        "source": chosen["source"],
        "options": chosen["options"],
        "output": chosen["output"],
        "halo": halo(request.options),
        "software": {"t2ff-dask": __version__, "python": platform.python_version()}
        | {name: _version_of(name) for name in _LIBRARIES},
        "times": {"started": now(), "finished": None},
        "repaired": None,
        "unresolved": None,
        "notes": list(source.notes),
        "warnings": [],
        "images": [],
    }


def _choices(request: Request, **source: str) -> Provenance:
    """The part of a provenance that the caller chose, as it reads back from JSON."""
    choices = {
        "source": source | {"selection": asdict(request.selection)},
        "options": request.options.to_dict(),
        "output": request.output.to_dict(),
    }
    return cast(Provenance, json.loads(strict_json(choices)))


def _identity(provenance: Provenance) -> dict[str, object]:
    """Everything that decides the output's contents."""
    source = provenance.get("source", {})
    return {
        "fingerprint": source.get("fingerprint"),
        **source.get("selection", {}),
        **provenance.get("options", {}),
        **provenance.get("output", {}),
    }


def difference(old: Provenance, new: Provenance) -> str | None:
    """Why `new` is another job than `old`; None if it is the same."""
    # An option that is newer than the output was, in effect, at its default.
    before, after = _identity(_choices(Request())) | _identity(old), _identity(new)
    origin, location = str(old.get("source", {}).get("location")), new["source"]["location"]
    is_unchanged = before.pop("fingerprint") == after.pop("fingerprint")
    if origin != location and not (is_unchanged and _has_moved(origin, location)):
        return f"it was made from another source, {origin}"
    if not is_unchanged:
        return "the source has changed since"
    changes = [
        f"{name}={before.get(name)!r}, not {value!r}"
        for name, value in after.items()
        if before.get(name) != value
    ]
    return f"it was made with other options ({'; '.join(changes)})" if changes else None


def _has_moved(origin: str, location: str) -> bool:
    """Files unpacked from one archive can share a size and a time, and so a fingerprint."""
    if os.path.exists(origin) and os.path.exists(location):
        return os.path.samefile(origin, location)
    return os.path.basename(origin) == os.path.basename(location)


def read_provenance(store: Store) -> Provenance | None:
    """The provenance at `store`; None if this package did not write what is there."""
    if is_tiff(store):
        found = read_tiff_provenance(store.location, store.options) if store.is_file() else None
    elif not (found := store.read_json(CLAIM)):
        root = store.read_json("zarr.json")
        attributes = root.get("attributes") if root else store.read_json(".zattrs")
        found = (attributes or {}).get(ATTRIBUTE)
    return cast(Provenance, found) if isinstance(found, dict) else None


def require_provenance(store: Store) -> Provenance:
    provenance = read_provenance(store)
    if provenance is None and not store.exists():
        raise SourceNotFoundError(f"{store} does not exist. Check the path.")
    if provenance is None:
        raise InputError(
            f"{store} holds no t2ff provenance. Give the DEST of a `t2ff denoise` run."
        )
    if provenance.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{store} has format_version {provenance.get('format_version')}, but this version of "
            f"t2ff-dask reads {FORMAT_VERSION}. Upgrade t2ff-dask."
        )
    return provenance


def claim(store: Store, provenance: Provenance, **changes: object) -> None:
    """Mark the store as this job's, and unfinished, whatever its other files say."""
    store.write_json(CLAIM, {**provenance, **changes, "status": "running"})


def write_provenance(store: Store, provenance: Provenance) -> None:
    """Put `provenance` in the root's attributes, and then withdraw the claim.

    Format 2 repeats the attributes in a second file. The claim covers the moment between the two.
    """
    root = OutputGroup.existing(store)
    if root.zarr_format == 2:
        claim(store, provenance)
    root.update_attributes({ATTRIBUTE: provenance})
    store.delete_file(CLAIM)

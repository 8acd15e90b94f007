"""Expand a batch's patterns, and give each source an output name of its own."""

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats.storage import StorageOptions, Store, absolute, is_url, matching, redact
from t2ff_dask.pipeline.record import read_provenance

_SUFFIXES = re.compile(r"(?i)(\.ome)?(\.zarr\.zip|\.[a-z][a-z0-9]{0,4})$")


def is_pattern(location: str) -> bool:
    if is_url(location):  # a question mark may begin a query
        return "*" in location.partition("?")[0]
    return glob.has_magic(location) and not os.path.lexists(location)


def stem(location: str) -> str:
    """The name without its suffixes; for a pattern, that of the folder it looks in."""
    parts = redact(absolute(location)).replace(os.sep, "/").split("/")
    if is_url(location):
        parts[-1] = parts[-1].partition("?")[0]
    plain = [part for part in parts if part and not (is_pattern(location) and glob.has_magic(part))]
    return _SUFFIXES.sub("", plain[-1] if plain else "") or "image"


def expand(locations: Sequence[str], storage_options: StorageOptions) -> list[str]:
    found = []
    for location in locations:
        matches = _matches(location, storage_options) if is_pattern(location) else [location]
        if not matches:
            raise SourceNotFoundError(f"Nothing matches {redact(location)}. Check the pattern.")
        found += matches
    return found


def _matches(pattern: str, storage_options: StorageOptions) -> list[str]:
    if not is_url(pattern):
        return sorted(glob.glob(os.path.expanduser(pattern), recursive=True))
    return matching(pattern, storage_options)


def destinations(sources: Sequence[str], folder: Store, suffix: str) -> list[Store]:
    """Sources that share a stem get a tag made from their path, so order does not matter."""
    stems = [stem(source) for source in sources]
    uses = Counter(name.casefold() for name in stems)

    def at(name: str) -> Store:
        return folder.child(name + suffix)

    def choose(source: str, name: str) -> Store:
        location = redact(absolute(source))
        tag = hashlib.sha256(os.fsencode(location)).hexdigest()[:8]
        plain, tagged = at(name), at(f"{name}-{tag}")
        owner = _owner(plain)
        if owner == location:
            return plain
        # An owner that is gone was most likely this source, before its folder moved.
        is_taken = owner is not None and (is_url(owner) or os.path.exists(owner))
        return tagged if is_taken or uses[name.casefold()] > 1 or tagged.exists() else plain

    return [choose(source, name) for source, name in zip(sources, stems, strict=True)]


def _owner(dest: Store) -> str | None:
    try:
        provenance = read_provenance(dest)
    except InputError:
        return None
    return provenance["source"]["location"] if provenance and "source" in provenance else None

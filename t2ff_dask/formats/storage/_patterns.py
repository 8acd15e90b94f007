"""Wildcards, which only a SOURCE may have."""

import fnmatch
import glob
import os
from collections.abc import Iterator, Sequence

from t2ff_dask.formats.storage._access import Storage, locate
from t2ff_dask.formats.storage._locations import StorageOptions, filesystem, is_url, is_web


def matching(pattern: str, storage_options: StorageOptions = None) -> list[str]:
    """The files and folders that a pattern names. A name that exists is taken as it is spelled."""
    if is_web(pattern):
        return []
    storage, path = locate(pattern, storage_options)
    first, *parts = path.split("/")
    if glob.has_magic(first):  # the root of an archive has no name
        first, parts = "", [first, *parts]
    found = sorted(set(_descend(storage, first, parts)))
    if not is_url(pattern):
        return [os.path.normpath(match) for match in found]
    if (at := pattern.rfind(rest := path.removeprefix(first))) >= 0:  # keeps keys and chains
        head, tail = pattern[:at], pattern[at + len(rest) :]
        return [head + match.removeprefix(first) + tail for match in found]
    return [filesystem(pattern, storage_options)[0].unstrip_protocol(match) for match in found]


def _descend(storage: Storage, folder: str, parts: Sequence[str]) -> Iterator[str]:
    plain = next((n for n, part in enumerate(parts) if glob.has_magic(part)), len(parts))
    folder = "/".join([folder, *parts[:plain]])
    if plain == len(parts):
        yield from [folder] if storage.stat(folder) else []
        return
    part, *rest = parts[plain:]
    inside = storage.listing(folder or "/")
    shown = [name for name in inside if part.startswith(".") or not name.startswith(".")]
    if part == "**":
        yield from _descend(storage, folder, rest or ["*"])
        rest = [part, *rest]
    for name in [part] if part in inside else fnmatch.filter(shown, part):
        if not rest:
            yield f"{folder}/{name}"
        elif inside[name]:
            yield from _descend(storage, f"{folder}/{name}", rest)

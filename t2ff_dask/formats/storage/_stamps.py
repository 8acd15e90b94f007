"""Cheap marks of a file or a store that change when it is written to.

Up to a budget every file is looked at, so any rewritten chunk shows. Past it, a disk still tells
through the times of its folders, since Zarr replaces a chunk by renaming. S3 is sampled.
"""

import hashlib
import os
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from t2ff_dask.formats.storage._access import Storage, locate
from t2ff_dask.formats.storage._backends import Bucket, Disk, Entry, entry_of
from t2ff_dask.formats.storage._locations import ZARR_DOCUMENTS, Location, StorageOptions
from t2ff_dask.formats.storage._retry import missing, retried
from t2ff_dask.formats.storage._web import Web

MAX_LOCAL_FILES = 200_000
MAX_S3_PAGES = 50
S3_PAGE = 1000
_LITTER = frozenset({".DS_Store", "Thumbs.db", "desktop.ini"})

Stamp = tuple[object, ...]


def fingerprint(locations: Iterable[Location], storage_options: StorageOptions = None) -> str:
    """A digest that changes when one of these files, or a file in these folders, does."""
    digest = hashlib.sha256()
    for location in locations:
        for stamp in stamps(*locate(location, storage_options)):
            digest.update(ascii(stamp).encode())
    return digest.hexdigest()[:32]


def stamps(storage: Storage, path: str) -> Iterator[Stamp]:
    """Names are relative to `path`, so a source that was only moved keeps its stamps."""
    backend = storage.backend
    if isinstance(backend, Disk):
        yield from _local_folder(path) if os.path.isdir(path) else [_local_file("", path)]
    elif isinstance(backend, Web) and (documents := list(_root_documents(storage, path))):
        yield from documents
    elif (entry := storage.stat(path)) is None:
        raise missing(path)
    elif not entry.is_folder:
        yield _remote_file("", entry)
    elif isinstance(backend, Bucket):
        yield from _s3_folder(backend, path)
    else:
        for name, entry in sorted(storage.walk(path).items()):
            yield _remote_file(name.removeprefix(path), entry)


def _local_file(name: str, path: str) -> Stamp:
    status = os.stat(path)
    return name, status.st_size, status.st_mtime_ns


def _local_folder(root: str) -> Iterator[Stamp]:
    files_left = folders_left = MAX_LOCAL_FILES
    queue, seen = deque([""]), set()
    while queue and folders_left:
        folder = queue.popleft()
        folders_left -= 1
        status = os.stat(root + folder)
        if status.st_ino and (status.st_dev, status.st_ino) in seen:  # links may form a loop
            continue
        seen.add((status.st_dev, status.st_ino))
        # A link count above two says that a folder has subfolders, which must still be found.
        room = MAX_LOCAL_FILES if status.st_nlink > 2 else max(files_left, 0)
        with os.scandir(root + folder) as listing:
            entries = list(islice(listing, room + 1))
        if len(entries) > room or files_left <= 0:
            yield folder, status.st_mtime_ns
            entries = entries if len(entries) <= room else []
            names = [name for name in ZARR_DOCUMENTS if os.path.isfile(f"{root}{folder}/{name}")]
        else:
            names = sorted(e.name for e in entries if e.is_file() and e.name not in _LITTER)
        files_left -= len(names)
        for name in names:
            yield _local_file(f"{folder}/{name}", f"{root}{folder}/{name}")
        queue += sorted(f"{folder}/{entry.name}" for entry in entries if entry.is_dir())


def _remote_file(name: str, entry: Entry) -> Stamp:
    return name, entry.size, str(entry.version)


def _root_documents(storage: Storage, path: str) -> Iterator[Stamp]:
    storage.stat(path)  # below a file, nothing needs asking for
    for name in ZARR_DOCUMENTS:
        if (content := storage.read(f"{path}/{name}")) is not None:
            yield name, hashlib.sha256(content).hexdigest()


def _s3_folder(backend: Bucket, path: str) -> Iterator[Stamp]:
    fs = backend.fs
    bucket, key, _ = fs.split_path(path)
    root = f"{key.rstrip('/')}/".lstrip("/")

    def page(prefix: str, **more: str) -> tuple[list[Stamp], list[str], str | None]:
        """Files, folders, and where the next page begins."""
        asked = {"Bucket": bucket, "Prefix": prefix, "MaxKeys": S3_PAGE, **fs.req_kw, **more}
        answer = retried(lambda: fs.call_s3("list_objects_v2", **asked))
        items = answer.get("Contents", ())
        return (
            [_remote_file(item["Key"].removeprefix(root), entry_of(item)) for item in items],
            [item["Prefix"] for item in answer.get("CommonPrefixes", ())],
            answer["NextContinuationToken"] if answer.get("IsTruncated") else None,
        )

    cursor: dict[str, str] = {}
    for _ in range(MAX_S3_PAGES):
        found, _, token = page(root, **cursor)
        yield from found
        if token is None:
            return
        cursor = {"ContinuationToken": token}
    # Too many to list: add the top levels, and folders from all over, picked by their hash.
    folders = [root]
    for _ in range(MAX_S3_PAGES):
        if not folders:
            return
        found, inner, _ = page(folders.pop(0), Delimiter="/")
        yield from found
        folders += inner
        folders.sort(key=lambda name: _sampling_order(name.removeprefix(root)))


def _sampling_order(folder: str) -> tuple[int, bytes]:
    return min(folder.count("/"), 2), hashlib.sha256(folder.encode()).digest()

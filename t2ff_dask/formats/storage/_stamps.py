"""Cheap marks of a file or a store that change when it is written to.

Up to a budget every file is looked at, so any rewritten chunk shows. Past it, a disk still tells
through the times of its folders, since Zarr replaces a chunk by renaming. S3 is sampled.
"""

import functools
import hashlib
import os
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from t2ff_dask.formats.storage._access import Storage, locate
from t2ff_dask.formats.storage._backends import Disk, Entry
from t2ff_dask.formats.storage._bucket import Bucket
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


def _s3_folder(bucket: Bucket, path: str) -> Iterator[Stamp]:
    root = f"{path.rstrip('/')}/"

    def stamped(files: dict[str, Entry]) -> Iterator[Stamp]:
        return (_remote_file(name.removeprefix(root), entry) for name, entry in files.items())

    page = functools.partial(bucket.page, MaxKeys=S3_PAGE)
    cursor = None
    for _ in range(MAX_S3_PAGES):
        files, _, cursor = retried(page, root, cursor)
        yield from stamped(files)
        if cursor is None:
            return
    # Too many to list: add the top levels, and folders from all over, picked by their hash.
    folders = [root]
    for _ in range(MAX_S3_PAGES):
        if not folders:
            return
        files, inner, _ = retried(functools.partial(page, Delimiter="/"), folders.pop(0), None)
        yield from stamped(files)
        folders += inner
        folders.sort(key=lambda name: _sampling_order(name.removeprefix(root)))


def _sampling_order(folder: str) -> tuple[int, bytes]:
    return min(folder.count("/"), 2), hashlib.sha256(folder.encode()).digest()

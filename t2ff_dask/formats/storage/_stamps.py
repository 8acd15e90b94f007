"""Cheap marks of a file or a store that change when it is written to.

Up to a budget every file is looked at, so any rewritten chunk shows. Past it, a disk still tells
through the times of its folders, since Zarr replaces a chunk by renaming. S3 is sampled.
"""

import hashlib
import os
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

MAX_LOCAL_FILES = 200_000
MAX_S3_PAGES = 50
S3_PAGE = 1000
_DOCUMENTS = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
_LITTER = frozenset({".DS_Store", "Thumbs.db", "desktop.ini"})
_VERSION_KEYS = ("ETag", "etag", "md5Hash", "Content-MD5", "LastModified", "last_modified")
_TIME_KEYS = ("Last-Modified", "mtime", "updated", "created")

Stamp = tuple[Any, ...]


def stamps(fs: Any, path: str) -> Iterator[Stamp]:
    """Names are relative to `path`, so a source that was only moved keeps its stamps."""
    protocols = (fs.protocol,) if isinstance(fs.protocol, str) else fs.protocol
    if "file" in protocols:
        yield from _local_folder(path) if os.path.isdir(path) else [_local_file("", path)]
    elif "http" in protocols:
        yield from _web(fs, path)
    elif (details := fs.info(path))["type"] == "file":
        yield _remote_file("", details)
    elif "s3" in protocols:
        yield from _s3_folder(fs, path)
    else:
        for name, details in sorted(fs.find(path, detail=True).items()):
            yield _remote_file(name.removeprefix(path), details)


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
            names = [name for name in _DOCUMENTS if os.path.isfile(f"{root}{folder}/{name}")]
        else:
            names = sorted(e.name for e in entries if e.is_file() and e.name not in _LITTER)
        files_left -= len(names)
        for name in names:
            yield _local_file(f"{folder}/{name}", f"{root}{folder}/{name}")
        queue += sorted(f"{folder}/{entry.name}" for entry in entries if entry.is_dir())


def _remote_file(name: str, details: Mapping[str, Any]) -> Stamp:
    version = next((details[key] for key in _VERSION_KEYS + _TIME_KEYS if details.get(key)), None)
    return name, details.get("size", details.get("Size")), str(version)


def _web(fs: Any, path: str) -> Iterator[Stamp]:
    documents = [name for name in _DOCUMENTS if fs.isfile(f"{path}/{name}")]
    for name in documents:
        yield name, hashlib.sha256(fs.cat_file(f"{path}/{name}")).hexdigest()
    if not documents:
        yield _remote_file("", fs.info(path))


def _s3_folder(fs: Any, path: str) -> Iterator[Stamp]:
    bucket, key, _ = fs.split_path(path)
    root = f"{key.rstrip('/')}/".lstrip("/")

    def page(prefix: str, **more: str) -> tuple[list[Stamp], dict[str, Any]]:
        answer = fs.call_s3(
            "list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=S3_PAGE, **fs.req_kw, **more
        )
        items = answer.get("Contents", ())
        return [_remote_file(item["Key"].removeprefix(root), item) for item in items], answer

    cursor: dict[str, str] = {}
    for _ in range(MAX_S3_PAGES):
        found, answer = page(root, **cursor)
        yield from found
        if not answer.get("IsTruncated"):
            return
        cursor = {"ContinuationToken": answer["NextContinuationToken"]}
    # Too many to list: add the top levels, and folders from all over, picked by their hash.
    folders = [root]
    for _ in range(MAX_S3_PAGES):
        if not folders:
            return
        found, answer = page(folders.pop(0), Delimiter="/")
        yield from found
        folders += [item["Prefix"] for item in answer.get("CommonPrefixes", ())]
        folders.sort(key=lambda name: _sampling_order(name.removeprefix(root)))


def _sampling_order(folder: str) -> tuple[int, bytes]:
    return min(folder.count("/"), 2), hashlib.sha256(folder.encode()).digest()

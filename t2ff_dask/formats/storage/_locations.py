"""Paths and URLs: their file systems, their Zarr stores, and how they are shown."""

from __future__ import annotations

import hashlib
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import parse_qsl, unquote

from t2ff_dask.errors import (
    DestinationError,
    InputError,
    MissingExtraError,
    OptionError,
    SourceNotFoundError,
    T2ffError,
)
from t2ff_dask.formats.storage._stamps import stamps
from t2ff_dask.support import require

if TYPE_CHECKING:
    import zarr

StorageOptions = Mapping[str, Any] | None
Location = str | os.PathLike[str]

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")
_URL = re.compile(r"([a-zA-Z][\w+.-]*::)*[a-zA-Z][\w+.-]+://")
_FILE_URL = re.compile(r"(?i)^(file|local)://")
# A secret may hold a slash, but digits before the first slash are a port.
_USER = re.compile(r"(?<=://)(?:[^/\s]*|[^/:\s\[]+:(?!:|\d+/)[^\s@]*)@")
_QUERY = re.compile(
    r"(https?://[^?\n]*)\?[^\s'\"]*|(://[^?\n]*)\?(?!versionId=)[^\s'\"/]*=[^\s'\"]*"
)
_S3_KEYS = re.compile(r"(s3a?://)([^/:@]+):([^@]*)@(.*)")


def is_url(location: Location) -> bool:
    """Whether `location` is reached through fsspec, not on a disk of this machine."""
    text = os.fspath(location)
    return bool(_URL.match(text)) and not _FILE_URL.match(text)


def is_web(location: str) -> bool:
    """Whether this is on a web server, which can be neither listed nor written."""
    return location.startswith(("http://", "https://"))


def absolute(location: Location) -> str:
    """A spelling of `location` that means the same in any working directory."""
    text = os.fspath(location)
    if is_url(text):
        return text if text.endswith("://") or "?" in text else text.rstrip("/")
    if _FILE_URL.match(text):
        text = _FILE_URL.sub("", text)
        text = text if os.path.lexists(text) else unquote(text)
    return os.path.abspath(os.path.expanduser(text))


def redact(location: Location) -> str:
    """A location, or any text with URLs in it, without passwords and signed queries."""
    return _QUERY.sub(r"\1\2", _USER.sub("", os.fspath(location)))


def filesystem(location: Location, storage_options: StorageOptions = None) -> tuple[Any, str]:
    """The fsspec file system that holds `location`, and the path in it."""
    import fsspec

    url = absolute(location)
    if not is_url(url):
        return fsspec.filesystem("file"), url.replace(os.sep, "/")
    options = dict(storage_options or {})
    if url.startswith(("s3://", "s3a://")):
        require("s3fs", "s3", "An s3:// URL")
        # Other processes write to the same bucket, so a remembered listing may be stale.
        options.setdefault("use_listings_cache", False)
        if keys := _S3_KEYS.fullmatch(url):
            url = keys[1] + keys[4]
            options |= {"key": unquote(keys[2]), "secret": unquote(keys[3])}
    elif is_web(url) and "?" in url:
        # Kept apart, so that a name added to the path does not land in the query.
        url, _, query = url.partition("?")
        options["params"] = parse_qsl(query, keep_blank_values=True)
    try:
        fs, path = fsspec.core.url_to_fs(url, **options)
        getattr(fs, "s3", None)  # s3fs looks at its options only when it makes its client
    except ImportError as error:
        raise MissingExtraError(f"{redact(url)} needs another package: {error}") from error
    except (ValueError, TypeError) as error:
        raise OptionError(
            f"{redact(url)} cannot be opened: {redact(str(error))}. "
            "Check the URL and the storage options."
        ) from error
    return fs, path


def leading_bytes(location: str, count: int, storage_options: StorageOptions = None) -> bytes:
    """The start of a file; nothing for a folder or a missing file."""
    fs, path = filesystem(location, storage_options)
    return fs.cat_file(path, start=0, end=count)[:count] if fs.isfile(path) else b""


def fingerprint(locations: Iterable[Location], storage_options: StorageOptions = None) -> str:
    """A digest that changes when one of these files, or a file in these folders, does."""
    digest = hashlib.sha256()
    for location in locations:
        for stamp in stamps(*filesystem(location, storage_options)):
            digest.update(ascii(stamp).encode())
    return digest.hexdigest()[:32]


def open_group(
    location: Location,
    mode: Literal["r", "r+", "a"] = "r",
    storage_options: StorageOptions = None,
    zarr_format: Literal[2, 3] | None = None,
) -> zarr.Group:
    """Open the Zarr group in a folder, in a zip file (to read) or behind a URL."""
    import zarr

    location = absolute(location)
    # Consolidated metadata may be stale, so it serves only where nothing can be listed.
    consolidated = None if is_web(location) else False
    with _metadata_errors(location, "group"):
        store, inside = open_store(location, storage_options, read_only=mode == "r")
        return zarr.open_group(
            store, path=inside, mode=mode, zarr_format=zarr_format, use_consolidated=consolidated
        )


def open_array(
    location: Location, path: str = "", storage_options: StorageOptions = None
) -> zarr.Array[Any]:
    """Open the array at `path` in a store, to read."""
    import zarr

    location = absolute(location)
    with _metadata_errors(f"{location}/{path}".rstrip("/"), "array"):
        store, inside = open_store(location, storage_options)
        return zarr.open_array(store, path=f"{inside}/{path}".strip("/"), mode="r")


def open_store(
    location: str, storage_options: StorageOptions = None, read_only: bool = True
) -> tuple[Any, str]:
    """The Zarr store at `location`, and the path of its root node: zips often add a folder."""
    import zarr

    fs, path = filesystem(location, storage_options)
    if path.lower().endswith((".zip", ".ozx")) and fs.isfile(path):
        if not read_only:
            raise DestinationError(f"{redact(location)} is a zip file. Write to a folder instead.")
        return _open_zip(fs, path, is_url(location))
    if not is_url(location):
        return zarr.storage.LocalStore(path, read_only=read_only), ""
    return _fsspec_store(fs, path, read_only), ""


def _fsspec_store(fs: Any, path: str, read_only: bool) -> Any:
    """Zarr would make an asynchronous copy of `fs`, whose connections nobody closes at exit."""
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from zarr.storage import FsspecStore

    return FsspecStore(AsyncFileSystemWrapper(fs, asynchronous=True), read_only, path)


def _open_zip(fs: Any, path: str, is_remote: bool) -> tuple[Any, str]:
    import zarr
    from fsspec.implementations.zip import ZipFileSystem
    from zarr.core.sync import sync

    store: Any
    if is_remote:
        archive = ZipFileSystem(fs.open(path, "rb", block_size=2**18), skip_instance_cache=True)
        store = _fsspec_store(archive, "", read_only=True)
        names = archive.zip.namelist()
    else:
        store = sync(zarr.storage.ZipStore.open(path, mode="r"))
        names = store._zf.namelist()
    parts = (name.rpartition("/") for name in names)
    return store, min(
        (home for home, _, name in parts if name in ZARR_MARKERS), key=len, default=""
    )


@contextmanager
def _metadata_errors(location: str, kind: str) -> Iterator[None]:
    try:
        yield
    except T2ffError:
        raise
    except (FileNotFoundError, NotADirectoryError) as error:
        raise SourceNotFoundError(
            f"{redact(location)} is missing, or is no Zarr {kind}. Check the path."
        ) from error
    except (ValueError, TypeError, KeyError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{redact(location)} is no Zarr {kind}, or its metadata is damaged "
            f"({redact(str(error))[:200]}). Check the path, or copy it again."
        ) from error

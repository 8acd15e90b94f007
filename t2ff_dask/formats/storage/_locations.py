"""Paths and URLs: how they are spelled and shown, and their file systems."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, unquote

from t2ff_dask.errors import MissingExtraError, OptionError
from t2ff_dask.support import require

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

StorageOptions = Mapping[str, object] | None
Location = str | os.PathLike[str]

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")
ZARR_DOCUMENTS = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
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


def filesystem(
    location: Location, storage_options: StorageOptions = None
) -> tuple[AbstractFileSystem, str]:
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
        if "config_kwargs" in options:  # botocore writes into it, and fsspec would see new options
            options["config_kwargs"] = copy.deepcopy(options["config_kwargs"])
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

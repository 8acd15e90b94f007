"""Open Zarr groups and arrays, wherever they are. Zarr loads only then: a TIFF needs none."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal

from t2ff_dask.errors import DestinationError, InputError, SourceNotFoundError, T2ffError
from t2ff_dask.formats.storage._access import locate
from t2ff_dask.formats.storage._locations import (
    ZARR_MARKERS,
    Location,
    StorageOptions,
    absolute,
    is_url,
    is_web,
    redact,
)
from t2ff_dask.formats.storage._remote import open_file

if TYPE_CHECKING:
    import zarr
    from zarr.abc.store import Store as ZarrStore
    from zarr.types import AnyArray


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
) -> AnyArray:
    """Open the array at `path` in a store, to read."""
    import zarr

    location = absolute(location)
    with _metadata_errors(f"{location}/{path}".rstrip("/"), "array"):
        store, inside = open_store(location, storage_options)
        return zarr.open_array(store, path=f"{inside}/{path}".strip("/"), mode="r")


def open_store(
    location: str, storage_options: StorageOptions = None, read_only: bool = True
) -> tuple[ZarrStore, str]:
    """The Zarr store at `location`, and the path of its root node: zips often add a folder."""
    from t2ff_dask.formats.storage._zarr_stores import DiskStore, RemoteStore

    storage, path = locate(location, storage_options)
    if path.lower().endswith((".zip", ".ozx")) and storage.is_file(path):
        if not read_only:
            raise DestinationError(f"{redact(location)} is a zip file. Write to a folder instead.")
        return _open_zip(location, storage_options)
    if is_url(location):
        return RemoteStore(storage, path, read_only), ""
    return DiskStore(path, read_only=read_only), ""


def _open_zip(location: str, storage_options: StorageOptions) -> tuple[ZarrStore, str]:
    import zarr
    from zarr.core.sync import sync

    store: ZarrStore
    if is_url(location):
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from fsspec.implementations.zip import ZipFileSystem

        archive = ZipFileSystem(open_file(location, storage_options), skip_instance_cache=True)
        wrapped = AsyncFileSystemWrapper(archive, asynchronous=True)
        store, names = zarr.storage.FsspecStore(wrapped, True, ""), archive.zip.namelist()
    else:
        store = zipped = sync(zarr.storage.ZipStore.open(location, mode="r"))
        names = zipped._zf.namelist()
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

"""Storage as the rest of the package sees it: retried, and asked each thing once."""

import contextlib
import os
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar, cast

from t2ff_dask.formats.storage._backends import Backend, Disk, Entry, Service
from t2ff_dask.formats.storage._bucket import Bucket
from t2ff_dask.formats.storage._locations import (
    ZARR_DOCUMENTS,
    ZARR_MARKERS,
    Location,
    StorageOptions,
    absolute,
    filesystem,
    is_url,
)
from t2ff_dask.formats.storage._retry import ABSENT, retried
from t2ff_dask.formats.storage._web import Web

T = TypeVar("T")

_UNUSED_NAME = "t2ff-no-such-file"


@dataclass
class Probes:
    """What storage has answered while one source is being opened."""

    source: str
    answers: dict[Hashable, object] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)
    """Taken to be absent, on a server that calls absent files forbidden."""

    def warnings(self) -> list[str]:
        names = sorted({path.rpartition("/")[2] for path in self.hidden} - set(ZARR_DOCUMENTS))
        text = (
            "The server answers 403 Forbidden even for files that it does not have, so these "
            f"were taken not to exist: {', '.join(names)}."
        )
        return [text] if names else []


_probes: ContextVar[Probes | None] = ContextVar("probes", default=None)


@contextlib.contextmanager
def remembering(source: str, storage_options: StorageOptions) -> Iterator[Probes]:
    """Within this block nothing is written, so no question about a URL is asked twice."""
    storage, path = locate(source, storage_options)
    token = _probes.set(probes := Probes(path))
    try:
        storage.stat(path)  # below a file, nothing needs asking for
        yield probes
    finally:
        _probes.reset(token)


def locate(location: Location, storage_options: StorageOptions = None) -> tuple["Storage", str]:
    """The storage that holds `location`, and the path in it."""
    if not is_url(location):
        return Storage(Disk()), absolute(location).replace(os.sep, "/")
    fs, path = filesystem(location, storage_options)
    protocols = (fs.protocol,) if isinstance(fs.protocol, str) else fs.protocol
    kind = Web if "http" in protocols else Bucket if "s3" in protocols else Service
    return Storage(kind(fs)), path


@dataclass(frozen=True)
class Storage:
    """None, or nothing, means that storage said "absent". Any other failure is raised."""

    backend: Backend

    def stat(self, path: str) -> Entry | None:
        return self.once("stat", path, lambda: self._stat(path))

    def is_file(self, path: str) -> bool:
        if path.rpartition("/")[2] in ZARR_DOCUMENTS and self._answers() is not None:
            return self.read(path) is not None  # it is about to be read anyway
        entry = (
            self._object(self.backend, path)
            if isinstance(self.backend, Bucket)
            else self.stat(path)
        )
        return entry is not None and not entry.is_folder

    def _object(self, bucket: Bucket, path: str) -> Entry | None:
        if (self, "stat", path) in (self._answers() or {}):
            return self.stat(path)
        entry = self.once("object", path, lambda: self._ask(path, lambda: bucket.stat_object(path)))
        return entry and self.once("stat", path, lambda: entry)

    def read(self, path: str, start: int = 0, end: int | None = None) -> bytes | None:
        if end is not None and end <= start:
            return b""

        def read() -> bytes | None:
            with contextlib.suppress(IsADirectoryError):
                return self._ask(path, lambda: self.backend.read(path, start, end))
            return None

        is_document = not start and end is None and path.rpartition("/")[2] in ZARR_DOCUMENTS
        return self.once("read", path, read) if is_document else read()

    def listing(self, path: str) -> dict[str, bool]:
        found = self.once("list", path, lambda: self._ask(path, lambda: self.backend.listing(path)))
        return dict(found or {})

    def walk(self, path: str) -> dict[str, Entry]:
        return self._ask(path, lambda: self.backend.walk(path)) or {}

    def write(self, path: str, content: bytes) -> None:
        retried(self.backend.write, path, content)

    def delete(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            retried(self.backend.delete, path)

    def delete_file(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            retried(self.backend.delete_file, path)

    def once(self, question: str, path: str, ask: Callable[[], T]) -> T:
        """The answer that this question got earlier in a `remembering` block, or a new one."""
        if (answers := self._answers()) is None:
            return ask()
        if (key := (self, question, path)) not in answers:
            answers[key] = ask()
        return cast(T, answers[key])

    def _answers(self) -> dict[Hashable, object] | None:
        probes = _probes.get()
        return None if probes is None or isinstance(self.backend, Disk) else probes.answers

    def _stat(self, path: str) -> Entry | None:
        try:
            return self._ask(path, lambda: self.backend.stat(path))
        except PermissionError:
            # Web servers commonly forbid the index of a folder whose files they serve.
            if isinstance(self.backend, Web) and self._holds_zarr(path):
                return Entry(is_folder=True, may_hold_files=True)
            raise

    def _holds_zarr(self, path: str) -> bool:
        for marker in ZARR_MARKERS:
            with contextlib.suppress(PermissionError):
                if self.read(f"{path}/{marker}") is not None:
                    return True
        return False

    def _ask(self, path: str, request: Callable[[], T]) -> T | None:
        above = (self._answers() or {}).get((self, "stat", path.rpartition("/")[0]))
        if isinstance(above, Entry) and not above.may_hold_files:
            return None
        try:
            return retried(request)
        except ABSENT:
            return None
        except PermissionError:
            probes = _probes.get()
            if probes is None or not self._is_probe(path, probes) or not self._hides_absence(path):
                raise
            probes.hidden.add(path)
            return None

    def _is_probe(self, path: str, probes: Probes) -> bool:
        """A sidecar or Zarr metadata may well be absent; the source and its chunks may not."""
        is_inside = f"{path}/".startswith(f"{probes.source}/")
        is_optional = not is_inside or path.rpartition("/")[2] in ZARR_DOCUMENTS
        return is_optional and not isinstance(self.backend, Disk)

    def _hides_absence(self, path: str) -> bool:
        """A bucket that may not be listed answers 403 for a file that it does not have."""
        unused = f"{path.rpartition('/')[0]}/{_UNUSED_NAME}"

        def is_forbidden() -> bool:
            try:
                retried(self.backend.stat, unused)
            except (*ABSENT, PermissionError) as error:
                return isinstance(error, PermissionError)
            return False

        return self.once("forbidden", unused, is_forbidden)

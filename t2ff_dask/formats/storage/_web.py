"""A web server, asked through fsspec's session.

fsspec's own calls report every failure as a missing file, and take a whole file for a range.
"""

from __future__ import annotations

import errno
import http
import os
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from t2ff_dask.formats.storage._backends import Disk, Entry, Service, entry_of
from t2ff_dask.formats.storage._locations import redact
from t2ff_dask.formats.storage._retry import is_storage_error, missing
from t2ff_dask.formats.storage._scratch import scratch_folder

if TYPE_CHECKING:
    from aiohttp import ClientResponse

T = TypeVar("T")

MOST_SKIPPED = 2**23
"""Without ranges, a read this far into a file starts from its top; past it the file is copied."""
_PASSING = (408, 425, 429)
_PAST_THE_END = 416
_SILENCE = 120
_AS_STORED = {"Accept-Encoding": "identity"}


@dataclass(frozen=True)
class Web(Service):
    def stat(self, path: str) -> Entry:
        try:
            entry = self._ask("HEAD", path, _AS_STORED, _describe)
        except OSError as error:  # a signed URL, for one, holds for GET alone
            if error.errno not in (errno.EACCES, errno.ENOTSUP):
                raise
        else:
            if entry.size is not None:
                return entry
        return self._ask("GET", path, _AS_STORED, _describe)

    def read(self, path: str, start: int, end: int | None) -> bytes:
        if not start and end is None:
            return self._ask("GET", path, {}, lambda answer: answer.read())

        async def take(answer: ClientResponse) -> bytes | Entry:
            if answer.status == _PAST_THE_END:
                return b""
            if answer.status == http.HTTPStatus.PARTIAL_CONTENT:
                return await _part(answer, start, end)
            if end is not None and end > MOST_SKIPPED:
                entry = await _describe(answer)
                if entry.size is None or entry.size > MOST_SKIPPED:
                    return entry
            return (await _top(answer, end))[start:end]

        span = {"Range": f"bytes={start}-{'' if end is None else end - 1}"}
        found = self._ask("GET", path, _AS_STORED | span, take)
        return (
            Disk().read(self._copy(path, found), start, end) if isinstance(found, Entry) else found
        )

    def listing(self, path: str) -> dict[str, bool]:
        return {}

    def walk(self, path: str) -> dict[str, Entry]:
        return {path: self.stat(path)}

    def _copy(self, path: str, entry: Entry) -> str:
        if entry.version is None:
            raise OSError(
                errno.ENOTSUP,
                f"The server of {redact(path)} ignores range requests and does not date its "
                "files, so a large one cannot be read in parts. Download it first.",
            )

        def download(folder: str) -> None:
            async def save(answer: ClientResponse) -> None:
                with open(os.path.join(folder, "file"), "wb") as file:
                    async for piece in answer.content.iter_any():
                        file.write(piece)

            self._ask("GET", path, _AS_STORED, save)

        return os.path.join(scratch_folder((self, path, entry), download), "file")

    def _ask(
        self,
        method: str,
        path: str,
        headers: Mapping[str, str],
        take: Callable[[ClientResponse], Awaitable[T]],
    ) -> T:
        from aiohttp import ClientTimeout
        from fsspec.asyn import sync

        async def ask() -> T:
            session, settings = await self.fs.set_session(), dict(self.fs.kwargs)
            settings["headers"] = {**settings.get("headers", {}), **headers}
            if "timeout" not in self.fs.client_kwargs:  # by default a download may take 5 minutes
                settings.setdefault("timeout", ClientTimeout(sock_connect=30, sock_read=_SILENCE))
            async with session.request(method, self.fs.encode_url(path), **settings) as answer:
                if answer.status >= 400 and answer.status != _PAST_THE_END:
                    raise _refusal(answer, path)
                return await take(answer)

        try:
            result: T = sync(self.fs.loop, ask)
        except Exception as error:
            # aiohttp's errors do not pickle, and show the URL's signature.
            if type(error).__module__ == "builtins" or not _is_about_the_line(error):
                raise
            cause = redact(str(error)) or type(error).__name__
            raise ConnectionError(f"{redact(path)} could not be fetched: {cause}") from None
        return result


def _is_about_the_line(error: Exception) -> bool:
    return is_storage_error(error) or isinstance(error, TimeoutError)


def _refusal(answer: ClientResponse, path: str) -> OSError:
    status = answer.status
    text = f"The server answered {status} {answer.reason or ''}".rstrip()
    if status in (404, 410):
        return missing(path)
    if status in (401, 403):
        return PermissionError(errno.EACCES, text, redact(path))
    may_pass = status in _PASSING or (status >= 500 and status != 501)
    return OSError(errno.EIO if may_pass else errno.ENOTSUP, text, redact(path))


async def _describe(answer: ClientResponse) -> Entry:
    is_packed = answer.headers.get("Content-Encoding", "") not in ("", "identity")
    size = None if is_packed else answer.content_length
    marks = {name: answer.headers.get(name) for name in ("ETag", "Content-MD5", "Last-Modified")}
    is_page = any(kind in answer.content_type for kind in ("text/", "json", "xml", "directory"))
    return Entry(False, size, entry_of(marks).version, is_page or not size)


async def _part(answer: ClientResponse, start: int, end: int | None) -> bytes:
    sent = answer.headers.get("Content-Range", f"bytes {start}-")
    if not sent.removeprefix("bytes").lstrip(" =").startswith(f"{start}-"):
        raise OSError(errno.EIO, f"The server sent {sent} when asked for those from {start}")
    return (await answer.read())[: None if end is None else end - start]


async def _top(answer: ClientResponse, end: int | None) -> bytes:
    content = bytearray()
    async for piece in answer.content.iter_any():
        content += piece
        if end is not None and len(content) >= end:
            break
    return bytes(content)

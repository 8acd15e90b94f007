"""Open TIFF files, and turn the damage that tifffile would step over into errors."""

import logging
import os
import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import tifffile

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats._storage import filesystem, is_url, redact

MAX_PLANES = 2**22
_REMOTE_BLOCK = 2**18
_ASSUMED_MEMORY = 16 * 2**30


def damaged(location: str, cause: object) -> InputError:
    return InputError(
        f"{redact(location)} is truncated or corrupt: {cause}. Copy or export it again."
    )


def size_text(nbytes: float) -> str:
    return f"{nbytes / 2**30:,.1f} GiB" if nbytes >= 2**30 else f"{nbytes / 2**20:.0f} MiB"


def check_decodable(location: str, what: str, nbytes: int) -> None:
    """Refuse a part that can only be decoded whole and would take over half of the memory."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    except (AttributeError, ValueError, OSError):
        limit = _ASSUMED_MEMORY // 2
    if nbytes > limit:
        raise InputError(
            f"{redact(location)}: {what} needs {size_text(nbytes)} to decode; the limit is "
            f"{size_text(limit)}, half of this machine's memory. If the header is right, "
            "save the image as a tiled TIFF on a larger machine."
        )


def check_plane_count(location: str, planes: int) -> None:
    if planes > MAX_PLANES:
        raise InputError(
            f"{redact(location)} claims {planes:,} planes; the limit is {MAX_PLANES:,}. "
            "If the header is right, split the series."
        )


@contextmanager
def open_tiff(
    location: str, storage_options: Mapping[str, Any] | None
) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF. Whatever its parser trips over inside the block becomes an `InputError`."""
    fs, path = filesystem(location, storage_options)
    try:
        with ExitStack() as stack:
            if is_url(location):
                path = stack.enter_context(fs.open(path, "rb", block_size=_REMOTE_BLOCK))
            name = location.partition("?")[0].rpartition("/")[2] if is_url(location) else None
            yield stack.enter_context(tifffile.TiffFile(path, name=name))
    except FileNotFoundError as error:
        if isinstance(error, InputError):
            raise
        raise SourceNotFoundError(f"{redact(location)} does not exist. Check the path.") from error
    except Exception as error:
        if isinstance(error, OSError) or hasattr(error, "exit_status"):
            raise
        raise damaged(location, str(error) or type(error).__name__) from error


def check_page_chain(tiff: tifffile.TiffFile, location: str) -> None:
    """Refuse a file whose list of pages breaks off: it would read as a shorter stack."""
    count = len(tiff.pages)
    if not count:
        raise damaged(location, "its first page is missing")
    handle = tiff.filehandle
    position = tiff.pages.next_page_offset
    if position is None or tiff.is_ndpi or tiff.is_scanimage:  # these do not keep a plain list
        return
    handle.seek(position)
    link = handle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0]:
        raise damaged(location, f"the list of pages breaks off after page {count - 1}")


@contextmanager
def complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs in this thread, in place of printing it."""
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != thread or record.levelno < logging.WARNING:
            return True
        messages.append(record.getMessage().split("> ", 1)[-1])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield messages
    finally:
        logger.removeFilter(collect)

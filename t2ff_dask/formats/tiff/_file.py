"""Open TIFF files, and turn the damage that tifffile would step over into errors."""

import logging
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import tifffile

from t2ff_dask.errors import InputError, SourceNotFoundError, T2ffError
from t2ff_dask.formats.model import check_count
from t2ff_dask.formats.storage import (
    StorageOptions,
    Store,
    damaged,
    is_storage_error,
    is_url,
    open_file,
    redact,
)

_MAX_PAGES = 2**22
_OME_OPENING = re.compile(r"(<\?xml[^>]*>\s*)?(<!--[^>]*>\s*)?<OME\s")
# Tags that say how to read the pixels or hold their metadata. Others are often left dangling.
_NEEDED_TAGS = frozenset([*range(254, 271), *range(273, 285), *range(317, 340), 347, 50838, 50839])


def check_plane_count(location: str, planes: int) -> None:
    check_count(location, planes, "planes", _MAX_PAGES)


@contextmanager
def open_tiff(location: str, storage_options: StorageOptions) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF. Whatever its parser trips over inside the block becomes an `InputError`."""
    try:
        with ExitStack() as stack:
            file: str | BinaryIO = location  # by its path, tifffile finds the files beside it
            if is_url(location):
                file = stack.enter_context(open_file(location, storage_options))
            name = Store(location).name if is_url(location) else None
            yield stack.enter_context(tifffile.TiffFile(file, name=name))
    except FileNotFoundError as error:
        if isinstance(error, InputError):
            raise
        raise SourceNotFoundError(f"{redact(location)} does not exist. Check the path.") from error
    except Exception as error:
        if is_storage_error(error) or isinstance(error, T2ffError):
            raise
        raise damaged(location, str(error) or type(error).__name__) from error


def check_first_page(tiff: tifffile.TiffFile, location: str) -> None:
    """Refuse a file that has lost the tags that give its axes; these often lie at its end."""
    if not len(tiff.pages):
        raise damaged(location, "its first page is missing")
    page, layout, handle = tiff.pages.first, tiff.tiff, tiff.filehandle
    handle.seek(page.offset)
    [count] = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    entries = handle.read(count * layout.tagsize)
    for start in range(0, len(entries), layout.tagsize):
        [code] = struct.unpack_from(f"{tiff.byteorder}H", entries, start)
        if code in _NEEDED_TAGS and code not in page.tags:
            raise damaged(location, f"its tag {tifffile.TIFF.TAGS.get(code, code)} cannot be read")
    if not tiff.is_ome and _OME_OPENING.match(page.description):
        raise damaged(location, "its OME-XML breaks off")


def check_page_chain(tiff: tifffile.TiffFile, location: str) -> None:
    """Refuse a file whose list of pages breaks off: it would read as a shorter stack."""
    count = len(tiff.pages)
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

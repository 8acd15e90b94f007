"""What a storage failure means: absent, forbidden, lasting, or worth another try."""

import contextlib
import errno
import gzip
import random
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from t2ff_dask.errors import InputError, RunError, T2ffError
from t2ff_dask.formats.storage._locations import redact

T = TypeVar("T")

PAUSES = (0.2, 1.0, 3.0, 8.0)
ABSENT = (FileNotFoundError, NotADirectoryError)
_LASTING = (T2ffError, *ABSENT, PermissionError, IsADirectoryError)
_LASTING_CODES = (
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS),
    *(errno.ENAMETOOLONG, errno.ELOOP, errno.ENOTSUP),
)
_NETWORK_LIBRARIES = ("aiohttp", "aiobotocore", "botocore", "urllib3")
_GIVEN_UP = f"Tried {len(PAUSES) + 1} times."


def missing(location: str) -> FileNotFoundError:
    return FileNotFoundError(errno.ENOENT, "No such file", redact(location))


def forbidden(location: str, error: PermissionError) -> InputError:
    """Names the very file that was refused, which may lie beside or inside `location`."""
    name = redact(error.filename or location)
    cause = redact(error.strerror or str(error)).rstrip(".")
    return InputError(
        f"{name} cannot be read: permission denied ({cause}). Check your access to it."
    )


def is_storage_error(error: BaseException) -> bool:
    """Whether storage failed, which says nothing about the file's content."""
    if isinstance(error, gzip.BadGzipFile) or str(error) == "Invalid data stream":  # bz2
        return False
    return isinstance(error, OSError) or type(error).__module__.startswith(_NETWORK_LIBRARIES)


def _may_pass(error: Exception) -> bool:
    if isinstance(error, _LASTING) or getattr(error, "errno", None) in _LASTING_CODES:
        return False
    if _GIVEN_UP in getattr(error, "__notes__", ()):  # or nested retries would multiply
        return False
    return is_storage_error(error) and "Credentials" not in type(error).__name__


def retried(operation: Callable[..., T], *arguments: object) -> T:
    """Call `operation`, which must be safe to repeat."""
    pauses = iter(PAUSES)
    while True:
        try:
            return operation(*arguments)
        except Exception as error:
            if not _may_pass(error):
                raise
            if (pause := next(pauses, None)) is None:
                error.add_note(_GIVEN_UP)
                raise
        # Workers that were turned away together should not come back together.
        time.sleep(pause * random.SystemRandom().uniform(0.75, 1.25))


@contextlib.contextmanager
def storage_errors() -> Iterator[None]:
    """Turn a storage failure that did not pass into a message."""
    try:
        yield
    except Exception as error:
        if isinstance(error, T2ffError) or not is_storage_error(error):
            raise
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space" if is_full else "Put that right"
        raise RunError(
            f"Storage failed: {redact(str(error))}\n{remedy}, then run the same command again; "
            "finished blocks are kept."
        ) from error

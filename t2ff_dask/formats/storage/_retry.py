"""Try storage operations again when their failure may pass."""

import contextlib
import errno
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from t2ff_dask.errors import RunError, T2ffError
from t2ff_dask.formats.storage._locations import redact

T = TypeVar("T")

PAUSES = (0.2, 1.0, 3.0, 8.0)
_LASTING = (T2ffError, FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
_LASTING_CODES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG)
_NETWORK_LIBRARIES = ("aiohttp", "aiobotocore", "botocore", "urllib3")


def is_storage_error(error: BaseException) -> bool:
    return isinstance(error, OSError) or type(error).__module__.startswith(_NETWORK_LIBRARIES)


def _may_pass(error: Exception) -> bool:
    if isinstance(error, _LASTING) or getattr(error, "errno", None) in _LASTING_CODES:
        return False
    return is_storage_error(error) and "Credentials" not in type(error).__name__


def retried(operation: Callable[..., T], *arguments: object) -> T:
    """Call `operation`, which must be safe to repeat."""
    for pause in PAUSES:
        try:
            return operation(*arguments)
        except Exception as error:
            if not _may_pass(error):
                raise
        time.sleep(pause)
    return operation(*arguments)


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

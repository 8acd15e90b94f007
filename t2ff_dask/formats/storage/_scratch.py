"""Local copies of remote files, made once in a process and removed when it ends."""

import functools
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable

_COPIES_KEPT = 16
_copies: dict[Hashable, str] = {}
_lock = threading.RLock()


@functools.cache
def _home() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="t2ff-", ignore_cleanup_errors=True)


def scratch_folder(identity: Hashable, fill: Callable[[str], None]) -> str:
    """The folder that `fill` has filled for `identity`, which must change when the files do."""
    with _lock:
        if identity not in _copies or not os.path.isdir(_copies[identity]):
            os.makedirs(_home().name, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=_home().name) as draft:
                fill(draft)
                os.rename(draft, f"{draft}.whole")
            _copies[identity] = f"{draft}.whole"
        _copies[identity] = _copies.pop(identity)  # now the newest
        if len(_copies) > _COPIES_KEPT:  # or a batch would fill the disk
            shutil.rmtree(_copies.pop(next(iter(_copies))), ignore_errors=True)
        return _copies[identity]

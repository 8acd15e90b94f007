"""Process-wide settings, which only the command may make: a library does not own its process."""

import atexit
import contextlib
import ctypes
import gc
import os
import threading

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # The last garbage collection, and BLAS threads we never use, only delay a short command. The
    # collector itself must stay eager: a lazier one more than doubled a long run's memory.
    atexit.register(gc.freeze)
    _pause_collector()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # glibc would hand back, and fault in again, the buffers of every block.
    with contextlib.suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 2**26)
        mallopt(_M_MMAP_THRESHOLD, 2**24)


def _pause_collector() -> None:
    """The first second goes on imports, which make no garbage."""
    gc.disable()
    timer = threading.Timer(1, gc.enable)
    timer.daemon = True
    timer.start()

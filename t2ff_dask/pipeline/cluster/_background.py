"""Give a spare core work that only saves time, and that nobody waits for."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator

from t2ff_dask.pipeline.cluster._pool import Pool, Task, ThreadPool, room_for_processes
from t2ff_dask.support import usable_cores

_PROGRAM = "import gc, pickle, sys; gc.set_threshold(50_000); pickle.load(sys.stdin.buffer)()"


@contextlib.contextmanager
def in_background(task: Task[None] | None, pool: Pool) -> Iterator[None]:
    """Start `task` in another process, if there is room for one, and give it up on leaving."""
    with contextlib.ExitStack() as stack:
        if task and isinstance(pool, ThreadPool):
            with contextlib.suppress(OSError):
                if _may_start_process(pool):
                    stack.callback(_start(task, stack).kill)
        elif task and pool.slots() > 1 and not pool.is_remote:  # remote ones may share no cache
            stack.callback(pool.submit(task, threading.Event()).cancel)
        yield


def _may_start_process(pool: Pool) -> bool:
    # Inside QGIS or Fiji, the executable can be that program.
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    is_limited = pool.resources.memory_limit or pool.resources.threads == 1
    return is_python and not is_limited and room_for_processes(usable_cores() - 1) > 0


def _start(task: Task[None], stack: contextlib.ExitStack) -> subprocess.Popen[bytes]:
    """Not by `multiprocessing`, which would run the caller's script again."""
    with tempfile.TemporaryFile() as orders:
        pickle.dump(task, orders)
        orders.seek(0)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=orders,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
    return stack.enter_context(process)

"""Plain processes for whole small jobs, which are mostly Python and so would queue for the GIL."""

import functools
import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import TypeVar

from t2ff_dask.errors import RunError
from t2ff_dask.pipeline.cluster._local_cluster import deaf_children
from t2ff_dask.pipeline.cluster._pool import Pool, Task, ThreadPool
from t2ff_dask.pipeline.model import Resources

T = TypeVar("T")


@functools.cache
def worker_pool(block_size: int | None) -> Pool:
    """The one thread on which a worker process runs the tasks of its own jobs."""
    pool = ThreadPool(Resources(threads=1, block_size=block_size), 1)
    pool.stop = _stop
    return pool


_stop = threading.Event()


class ProcessPool(Pool):
    def __init__(self, resources: Resources, processes: int, prepare: Task[None]) -> None:
        """The processes start at once, and call `prepare` while this one does other work."""
        super().__init__(resources)
        context, self._processes = multiprocessing.get_context("spawn"), processes
        listening, self._lifeline = context.Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(processes, context, _begin, (listening,))
        with deaf_children():
            for _ in range(processes):
                self._executor.submit(prepare)

    def slots(self) -> int:
        return self._processes

    def submit(self, task: Task[T], abandoned: threading.Event) -> Future[T]:
        try:
            with deaf_children():  # a process may start only now
                return self._executor.submit(task)
        except BrokenProcessPool as error:
            raise _died() from error

    def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        except BrokenProcessPool as error:
            raise _died() from error

    def settle(self, futures: set[Future[T]]) -> None:
        if futures:
            self._lifeline.close()
        super().settle(futures)

    def close(self) -> None:
        super().close()
        self._lifeline.close()
        self._executor.shutdown(cancel_futures=True)


def _died() -> RunError:
    return RunError(
        "A worker process died, most likely for lack of memory. Run the same command again, "
        "with --memory-limit; finished files are kept."
    )


def _begin(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, args=(lifeline,), daemon=True).start()


def _follow_parent(lifeline: Connection) -> None:
    """Stop between blocks when the line closes, and never outlive a parent that was killed."""
    lifeline.poll(None)
    _stop.set()
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

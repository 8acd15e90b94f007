"""Choose where to run, and run on dask.distributed."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import TYPE_CHECKING, TypeVar, cast

from t2ff_dask.errors import OptionError, RunError, T2ffError
from t2ff_dask.formats.storage import redact
from t2ff_dask.pipeline.cluster._local_cluster import local_client
from t2ff_dask.pipeline.cluster._pool import Pool, Task, ThreadPool, budget_of
from t2ff_dask.pipeline.model import Resources
from t2ff_dask.pipeline.plan import MIB, PROCESS_BYTES, Budget
from t2ff_dask.support import __version__, cgroup_memory, require, usable_cores

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Notify = Callable[[str], None]
Outcome = tuple[str, object]
"""What a worker sends back: "result", "error" or "version", and that thing."""

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 1.0
_THREAD_BYTES = 160 * MIB


@contextlib.contextmanager
def lazy_pool(resources: Resources, notify: Notify) -> Iterator[Callable[[], Pool]]:
    """Gives a function that starts the workers when first called. A given client is left open."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def get_pool() -> Pool:
            return stack.enter_context(contextlib.closing(_make_pool(resources, notify, stack)))

        yield get_pool


def local_budget(resources: Resources) -> Budget:
    """The budget of a run on this machine, without starting its workers."""
    if resources.workers:
        slots, processes = resources.workers * (resources.threads or 1), resources.workers
    else:
        slots, processes = resources.threads or _usual_threads(resources.memory_limit), 0
    return budget_of(resources, slots, processes)


def _usual_threads(memory_limit: int | None) -> int:
    threads = usable_cores()
    for limit in filter(None, (memory_limit, cgroup_memory())):
        threads = min(threads, (limit - PROCESS_BYTES) // _THREAD_BYTES)
    return max(threads, 1)


def _make_pool(resources: Resources, notify: Notify, stack: contextlib.ExitStack) -> Pool:
    if resources.scheduler:
        return ClusterPool(resources, stack.enter_context(_connect(resources.scheduler)), notify)
    if resources.workers and importlib.util.find_spec("distributed"):
        client = stack.enter_context(local_client(resources.workers, resources.threads or 1))
        return ClusterPool(resources, client, notify)
    if resources.workers:
        notify('Using threads, as worker processes need the "cluster" extra (dask.distributed).')
    elif not resources.threads and (given := resources.client or _active_client()):
        return ClusterPool(resources, cast("Client", given), notify)
    return ThreadPool(resources, local_budget(resources).slots)


def _active_client() -> Client | None:
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            return distributed.default_client()
    return None


def _connect(scheduler: str) -> Client:
    distributed = require("distributed", "cluster", "Running on a scheduler")
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise OptionError(
            f"scheduler={scheduler!r} is neither a scheduler file nor an address. "
            "Give a file that exists, or an address such as tcp://host:8786."
        )
    where = {"scheduler_file" if is_file else "address": scheduler}
    try:
        return distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise OptionError(
            f"No dask scheduler answers at {redact(scheduler)} ({error}). "
            "Check the address and that `dask scheduler` is running."
        ) from error


def _make_runner() -> Callable[[str, bytes], Outcome]:
    """A nested function travels as code, so it also runs where this package is missing."""

    def run_t2ff_task(expected: str, task: bytes) -> Outcome:
        import pickle

        try:
            from t2ff_dask._version import __version__ as found
        except ImportError:
            found = "no"
        if found != expected:
            return "version", found
        try:
            return "result", pickle.loads(task)()
        except Exception as error:
            return "error", error

    return run_t2ff_task


class ClusterPool(Pool):
    """Workers of a dask.distributed client. Tasks go out as bytes the scheduler never opens."""

    def __init__(self, resources: Resources, client: Client, notify: Notify) -> None:
        super().__init__(resources)
        if not hasattr(client, "get_executor"):
            raise OptionError(
                f"client={client!r} is no dask.distributed Client. Pass one, or None."
            )
        self.is_remote = not resources.workers
        self._client, self._notify = client, notify
        self._executor = client.get_executor(pure=False)
        self._runner = _make_runner()
        self._threads: dict[str, int] | None = None
        self._counted = 0.0

    def _workers(self) -> dict[str, int]:
        if self._threads is None or time.monotonic() - self._counted > _RECOUNT_SECONDS:
            had_workers = self._threads != {}
            try:
                self._threads = self._client.nthreads()
            except Exception as error:
                raise _lost_cluster(error) from error
            self._counted = time.monotonic()
            if had_workers and not self._threads:
                self._notify("Waiting for a worker to join the scheduler.")
        return self._threads or {}

    def slots(self) -> int:
        return sum(self._workers().values())

    def budget(self) -> Budget:
        slots, processes = max(self.slots(), 1), max(len(self._workers()), 1)
        return budget_of(self.resources, slots, processes, self.is_remote)

    def submit(self, task: Task[T], abandoned: threading.Event) -> Future[T]:
        return self._executor.submit(self._runner, __version__, pickle.dumps(task))

    def result(self, future: Future[T]) -> T:
        try:
            outcome = cast(Outcome, future.result())
        except (Exception, CancelledError) as error:
            raise _lost_cluster(error) from error
        return cast(T, _unwrap("A worker", *outcome))

    def settle(self, futures: set[Future[T]]) -> None:
        # A task that has begun runs on, and writes what a resumed run would write too.
        for future in futures:
            future.cancel()

    def check_workers(self, check: Task[None]) -> None:
        if not self.is_remote:
            return
        if not self._workers():
            with _taking_part("A worker"):
                self.run(check)  # an adaptive cluster starts workers only for a task that waits
        task = pickle.dumps(check)
        outcomes = self._client.run(self._runner, __version__, task, on_error="ignore")
        for address, outcome in outcomes.items():
            with _taking_part(f"Worker {address}"):
                _unwrap(f"Worker {address}", *outcome)


@contextlib.contextmanager
def _taking_part(worker: str) -> Iterator[None]:
    try:
        yield
    except (OptionError, RunError):
        raise
    except (T2ffError, OSError, ImportError) as error:
        raise OptionError(
            f"{worker} cannot take part: {error}\nUse paths or URLs that every worker reaches, "
            "and the same packages on each."
        ) from error


def _unwrap(worker: str, kind: str, value: object) -> object:
    if kind == "version":
        raise OptionError(
            f"{worker} has {value} t2ff-dask, but this is {__version__}. "
            "Install the same version on every worker."
        )
    if kind == "error":
        raise cast(Exception, value)
    return value


def _lost_cluster(error: BaseException) -> RunError:
    if type(error).__name__ == "KilledWorker":
        return RunError(
            "Several workers died on the same region, most likely for lack of memory. "
            "Give them more, or run again with a memory limit; finished blocks are kept."
        )
    return RunError(
        f"The scheduler was lost ({type(error).__name__}). Run the same command again to resume."
    )

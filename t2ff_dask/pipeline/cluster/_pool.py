"""Run a stream of tasks with a bounded number in flight, on threads or on a cluster."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

from t2ff_dask.pipeline.model import Resources
from t2ff_dask.pipeline.plan import Budget
from t2ff_dask.support import cgroup_memory

T = TypeVar("T")
Task = Callable[[], T]

_IN_FLIGHT_PER_SLOT = 2
_POLL_SECONDS = 0.25
_PROCESS_BYTES, _MOST_PROCESSES = 400 * 2**20, 16
_running = threading.local()


class Stopped(BaseException):
    """Unwinds work that nobody waits for any more."""


def check_stop() -> None:
    """Let a task on a thread end between two blocks once its run has been given up."""
    if any(event.is_set() for event in getattr(_running, "stops", ())):
        raise Stopped


def budget_of(resources: Resources, slots: int, processes: int, is_remote: bool = False) -> Budget:
    system_limit = None if is_remote else cgroup_memory()
    return Budget(slots, processes, resources.memory_limit, resources.block_size, system_limit)


def room_for_processes(slots: int) -> int:
    """How many may run beside this one."""
    limit = cgroup_memory()
    return min(slots, _MOST_PROCESSES, slots if limit is None else limit // _PROCESS_BYTES - 1)


class Pool:
    """Workers that several jobs can share."""

    is_remote = False
    """The workers were started by someone else, and may not see what this process sees."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.stop = threading.Event()
        self.warmed: set[object] = set()
        """The kinds of job whose kernels are known to be compiled."""

    def slots(self) -> int:
        """How many tasks can run at this moment."""
        raise NotImplementedError

    def budget(self) -> Budget:
        raise NotImplementedError

    def submit(self, task: Task[T], abandoned: threading.Event) -> Future[T]:
        raise NotImplementedError

    def result(self, future: Future[T]) -> T:
        return future.result()

    def check_workers(self, check: Task[None]) -> None:
        """Run `check` on each worker that may differ from this process."""

    def settle(self, futures: set[Future[T]]) -> None:
        """Withdraw tasks that have not begun, and let the others finish their writes."""
        wait([future for future in futures if not future.cancel()])

    def close(self) -> None:
        self.stop.set()

    def run(self, task: Task[T]) -> T:
        (result,) = self.map([task])
        return result

    def map(self, tasks: Iterable[Task[T]]) -> Iterator[T]:
        """Results as they finish. Tasks are drawn only as slots free up, so any number will do."""
        waiting, abandoned = iter(tasks), threading.Event()
        in_flight: set[Future[T]] = set()
        try:
            while not self.stop.is_set():
                room = _IN_FLIGHT_PER_SLOT * max(self.slots(), 1) - len(in_flight)
                for task in itertools.islice(waiting, max(room, 0)):
                    in_flight.add(self.submit(task, abandoned))
                if not in_flight:
                    return
                done, in_flight = wait(in_flight, _POLL_SECONDS, FIRST_COMPLETED)
                yield from map(self.result, done)
            raise Stopped
        finally:
            abandoned.set()
            self.settle(in_flight)

    def map_in_order(self, tasks: Iterable[Task[T]]) -> list[T]:
        numbered = dict(self.map(_Numbered(*pair) for pair in enumerate(tasks)))
        return [numbered[number] for number in range(len(numbered))]


class _Numbered(Generic[T]):
    def __init__(self, number: int, task: Task[T]) -> None:
        self.number, self.task = number, task

    def __call__(self) -> tuple[int, T]:
        return self.number, self.task()


class ThreadPool(Pool):
    """Threads of this process. The kernels and the codecs release the GIL."""

    def __init__(self, resources: Resources, threads: int) -> None:
        super().__init__(resources)
        self._threads = threads
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix="t2ff")

    def slots(self) -> int:
        return self._threads

    def budget(self) -> Budget:
        return budget_of(self.resources, self._threads, 0)

    def submit(self, task: Task[T], abandoned: threading.Event) -> Future[T]:
        def run() -> T:
            _running.stops = (self.stop, abandoned)
            check_stop()
            return task()

        return self._executor.submit(run)

    def close(self) -> None:
        super().close()
        self._executor.shutdown(cancel_futures=True)

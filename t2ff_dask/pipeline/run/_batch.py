"""Many sources into one folder, on one pool of workers."""

import contextlib
import importlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial

from t2ff_dask.errors import DestinationError, SourceNotFoundError, T2ffError
from t2ff_dask.formats import is_tiff_name
from t2ff_dask.formats.storage import Store, absolute, redact
from t2ff_dask.pipeline.cluster import (
    Pool,
    ProcessPool,
    ThreadPool,
    room_for_processes,
    worker_pool,
)
from t2ff_dask.pipeline.model import Report, Request
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import check_apart, read_provenance
from t2ff_dask.pipeline.run._job import run_job
from t2ff_dask.pipeline.run._names import destinations, expand
from t2ff_dask.support import imports_frozen

Pair = tuple[str, Store]

_MOST_JOBS_AT_ONCE = 16
_SMALL_BYTES = 16 * 2**20
_FILES_PER_PROCESS = 12  # starting one costs about as much
_FEWEST_APART = 2 * _FILES_PER_PROCESS


@dataclass(frozen=True)
class Outcome:
    source: str
    dest: str
    report: Report | None = None
    error: str | None = None

    def to_dict(self) -> dict[str, object]:
        if self.report:
            return self.report.to_dict()
        return {"source": self.source, "dest": self.dest, "status": "failed", "error": self.error}


class _Notes(Progress):
    """Passes one job's notes on under its name."""

    def __init__(self, name: str, note: Callable[[str], None]) -> None:
        self._name, self._note = name, note

    def note(self, text: str) -> None:
        self._note(f"{self._name}: {text}")


@dataclass(frozen=True)
class _Item:
    source: str
    dest: Store
    request: Request
    dest_is_a_source: bool

    @property
    def is_small(self) -> bool:
        return os.path.isfile(self.source) and os.path.getsize(self.source) <= _SMALL_BYTES

    def attempt(
        self, pool: Pool, note: Callable[[str], None], warn: Callable[[str], None]
    ) -> Outcome:
        name, dest = redact(self.source), self.dest
        try:
            if self.dest_is_a_source:
                raise DestinationError(f"{dest} is one of the sources. Choose another folder.")
            report = run_job(
                self.source,
                dest.location,
                self.request,
                lambda: pool,
                _Notes(name, note),
                lambda warning: warn(f"{name}: {warning}"),
            )
        except Exception as error:  # whatever is wrong with one file, the rest go on
            reason = str(error) if isinstance(error, T2ffError) else repr(error)
            note(f"{name} failed: {reason}")
            return Outcome(name, str(dest), error=reason)
        return Outcome(name, str(dest), report)


def pair_up(patterns: Sequence[str], folder: Store, suffix: str, request: Request) -> list[Pair]:
    """Each source with its destination."""
    is_store = any(folder.exists(name) for name in ("zarr.json", ".zgroup", ".zarray"))
    is_named_image = is_tiff_name(folder.location) or folder.location.lower().endswith(".zarr")
    if is_store or is_named_image or folder.is_file():
        raise DestinationError(
            f"{folder} names one image, but several sources need a folder for their outputs. "
            "End the command with one, or add --stack to read a pattern as one stack."
        )
    found = patterns if request.selection.stack else expand(patterns, request.storage_options)
    by_place = {absolute(source): source for source in found}
    # A pattern may match what an earlier run of this batch wrote.
    inside = folder.location.rstrip("/") + "/"
    sources = [
        source
        for place, source in by_place.items()
        if place != folder.location
        and (source in patterns or not place.startswith(inside) or not _is_output(place, request))
    ]
    if not sources:
        raise SourceNotFoundError(f"Only outputs in {folder} match. Check the pattern.")
    for source in filter(os.path.isdir, sources):
        check_apart(absolute(source), f"{inside}output")
    return list(zip(sources, destinations(sources, folder, suffix), strict=True))


def _is_output(location: str, request: Request) -> bool:
    try:
        return read_provenance(Store(location, request.dest_storage_options)) is not None
    except T2ffError:
        return False


def run_batch(
    pairs: list[Pair],
    request: Request,
    pool: Pool,
    progress: Progress,
    warn: Callable[[str], None] = lambda warning: None,
) -> list[Outcome]:
    """Small files go whole to a process each. The others share the pool, several at once."""
    progress.begin("Files", len(pairs))
    places = {os.path.realpath(absolute(source)) for source, _ in pairs}
    jobs = [_Item(*pair, request, os.path.realpath(pair[1].location) in places) for pair in pairs]
    # The first runs here in any case, so that only one process compiles.
    small = [number for number, job in enumerate(jobs) if number and job.is_small]
    with contextlib.ExitStack() as stack:
        processes = _processes_for(len(small), pool, stack)
        apart = set(small if processes else ())
        shared = {number: job for number, job in enumerate(jobs) if number not in apart}
        outcomes = _on_shared_pool(shared, pool, progress, warn)
        # Two threads draw from it, which a generator would not allow.
        waiting = iter([(number, jobs[number]) for number in sorted(apart)])
        if isinstance(processes, ProcessPool):
            stack.enter_context(_lending_a_hand(waiting, outcomes, pool, progress, warn))
        tasks = (partial(_in_worker, *pair) for pair in waiting)
        for number, outcome, notes, warned in processes.map(tasks) if processes else ():
            outcomes[number] = outcome
            for note in notes:
                progress.note(note)
            for warning in warned:
                warn(warning)
            progress.advance(1)
    return [outcomes[number] for number in range(len(jobs))]


def _processes_for(files: int, pool: Pool, stack: contextlib.ExitStack) -> Pool | None:
    """None where they would not repay their start, or would go past the limits given."""
    resources = pool.resources
    if files < _FEWEST_APART or pool.is_remote or resources.memory_limit or resources.threads:
        return None
    if not isinstance(pool, ThreadPool):
        return pool
    count = room_for_processes(min(pool.slots(), files // _FILES_PER_PROCESS) - 1)
    if count < 1:
        return None
    return stack.enter_context(contextlib.closing(ProcessPool(resources, count, _prepare_worker)))


@contextlib.contextmanager
def _lending_a_hand(
    waiting: Iterator[tuple[int, _Item]],
    outcomes: dict[int, Outcome],
    pool: Pool,
    progress: Progress,
    warn: Callable[[str], None],
) -> Iterator[None]:
    """This process has paid for its start already, so it takes files too."""

    def work() -> None:
        for number, job in waiting:
            outcomes[number] = job.attempt(pool, progress.note, warn)
            progress.advance(1)
            if pool.stop.is_set():
                return

    with ThreadPoolExecutor(1) as driver:
        try:
            working = driver.submit(work)
            yield
            working.result()
        except BaseException:
            pool.stop.set()
            raise


def _on_shared_pool(
    jobs: dict[int, _Item], pool: Pool, progress: Progress, warn: Callable[[str], None]
) -> dict[int, Outcome]:
    with ThreadPoolExecutor(min(pool.slots() + 1, _MOST_JOBS_AT_ONCE)) as drivers:
        try:
            futures = {
                number: drivers.submit(job.attempt, pool, progress.note, warn)
                for number, job in jobs.items()
            }
            for _ in as_completed(futures.values()):
                progress.advance(1)
        except BaseException:
            pool.stop.set()
            drivers.shutdown(cancel_futures=True)
            raise
    return {number: future.result() for number, future in futures.items()}


def _prepare_worker() -> None:
    with imports_frozen():
        importlib.import_module("t2ff_dask.filter._block")


def _in_worker(number: int, job: _Item) -> tuple[int, Outcome, list[str], list[str]]:
    """Returns its notes and warnings too, for the caller to show."""
    notes: list[str] = []
    warned: list[str] = []
    pool = worker_pool(job.request.resources.block_size)
    with warnings.catch_warnings(record=True) as caught:
        outcome = job.attempt(pool, notes.append, warned.append)
    return number, outcome, notes, [*warned, *(str(each.message) for each in caught)]

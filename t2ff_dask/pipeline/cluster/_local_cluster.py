"""Worker processes on this machine, for the length of one command."""

import contextlib
import importlib
import logging
import os
import signal
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from t2ff_dask.errors import RunError
from t2ff_dask.support import imports_frozen

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

_WORKER_MODULES = (
    "filter._block",
    "filter.survey._survey",
    "pipeline.run._overlap",
    "pipeline.run._stages",
)
_NO_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextlib.contextmanager
def local_client(workers: int, threads: int) -> Iterator["Client"]:
    import dask
    import distributed

    with contextlib.ExitStack() as stack:
        environment = _worker_environment(threads)
        stack.enter_context(_restored(environment))
        settings = _NO_MONITORING | {"distributed.nanny.pre-spawn-environ": environment}
        stack.enter_context(dask.config.set(settings))
        with deaf_children():
            cluster = stack.enter_context(_start(workers, threads))
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        # Side by side now, rather than one worker after the other on its first task.
        client.run(_import_everything)
        yield client


def _start(workers: int, threads: int) -> "LocalCluster":
    import distributed

    try:
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise RunError(
            f"Worker processes did not start ({error}). In a script, call process() under "
            '`if __name__ == "__main__":`, or use threads.'
        ) from error


def _worker_environment(threads: int) -> dict[str, int]:
    return {
        # Dask's 64 KiB makes malloc hand back, and fault in again, the buffers of every tile.
        "MALLOC_TRIM_THRESHOLD_": 2**25,
        "MALLOC_MMAP_THRESHOLD_": 2**24,
        "MALLOC_ARENA_MAX": 2,
        # Libraries would otherwise start a thread per core in every worker.
        "ZARR_THREADING__MAX_WORKERS": threads,
        "OMP_NUM_THREADS": 1,
        "OPENBLAS_NUM_THREADS": 1,
    }


@contextlib.contextmanager
def _restored(names: dict[str, int]) -> Iterator[None]:
    """Nannies hand variables to their workers by setting them in this process."""
    before = {name: os.environ.get(name) for name in (*names, "PYTHONHASHSEED")}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})


@contextlib.contextmanager
def deaf_children() -> Iterator[None]:
    """Ctrl-C reaches workers too. They inherit this mask, and leave stopping them to us."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _import_everything() -> None:
    with imports_frozen():
        for name in _WORKER_MODULES:
            importlib.import_module(f"t2ff_dask.{name}")
        importlib.import_module("dask.array.overlap")

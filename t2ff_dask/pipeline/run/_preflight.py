"""Checks and preparations that come before the destination is touched."""

import threading
import uuid
from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from t2ff_dask.errors import DestinationError, InputError
from t2ff_dask.filter.model import Findings, Options, Settings
from t2ff_dask.formats.model import Image, Source
from t2ff_dask.formats.storage import PARTIAL, Store
from t2ff_dask.pipeline.cluster import Pool, Task
from t2ff_dask.pipeline.plan import (
    compile_kernels,
    findings_in,
    layout_of,
    read_box,
    settle_image,
)
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import LOCK, Lock

T = TypeVar("T")

_compiling = threading.Lock()


def check_workers(source: Source, lock: Lock, pool: Pool) -> None:
    pool.check_workers(partial(_reach, source.images[0], lock.store, lock.token))


def _reach(image: Image, store: Store, token: str) -> None:
    read_box(image, (slice(0, 1),) * len(image.pixels.shape))
    if (store.read_json(LOCK) or {}).get("token") != token:
        raise DestinationError(f"it does not see the same {store} as the client.")
    probe = f".t2ff-probe.{uuid.uuid4().hex}{PARTIAL}"
    store.write(probe, b"")
    store.delete(probe)


def survey(source: Source, options: Options, pool: Pool, progress: Progress) -> list[Settings]:
    return _sampled(
        [partial(settle_image, each, options) for each in source.images], pool, progress
    )


def refuse_masks(source: Source, settled: list[Settings], name: str) -> None:
    """Among other images a mask is copied, but a source of masks alone is a mistake."""
    if all(settings.two_valued for settings in settled):
        raise InputError(
            f"{name} has only two values, so it is a mask, and masks are never interpolated. "
            "Filter the intensity image it was made from."
        )


def warm_kernels(source: Source, options: Options, pool: Pool, progress: Progress) -> None:
    """Compile on one worker, so that the others find the kernels in the disk cache."""
    layouts = {image.pixels.dtype: layout_of(image, options) for image in source.images}
    with _compiling:
        for dtype, layout in layouts.items():
            if (dtype, options) not in pool.warmed:
                task = partial(compile_kernels, Settings(options, layout, ()))
                _announced(task, f"the filter for {dtype.name}", pool, progress)
                pool.warmed.add((dtype, options))


def sample_faults(
    pairs: Sequence[tuple[Image, Settings]], pool: Pool, progress: Progress
) -> list[list[Findings]]:
    return _sampled([partial(findings_in, *pair) for pair in pairs], pool, progress)


def _sampled(tasks: Sequence[Task[T]], pool: Pool, progress: Progress) -> list[T]:
    """The first task goes alone, as it may have to compile."""
    first = _announced(tasks[0], "the detector", pool, progress)
    return [first, *pool.map_in_order(tasks[1:])]


def _announced(task: Task[T], what: str, pool: Pool, progress: Progress) -> T:
    """Run `task`, saying so first if it has to compile."""
    if results := pool.run(partial(_unless_compiling, task)):
        return results[0]
    progress.note(f"Compiling {what}. Later runs reuse it.")
    return pool.run(task)


def _unless_compiling(task: Task[T]) -> list[T]:
    from t2ff_dask.filter.kernel import all_cached

    results: list[T] = []
    all_cached(lambda: results.append(task()))
    return results

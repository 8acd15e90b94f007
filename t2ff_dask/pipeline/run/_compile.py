"""Compile once for all workers, which find the kernels in the disk cache, and tell the user."""

import threading
from functools import partial
from typing import TypeVar

from t2ff_dask import filter as filters
from t2ff_dask.filter.model import Options, Settings
from t2ff_dask.formats.model import Source
from t2ff_dask.pipeline.cluster import Pool, Task, in_background
from t2ff_dask.pipeline.plan import layout_of
from t2ff_dask.pipeline.progress import Progress

T = TypeVar("T")

_compiling = threading.Lock()


def warm_kernels(source: Source, options: Options, pool: Pool, progress: Progress) -> None:
    layouts = {image.pixels.dtype: layout_of(image, options) for image in source.images}
    with _compiling:
        for dtype, layout in layouts.items():
            if (dtype, options) not in pool.warmed:
                settings, what = Settings(options, layout, ()), f"the filter for {dtype.name}"
                ahead = partial(_backwards, settings)
                announced(partial(_forwards, settings), what, pool, progress, ahead)
                pool.warmed.add((dtype, options))


def announced(
    task: Task[T], what: str, pool: Pool, progress: Progress, ahead: Task[None] | None
) -> T:
    """Run `task`. If it has to compile, say so, and let a spare core begin on `ahead`."""
    if results := pool.run(partial(_unless_compiling, task)):
        return results[0]
    progress.note(f"Compiling {what}. Later runs reuse it.")
    with in_background(ahead, pool):
        return pool.run(task)


# These import Numba where they run: the client of a cluster does without.
def _unless_compiling(task: Task[T]) -> list[T]:
    from t2ff_dask.filter.kernel import all_cached

    results: list[T] = []
    all_cached(lambda: results.append(task()))
    return results


def _forwards(settings: Settings) -> None:
    filters.warm_up(settings)


def _backwards(settings: Settings) -> None:
    filters.warm_up_backwards(settings)


def search_backwards() -> None:
    from t2ff_dask.filter.detect.outliers import Search

    Search.warm_up_backwards()

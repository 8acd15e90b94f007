"""Checks and preparations that come before the destination is touched."""

import threading
import uuid
from functools import partial

from t2ff_dask.errors import DestinationError, InputError
from t2ff_dask.filter._options import Options
from t2ff_dask.filter._settings import Settings
from t2ff_dask.formats._model import Image, Source
from t2ff_dask.pipeline._lock import LOCK, Lock
from t2ff_dask.pipeline._pool import Pool
from t2ff_dask.pipeline._progress import Progress
from t2ff_dask.pipeline._store import PARTIAL, Store
from t2ff_dask.pipeline._survey import compile_kernels, needs_compiling, read_box, settle_image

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


def survey(source: Source, options: Options, pool: Pool) -> list[Settings]:
    return pool.map_in_order(partial(settle_image, image, options) for image in source.images)


def refuse_masks(source: Source, settled: list[Settings], name: str) -> None:
    """Among other images a mask is copied, but a source of masks alone is a mistake."""
    if all(settings.two_valued for settings in settled):
        raise InputError(
            f"{name} has only two values, so it is a mask, and masks are never interpolated. "
            "Filter the intensity image it was made from."
        )


def warm_kernels(settled: list[Settings], pool: Pool, progress: Progress) -> None:
    """Compile on one worker, so that the others find the kernels in the disk cache."""
    with _compiling:
        for dtype, settings in {each.layout.dtype: each for each in settled}.items():
            if (dtype, settings.options) in pool.warmed:
                continue
            if pool.run(partial(needs_compiling, settings)):
                progress.note(f"Compiling the filter for {dtype.name}. Later runs reuse it.")
                pool.run(partial(compile_kernels, settings))
            pool.warmed.add((dtype, settings.options))

"""Checks and preparations that come before the destination is touched."""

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
    findings_in,
    read_box,
    settle_image,
)
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import LOCK, Lock
from t2ff_dask.pipeline.run._compile import announced, search_backwards

T = TypeVar("T")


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


def sample_faults(
    pairs: Sequence[tuple[Image, Settings]], pool: Pool, progress: Progress
) -> list[list[Findings]]:
    return _sampled(
        [partial(findings_in, *pair) for pair in pairs], pool, progress, search_backwards
    )


def _sampled(
    tasks: Sequence[Task[T]], pool: Pool, progress: Progress, ahead: Task[None] | None = None
) -> list[T]:
    """The first task goes alone, as it may have to compile."""
    first = announced(tasks[0], "the detector", pool, progress, ahead)
    return [first, *pool.map_in_order(tasks[1:])]

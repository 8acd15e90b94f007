"""Many sources into one folder, on one pool of workers."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass

from t2ff_dask.errors import DestinationError, SourceNotFoundError, T2ffError
from t2ff_dask.formats import is_tiff_name
from t2ff_dask.formats.storage import Store, absolute, redact
from t2ff_dask.pipeline.cluster import Pool
from t2ff_dask.pipeline.model import Report, Request
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import check_apart, read_provenance
from t2ff_dask.pipeline.run._job import run_job
from t2ff_dask.pipeline.run._names import destinations, expand

_MOST_JOBS_AT_ONCE = 16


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

    def __init__(self, name: str, progress: Progress) -> None:
        self._name, self._progress = name, progress

    def note(self, text: str) -> None:
        self._progress.note(f"{self._name}: {text}")


def pair_up(
    patterns: Sequence[str], folder: Store, suffix: str, request: Request
) -> list[tuple[str, Store]]:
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
    pairs: list[tuple[str, Store]],
    request: Request,
    pool: Pool,
    progress: Progress,
    warn: Callable[[str], None] = lambda warning: None,
) -> list[Outcome]:
    """Several jobs go at once, so that small files keep every worker busy too."""
    places = {os.path.realpath(absolute(source)) for source, _ in pairs}

    def attempt(source: str, dest: Store) -> Outcome:
        name = redact(source)
        try:
            if os.path.realpath(dest.location) in places:
                raise DestinationError(f"{dest} is one of the sources. Choose another folder.")
            report = run_job(
                source,
                dest.location,
                request,
                lambda: pool,
                _Notes(name, progress),
                lambda warning: warn(f"{name}: {warning}"),
            )
        except Exception as error:  # whatever is wrong with one file, the rest go on
            reason = str(error) if isinstance(error, T2ffError) else repr(error)
            progress.note(f"{name} failed: {reason}")
            return Outcome(name, str(dest), error=reason)
        return Outcome(name, str(dest), report)

    progress.begin("Files", len(pairs))
    with ThreadPoolExecutor(min(pool.slots() + 1, _MOST_JOBS_AT_ONCE)) as drivers:
        try:
            futures = [drivers.submit(attempt, *pair) for pair in pairs]
            for _ in as_completed(futures):
                progress.advance(1)
        except BaseException:
            pool.stop.set()
            drivers.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]

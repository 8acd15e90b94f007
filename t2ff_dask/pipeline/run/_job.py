"""One source to one destination: check, settle, lay out, fill, seal."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import replace

from t2ff_dask.errors import DestinationExistsError, InputError, OptionError, T2ffError
from t2ff_dask.filter.model import Settings
from t2ff_dask.formats import check_output, create_output, open_source
from t2ff_dask.formats.model import Source, Target
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.formats.storage import Store, redact, retried, storage_errors
from t2ff_dask.pipeline.cluster import Pool, ThreadPool
from t2ff_dask.pipeline.model import Provenance, Report, Request, Verification
from t2ff_dask.pipeline.plan import (
    Outline,
    geometry_of,
    in_source_order,
    make_plan,
    with_room_for_channels,
)
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import (
    CLAIM,
    LOCK,
    Ledger,
    Lock,
    Mender,
    check_apart,
    check_name,
    check_tiff_replaceable,
    clear,
    deliver,
    earlier_run,
    finished_tiff,
    give_up,
    is_complete,
    is_tiff,
    mask_file,
    new_provenance,
    read_provenance,
    settings_obstacle,
    staging_store,
    taken_up,
    verify,
    version_obstacle,
    with_block_records,
    write_manifest,
    write_provenance,
)
from t2ff_dask.pipeline.run import _compile, _preflight, _stages, _summary
from t2ff_dask.support import counted

Location = str | os.PathLike[str]


def run_job(
    source: Location,
    dest: Location,
    request: Request,
    pool: Callable[[], Pool],
    progress: Progress,
    warn: Callable[[str], None] = lambda warning: None,
) -> Report:
    """`pool` is only called when there is work, so a refusal starts no workers.

    `warn` hears each of the report's warnings once: those about the source before any work.
    """
    started = time.monotonic()
    if not os.fspath(dest):
        raise OptionError("DEST is empty. Give a path such as clean.zarr.")
    with storage_errors():
        job = _Job(
            os.fspath(source), Store.at(dest, request.dest_storage_options), request, progress
        )
        for warning in job.source.warnings:
            warn(warning)
        provenance, done_before = job.run(pool)
    report = _summary.make_report(provenance, job.dest, time.monotonic() - started, done_before)
    later = [warning for warning in report.warnings if warning not in job.source.warnings]
    for warning in later:
        warn(warning)
    return replace(report, warnings=(*job.source.warnings, *later))


def _describe_groups(settled: list[Settings]) -> str:
    guided = sum(len(group.numbers) for settings in settled for group in settings.groups)
    if not guided:
        return "The sample shows no related channels, so each is repaired alone."
    total = sum(len(settings.channels) for settings in settled)
    return f"{guided:,} of {counted(total, 'channel')} are related, and guide each other."


class _Job:
    def __init__(self, location: str, dest: Store, request: Request, progress: Progress) -> None:
        self.location, self.dest, self.request, self.progress = location, dest, request, progress
        self.source = self._open_source()
        self.request = request = with_room_for_channels(request, self.source.images)
        self.store = staging_store(dest) if is_tiff(dest) else dest
        self.files = [dest] if is_tiff(dest) else []
        if self.files and request.output.save_mask:
            self.files.append(mask_file(dest))
        for written in (*self.files, self.store):
            for read in (self.source.location, *self.source.parts):
                check_apart(read, written.location, request.storage_options)
        check_name(dest)
        self.geometries = [geometry_of(image, request) for image in self.source.images]
        losses = check_output(self.source, dest.location, request.output)
        self.source = replace(self.source, warnings=(*self.source.warnings, *losses))
        self.fresh = new_provenance(self._as_recorded(), request)
        self.verification: Verification | None = None

    def _as_recorded(self) -> Source:
        """The source under its former fingerprint, if that is what the output knows it by."""
        former = None if self.request.overwrite else self.source.former_fingerprint
        recorded = read_provenance(self.dest) if former else None
        if former and recorded and recorded.get("source", {}).get("fingerprint") == former:
            return replace(self.source, fingerprint=former)
        return self.source

    def _open_source(self) -> Source:
        return open_source(self.location, self.request.selection, self.request.storage_options)

    def run(self, get_pool: Callable[[], Pool]) -> tuple[Provenance, int | None]:
        """The final provenance, and how many blocks were there already (None: all)."""
        finished = self._finished(get_pool)
        if finished is not None:
            self._tidy(finished)
            return finished, None
        for note in self.source.notes:
            self.progress.note(note)
        with Lock(self.store).held() as self.lock:
            self.pool = get_pool()
            provenance, works = self._prepare()
            _stages.filter_images(works, self.pool, self.progress, self.lock.check)
            _stages.build_pyramids(works, self.pool, self.progress, self.lock.check)
            provenance = self._seal(provenance, works)
        self._tidy(provenance)
        return provenance, sum(int(work.done_before.sum()) for work in works)

    def _earlier_run(self) -> Provenance | None:
        return earlier_run(self.store, self.fresh, self.request.overwrite)

    def _resumable(self, old: Provenance | None, settled: list[Settings]) -> Provenance | None:
        """`old`, if new blocks would match its own. Without `settled`, only its version counts."""
        if old is None:
            return None
        obstacle = version_obstacle(old, self.request.options)
        if settled and not obstacle:
            obstacle = settings_obstacle(old, self.source.images, settled)
        if obstacle:
            give_up(self.store, old, obstacle, self.request.overwrite)
        return None if obstacle else old

    def _finished(self, get_pool: Callable[[], Pool]) -> Provenance | None:
        """The provenance, if nothing is left to do. Refuses a destination that is taken."""
        if not self.files:
            old = self._earlier_run()
        else:
            old = finished_tiff(self.dest, self.fresh, self.request.overwrite)
            if old is None:
                staged = self._earlier_run()
                self._check_mask_file(is_ours=staged is not None)
                self._resumable(staged, [])
        if old is None or not is_complete(old):
            self._resumable(old, [])
            return None
        if self.request.mend:
            self.verification = verify(self.dest, old, get_pool(), self.progress)
            return old if self.verification.ok else None
        return old

    def _check_mask_file(self, is_ours: bool) -> None:
        for mask in self.files[1:]:
            exists = check_tiff_replaceable(mask)
            if exists and not (is_ours or self.request.overwrite):
                raise DestinationExistsError(
                    f"{mask} exists, and the mask would replace it. "
                    "Choose another DEST, or add --overwrite (overwrite=True)."
                )

    def _prepare(self) -> tuple[Provenance, list[_stages.ImageWork]]:
        """Everything that can refuse the job comes before the first change to the store."""
        self.progress.begin("Sampling")
        _preflight.check_workers(self.source, self.lock, self.pool)
        old = self._resumable(self._earlier_run(), [])  # again, now under the lock
        for geometry in self.geometries if old is None else ():
            make_plan(geometry, self.pool.budget())
        _compile.warm_kernels(self.source, self.request.options, self.pool, self.progress)
        settled = _preflight.survey(self.source, self.request.options, self.pool, self.progress)
        _preflight.refuse_masks(self.source, settled, redact(self.location))
        old = self._resumable(old, settled)
        if self.request.options.cross_channel and any(each.channels[1:] for each in settled):
            self.progress.note(_describe_groups(settled))
        provenance = self._lay_out(settled) if old is None else self._reopen(old)
        works = []
        for image, settings, entry in zip(
            self.source.images, settled, provenance["images"], strict=True
        ):
            outline = Outline.from_dict(entry)
            geometry = geometry_of(image, self.request, outline.cell)
            plan = make_plan(geometry, self.pool.budget(), outline.block)
            ledger = Ledger(self.store, entry["path"], provenance["job"])
            works.append(_stages.ImageWork(image, settings, outline, plan, ledger))
        if done := sum(int(work.done_before.sum()) for work in works):
            total = sum(len(work.done_before) for work in works)
            self.progress.note(f"Resuming: {done:,} of {counted(total, 'block')} are done.")
        return provenance, works

    def _create_output(self) -> list[Target]:
        output, options = self.request.output, self.store.options
        if self.files and output.codec == "auto":
            output = replace(output, codec="lz4")  # the store is read back at once, and removed
        return retried(create_output, self.source, self.store.location, output, options)

    def _lay_out(self, settled: list[Settings]) -> Provenance:
        self.progress.begin("Writing metadata")
        provenance = self.fresh | {"replaced_existing": self.request.overwrite}
        clear(self.store, provenance)
        entries = []
        for image, settings, target in zip(
            self.source.images, settled, self._create_output(), strict=True
        ):
            layout = settings.layout
            cell = in_source_order(
                OutputArray(self.store, target.path).cell, target, len(layout.shape)
            )
            plan = make_plan(geometry_of(image, self.request, cell), self.pool.budget())
            outline = Outline(
                target, layout.shape, layout.image_axes, settings.halo, cell, plan.block
            )
            entries.append(_summary.image_entry(image, settings, outline))
        provenance["images"] = entries
        write_manifest(self.store, provenance, self.pool)
        write_provenance(self.store, provenance)
        return provenance

    def _reopen(self, old: Provenance) -> Provenance:
        self.store.sweep()
        if not self.request.mend:
            return taken_up(old, self.fresh)
        found = None if self.files else self.verification
        mender = Mender(self.store, self.pool, self.progress, self._create_output)
        return taken_up(mender.reopen(old, found), self.fresh)

    def _seal(self, provenance: Provenance, works: list[_stages.ImageWork]) -> Provenance:
        provenance = _summary.completed(provenance, works, self.pool, self.progress)
        provenance["warnings"] = [*self.source.warnings, *provenance["warnings"]]
        if self._open_source().fingerprint != self.source.fingerprint:
            raise InputError(
                f"{redact(self.location)} changed while it was read, so {self.store} stays "
                "incomplete. Once the source is final, run again with --overwrite."
            )
        self.lock.check()
        if not self.files:
            if not isinstance(self.pool, ThreadPool):  # a worker may have died in a write
                _stages.sweep_arrays(works)
            write_provenance(self.store, provenance)
            return provenance
        self.progress.begin("Writing the TIFF file")
        provenance = with_block_records(provenance, self.store)
        deliver(self.source, self.store, self.dest, provenance)
        return provenance

    def _tidy(self, provenance: Provenance) -> None:
        """Remove a TIFF's staging store, and a lock that a kill at the very end left behind."""
        if not self.store.exists("" if self.files else LOCK):
            return
        with contextlib.suppress(T2ffError, OSError), Lock(self.store).held():
            if self.files:
                earlier_run(self.store, self.fresh, overwrite=False)
                clear(self.store, provenance)
                self.store.delete(CLAIM)
        if self.files and self.store.is_local:
            with contextlib.suppress(OSError):
                os.rmdir(self.store.location)

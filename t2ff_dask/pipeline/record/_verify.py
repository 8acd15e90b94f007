"""Compare an output with the checksums that were taken when it was written."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from t2ff_dask.errors import InputError, RunError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.formats.storage import (
    StorageOptions,
    Store,
    is_storage_error,
    retried,
    storage_errors,
)
from t2ff_dask.pipeline.cluster import Pool, check_stop
from t2ff_dask.pipeline.model import Problem, Provenance, Verification
from t2ff_dask.pipeline.plan import Box, Grid, Outline, describe_box
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record._cells import (
    cells_in,
    checksum,
    checksums,
    combined,
    level_blocks,
)
from t2ff_dask.pipeline.record._ledger import Ledger
from t2ff_dask.pipeline.record._manifest import check_manifest
from t2ff_dask.pipeline.record._provenance import is_complete, is_tiff
from t2ff_dask.pipeline.record._tiff_dest import locate, mask_file
from t2ff_dask.support import counted

_BLOCKS_PER_TASK = 8
_NO_RECORD = "unfinished"


def verify_location(
    dest: str | os.PathLike[str],
    storage_options: StorageOptions,
    pool: Callable[[], Pool],
    progress: Progress,
) -> Verification:
    try:
        store, provenance = locate(dest, storage_options)
    except InputError:
        store = Store.at(dest, storage_options)
        if not (is_tiff(store) and store.is_file() and _is_unreadable(store)):
            raise
        name = store.name
        problem = Problem("unreadable", name, f"{name} is unreadable; only --overwrite redoes it")
        return Verification(str(store), True, 0, (problem,))
    with storage_errors():
        return verify(store, provenance, pool(), progress)


def _is_unreadable(file: Store) -> bool:
    try:
        open_source(file.location, storage_options=file.options)
    except InputError:
        return True
    return False


def verify(store: Store, provenance: Provenance, pool: Pool, progress: Progress) -> Verification:
    problems: list[Problem] = []
    checks: list[_Check] = []
    if is_tiff(store):
        checks += _tiff_checks(store, provenance)
    elif provenance["images"]:
        problems += check_manifest(store, provenance, pool)
        checks += _zarr_checks(store, provenance, problems)
    total = sum(len(check.blocks) for check in checks)
    progress.begin("Verifying", total)
    unfinished: dict[str, int] = {}
    for count, found in pool.map(task for check in checks for task in _tasks(check)):
        progress.advance(count)
        for problem in found:
            if problem.kind == _NO_RECORD:
                unfinished[problem.path] = unfinished.get(problem.path, 0) + 1
            else:
                problems.append(problem)
    problems.sort(key=lambda problem: (problem.array or "", problem.block or 0, problem.path))
    problems += [
        Problem(_NO_RECORD, path, f"{path} has no record of {counted(count, 'block')}", path)
        for path, count in sorted(unfinished.items())
    ]
    return Verification(str(store), is_complete(provenance), total, tuple(problems))


@dataclass(frozen=True)
class _ArrayCheck:
    """An image with its mask, or a pyramid level, in a Zarr store."""

    ledger: Ledger
    blocks: Grid
    outline: Outline | None = None

    def run(self, numbers: range) -> Iterator[Problem]:
        path = self.ledger.path
        mask_path = self.outline and self.outline.target.mask_path
        arrays = [OutputArray(self.ledger.store, each) for each in (path, mask_path) if each]
        for number in numbers:
            check_stop()
            record, box = self.ledger.read(number), self.blocks.box(number)
            if record is None:
                yield Problem(_NO_RECORD, path, "")
                continue
            box = self.outline.stored_box(box) if self.outline else box
            both = record["checksums"], record.get("mask_checksums", [])
            for array, recorded in zip(arrays, both, strict=False):
                cells = list(cells_in(box, array.cell))
                digests = iter(recorded)
                for cell in cells:
                    if kind := self._fault(array, cell, next(digests, None)):
                        key = array.key_of(cell)
                        message = f"{key} is {kind} (pixels {describe_box(cell)})"
                        yield Problem(kind, key, message, path, number)

    def _fault(self, array: OutputArray, cell: Box, digest: str | None) -> str | None:
        if not self.ledger.store.is_file(array.key_of(cell)):
            return "missing"
        try:
            return None if retried(_read_checksum, array, cell) == digest else "altered"
        except _Undecodable:
            return "unreadable"


class _Undecodable(Exception):
    pass


def _read_checksum(array: OutputArray, cell: Box) -> str:
    try:
        return checksum(np.asarray(array.in_zarr[cell]))
    except Exception as error:
        if is_storage_error(error):  # codecs raise all other kinds of errors
            raise
        raise _Undecodable from error


@dataclass(frozen=True)
class _TiffCheck:
    """An image or a mask in a TIFF file."""

    file: Store
    path: str
    outline: Outline
    digests: list[str]

    @property
    def blocks(self) -> Grid:
        return self.outline.blocks

    def run(self, numbers: range) -> Iterator[Problem]:
        from t2ff_dask.formats import open_result  # loads xarray, which no job needs

        name, image = self.file.name, None
        for number in numbers:
            check_stop()
            box = self.blocks.box(number)
            try:
                if image is None:
                    image = open_result(self.file.location, self.path, self.file.options)
                pixels = np.asarray(image[box].compute(scheduler="synchronous"))
            except (InputError, OSError) as error:
                if not (self.file.is_local or isinstance(error, InputError | FileNotFoundError)):
                    raise  # the line failed, not the file
                kind = "missing" if isinstance(error, FileNotFoundError) else "unreadable"
            else:
                found = checksums(self.outline.stored(pixels), self.outline.stored_cell)
                if combined(found) == self.digests[number]:
                    continue
                kind = "altered"
            message = f"{name} is {kind} (pixels {describe_box(box)})"
            yield Problem(kind, name, message, self.path, number)


_Check = _ArrayCheck | _TiffCheck


def _tasks(check: _Check) -> Iterator[partial[tuple[int, list[Problem]]]]:
    numbers = range(len(check.blocks))
    for first in numbers[::_BLOCKS_PER_TASK]:
        yield partial(_run_check, check, numbers[first : first + _BLOCKS_PER_TASK])


def _run_check(check: _Check, numbers: range) -> tuple[int, list[Problem]]:
    return len(numbers), list(check.run(numbers))


def _zarr_checks(store: Store, provenance: Provenance, problems: list[Problem]) -> list[_Check]:
    def opened(path: str) -> OutputArray | None:
        try:
            store.array(path)
            return OutputArray(store, path)
        except (RunError, FileNotFoundError, ValueError, KeyError, TypeError):
            problems.append(Problem("unreadable", path, f"the array {path} cannot be opened"))
            return None

    checks: list[_Check] = []
    for outline in map(Outline.from_dict, provenance["images"]):
        target, job = outline.target, provenance["job"]
        if all(opened(path) is not None for path in (target.path, target.mask_path) if path):
            checks.append(_ArrayCheck(Ledger(store, target.path, job), outline.blocks, outline))
        for level in target.levels:
            if (array := opened(level.path)) is not None:
                checks.append(
                    _ArrayCheck(Ledger(store, level.path, job), level_blocks(array, level))
                )
    return checks


def _tiff_checks(file: Store, provenance: Provenance) -> Iterator[_Check]:
    for entry in provenance["images"]:
        outline = Outline.from_dict(entry)
        yield _TiffCheck(file, entry["path"], outline, entry["checksums"])
        if entry["mask_path"]:
            yield _TiffCheck(mask_file(file), entry["mask_path"], outline, entry["mask_checksums"])

"""Turn a damaged output into an unfinished one, which a run then resumes."""

from collections.abc import Callable
from dataclasses import dataclass

from t2ff_dask.formats.storage import Store
from t2ff_dask.pipeline.cluster import Pool
from t2ff_dask.pipeline.model import Problem, Provenance, Verification
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record._ledger import Ledger
from t2ff_dask.pipeline.record._manifest import read_manifest, write_manifest
from t2ff_dask.pipeline.record._provenance import claim, is_complete, write_provenance
from t2ff_dask.pipeline.record._resume import is_from_another_version
from t2ff_dask.pipeline.record._verify import verify


@dataclass(frozen=True)
class Mender:
    store: Store
    pool: Pool
    progress: Progress
    create_output: Callable[[], object]

    def reopen(self, old: Provenance, found: Verification | None) -> Provenance:
        """Copy damaged files again and strike damaged blocks from the record."""
        provenance = old | {"status": "running", "replaced_existing": False}
        problems = self._problems(old) if found is None else found.problems
        # The claim marks the store unfinished before its first record goes.
        claim(self.store, provenance)
        if files := {problem.path for problem in problems if problem.array is None}:
            self._restore(files, provenance)
            problems = self._problems(old)  # arrays that would not open have not been checked
        for problem in problems:
            if problem.array is not None and problem.block is not None:
                Ledger(self.store, problem.array, old["job"]).forget(problem.block)
        if not is_complete(old):
            self._forget_pyramids(old)
        write_provenance(self.store, provenance)
        return provenance

    def _problems(self, provenance: Provenance) -> tuple[Problem, ...]:
        return verify(self.store, provenance, self.pool, self.progress).problems

    def _restore(self, files: set[str], provenance: Provenance) -> None:
        manifest = read_manifest(self.store, provenance)
        for key in files & set(manifest or ()):
            self.store.delete(key)
        self.create_output()
        if manifest is None or is_from_another_version(provenance):  # its metadata may differ
            write_manifest(self.store, provenance, self.pool)

    def _forget_pyramids(self, provenance: Provenance) -> None:
        """In an unfinished output, levels may have been made from blocks already damaged."""
        for entry in provenance["images"]:
            for level in entry["levels"]:
                Ledger(self.store, level["path"], provenance["job"]).clear()

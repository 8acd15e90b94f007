"""Run, try out and check a job from file to file."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from typing import Unpack

from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.keywords import (
    Client,
    InspectKeywords,
    Location,
    ProcessKeywords,
    ProgressChoice,
    WorkerKeywords,
)
from t2ff_dask.pipeline import cluster, model, record, run
from t2ff_dask.pipeline.model import Inspection, Report, Verification
from t2ff_dask.pipeline.progress import make_progress


def process(
    source: Location,
    dest: Location,
    *,
    client: Client | None = None,
    overwrite: bool = False,
    progress: ProgressChoice = None,
    **options: Unpack[ProcessKeywords],
) -> Report:
    """Denoise a file or store of any size. Call it again to resume after an interruption.

    Parameters
    ----------
    source, dest : path or URL
        `dest` is a Zarr store, or a TIFF file if it ends in ``.tif``.
    client : distributed.Client, optional
        By default the active client if there is one, and otherwise local threads.
    overwrite : bool
        Replace a Zarr store or TIFF file at `dest`, once the job has been validated.
    progress : bool or callable, optional
        Shown by default in notebooks only. A callable gets ``(stage, done, total)``.
    **options
        Those of `denoise`, and the command line's other flags as keywords:
        `series`, `variables`, `channels`, `stack` choose the input;
        `chunks`, `shards`, `codec`, `zarr_format`, `ome_version`, `save_mask` shape the output;
        `workers`, `threads`, `scheduler`, `memory_limit`, `block_size` say how to run;
        `mend` redoes what `verify` finds damaged;
        `storage_options` and `dest_storage_options` go to fsspec.
    """
    check_locations(source=source, dest=dest)
    request = model.Request.from_keywords(client=client, overwrite=overwrite, **options)
    with (
        contextlib.closing(make_progress(progress)) as shown,
        cluster.lazy_pool(request.resources, shown.note) as pool,
    ):
        return run.run_job(source, dest, request, pool, shown, _warn_caller)


def _warn_caller(warning: str) -> None:
    warnings.warn(warning, T2ffWarning, stacklevel=4)  # past run_job and process


def inspect(
    source: Location, *, progress: ProgressChoice = None, **options: Unpack[InspectKeywords]
) -> Inspection:
    """Say what `source` is, how noisy a sample of it is, how it would run, and with what command.

    Takes the options of `process`. Nothing is written.
    """
    check_locations(source=source)
    with contextlib.closing(make_progress(progress)) as shown:
        return run.inspect_source(os.fspath(source), dict(options), shown)


def verify(
    dest: Location,
    *,
    client: Client | None = None,
    progress: ProgressChoice = None,
    storage_options: Mapping[str, object] | None = None,
    **resources: Unpack[WorkerKeywords],
) -> Verification:
    """Check that `dest` is complete and that every chunk still has its checksum.

    The result is true if so, and otherwise lists its `problems`; ``process(..., mend=True)`` redoes
    the damaged blocks. `client`, `workers`, `threads` and `scheduler` are as for `process`.
    """
    where = model.Request.from_keywords(client=client, **resources).resources
    with (
        contextlib.closing(make_progress(progress)) as shown,
        cluster.lazy_pool(where, shown.note) as pool,
    ):
        return record.verify_location(dest, storage_options, pool, shown)


def check_locations(**locations: object) -> None:
    for name, value in locations.items():
        if not isinstance(value, str | os.PathLike):
            raise OptionError(
                f"{name} is a {type(value).__name__}, not a path or URL. "
                "For an array in memory, use denoise(image)."
            )

"""`t2ff denoise`, for one source or for a batch."""

import contextlib
import os
import warnings

from t2ff_dask.cli import _show
from t2ff_dask.errors import OptionError
from t2ff_dask.formats.storage import Store, storage_errors
from t2ff_dask.pipeline.cluster import lazy_pool, local_budget
from t2ff_dask.pipeline.model import Request
from t2ff_dask.pipeline.progress import TerminalProgress
from t2ff_dask.pipeline.run import is_pattern, pair_up, run_batch, run_job

_SUFFIXES = (".zarr", ".ome.zarr", ".tif", ".tiff", ".ome.tif", ".ome.tiff")


def run_denoise(
    sources: list[str], dest: str, suffix: str | None, options: dict[str, object], as_json: bool
) -> int:
    """Returns the exit status."""
    request = Request.from_keywords(**options)
    # Writers silence these, but a temporary filter does not hold across the threads of a batch.
    warnings.filterwarnings("ignore", "Object at .* is not recognized|Consolidated metadata")
    if request.resources.threads:  # codecs have threads of their own
        import zarr

        zarr.config.set({"threading.max_workers": local_budget(request.resources).slots})
    if suffix is not None or _is_batch(sources, dest, request):
        return _run_many(sources, dest, _checked_suffix(suffix or ".zarr"), request, as_json)
    with (
        contextlib.closing(TerminalProgress()) as progress,
        lazy_pool(request.resources, progress.note) as pool,
    ):
        report = run_job(sources[0], dest, request, pool, progress, _show.warn)
    _show.as_json(report.to_dict()) if as_json else _show.report(report)
    return 0


def _is_batch(sources: list[str], dest: str, request: Request) -> bool:
    """A final slash asks for a batch even when the shell's pattern matched a single file."""
    names_folder = dest.endswith(("/", os.sep)) and not dest.rstrip("/\\").endswith(_SUFFIXES)
    return (
        len(sources) > 1 or names_folder or (is_pattern(sources[0]) and not request.selection.stack)
    )


def _checked_suffix(suffix: str) -> str:
    dotted = "." + suffix.removeprefix(".")
    if dotted not in _SUFFIXES:
        raise OptionError(f"--suffix {suffix} is not known. Use one of: {', '.join(_SUFFIXES)}.")
    return dotted


def _run_many(sources: list[str], folder: str, suffix: str, request: Request, as_json: bool) -> int:
    with storage_errors():
        pairs = pair_up(sources, Store.at(folder, request.dest_storage_options), suffix, request)
    with (
        contextlib.closing(TerminalProgress()) as progress,
        lazy_pool(request.resources, progress.note) as pool,
    ):
        outcomes = run_batch(pairs, request, pool(), progress, _show.warn)
    failed = sum(outcome.report is None for outcome in outcomes)
    if as_json:
        _show.as_json({"failed": failed, "results": [outcome.to_dict() for outcome in outcomes]})
    else:
        _show.batch(outcomes)
    return 1 if failed else 0

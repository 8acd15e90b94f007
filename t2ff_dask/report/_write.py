"""Find an output's source, build its page and save it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from t2ff_dask.api import FinishedJob
from t2ff_dask.errors import DestinationError, DestinationExistsError, InputError, T2ffWarning
from t2ff_dask.keywords import Location
from t2ff_dask.report._page import build_page


def write_report(
    dest: Location,
    output: Location | None = None,
    *,
    source: Location | None = None,
    storage_options: Mapping[str, object] | None = None,
) -> Path:
    """Write one self-contained HTML page about a finished output, and return its path.

    Parameters
    ----------
    dest : path or URL
        The Zarr store or TIFF file that `process` wrote.
    output : path, optional
        The page. By default `dest` with ".html" added; in the working folder if `dest` is a URL.
    source : path or URL, optional
        Where the source is now, if it has moved. Without its source the page is still written,
        with a warning, but shows no "before".
    storage_options : mapping, optional
        Passed to fsspec for URLs.
    """
    job = FinishedJob(dest, storage_options)
    name = Path(str(job.store)).name
    default = f"{job.store.location}.html" if job.store.is_local else f"{name}.html"
    path = Path(default if output is None else output)
    _check_output(path, job, source)
    original, doubt = job.find_source(source)
    problems = [] if doubt is None else [_explained(doubt, is_shown=original is not None)]
    try:
        page = build_page(name, job.provenance, job.images(original), problems)
    except InputError as error:
        if original is None:
            raise
        problems = [_explained(f"can no longer be read ({error})", is_shown=False)]
        page = build_page(name, job.provenance, job.images(None), problems)
    _save(path, page)
    for problem in problems:
        warnings.warn(problem, T2ffWarning, stacklevel=2)
    return path


def _explained(doubt: str, is_shown: bool) -> str:
    if is_shown:
        return f'"Before" {doubt}. Copying a file can cause that, and so can editing it.'
    return f'The source {doubt}, so there is no "before". If you have it, add --source PATH.'


def _check_output(path: Path, job: FinishedJob, source: Location | None) -> None:
    if path.is_dir():
        raise DestinationError(f"{path} is a folder. Name the page, such as report.html.")
    target = path.resolve()
    if target.exists() and target.suffix.lower() not in (".html", ".htm"):
        raise DestinationExistsError(f"{path} exists and is not an HTML page. Choose another name.")
    if job.source_holds(path, source):
        raise DestinationError(
            f"{path} lies in the source, which is never written to. Choose another place."
        )


def _save(path: Path, page: str) -> None:
    partial = path.with_name(f".t2ff-report-{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(page, encoding="utf-8")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise DestinationError(
            f"{path} cannot be written: {error.strerror}. Choose another place with --output."
        ) from error

"""Find an output's source, build its page and save it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from t2ff_dask.errors import (
    DestinationError,
    DestinationExistsError,
    IncompleteOutputError,
    InputError,
    T2ffError,
    T2ffWarning,
)
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Source
from t2ff_dask.formats.storage import Store, is_url, redact
from t2ff_dask.pipeline.model import Request
from t2ff_dask.pipeline.record import Provenance, is_complete, locate
from t2ff_dask.report._page import build_page
from t2ff_dask.report._result import Result

Location = str | os.PathLike[str]


def write_report(
    dest: Location,
    output: Location | None = None,
    *,
    source: Location | None = None,
    storage_options: Mapping[str, Any] | None = None,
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
    store, provenance = locate(dest, storage_options)
    if not is_complete(provenance):
        raise IncompleteOutputError(
            f"{store} is not finished. Repeat its `t2ff denoise` command, then ask for the report."
        )
    name = Path(str(store)).name
    default = f"{store.location}.html" if store.is_local else f"{name}.html"
    path = Path(default if output is None else output)
    _check_output(path, [provenance["source"]["location"], *filter(None, [source])])
    original, problems = _find_source(provenance, source, storage_options)
    try:
        page = build_page(name, provenance, _results(store, provenance, original), problems)
    except InputError as error:
        if original is None:
            raise
        problems = [_without_source(f"can no longer be read ({error})")]
        page = build_page(name, provenance, _results(store, provenance, None), problems)
    _save(path, page)
    for problem in problems:
        warnings.warn(problem, T2ffWarning, stacklevel=2)
    return path


def _results(store: Store, provenance: Provenance, source: Source | None) -> list[Result]:
    return [
        Result(store, number, entry, source.images[number].pixels if source else None)
        for number, entry in enumerate(provenance["images"])
    ]


def _find_source(
    provenance: Provenance, given: Location | None, storage_options: Mapping[str, Any] | None
) -> tuple[Source | None, list[str]]:
    """The source if it can be trusted to show "before", and what to tell the reader."""
    recorded = provenance["source"]
    selection = Request.from_keywords(**recorded["selection"]).selection
    try:
        source = open_source(given or recorded["location"], selection, storage_options)
    except (T2ffError, OSError) as error:
        if given:
            raise
        gone = isinstance(error, FileNotFoundError)
        return None, [_without_source("has moved" if gone else f"cannot be opened ({error})")]
    found = [(list(image.pixels.shape), image.pixels.dtype.name) for image in source.images]
    fits = found == [(e["shape"], np.dtype(e["dtype"]).name) for e in provenance["images"]]
    if fits and source.fingerprint == recorded["fingerprint"]:
        return source, []
    if not given:
        return None, [_without_source("has changed since the run")]
    if not fits:
        raise InputError(
            f"{redact(source.location)} is not this output's source: its shape or dtype differs. "
            f"Give the file that was at {recorded['location']}."
        )
    return source, [
        f'"Before" comes from {redact(source.location)}, whose fingerprint is not the recorded '
        "one. Copying a file can cause that, and so can editing it."
    ]


def _without_source(reason: str) -> str:
    return f'The source {reason}, so there is no "before". If you have it, add --source PATH.'


def _check_output(path: Path, sources: list[Any]) -> None:
    if path.is_dir():
        raise DestinationError(f"{path} is a folder. Name the page, such as report.html.")
    target = path.resolve()
    if target.exists() and target.suffix.lower() not in (".html", ".htm"):
        raise DestinationExistsError(f"{path} exists and is not an HTML page. Choose another name.")
    for source in map(os.fspath, sources):
        if not is_url(source) and target.is_relative_to(Path(source).resolve()):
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

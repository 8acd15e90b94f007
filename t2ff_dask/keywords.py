"""The keywords that the functions share, as types. `docs/api.md` describes each keyword.

Editors complete them and type checkers refuse a typo. They also type a set of options to reuse:

>>> options: FilterKeywords = {"detect": "outliers", "polarity": "bright"}
"""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Literal, Protocol, TypedDict

from t2ff_dask.support import LazyModule

if TYPE_CHECKING:
    import numpy.typing as npt
else:
    npt = LazyModule("numpy.typing")

Location = str | os.PathLike[str]
"""A path or URL."""
Method = Literal["paper", "standard", "best"]
Detect = Literal["extremes", "outliers", "cosmic-rays", "auto"]
Polarity = Literal["both", "bright", "dark"]
Codec = Literal["auto", "zstd", "blosc", "lz4", "gzip", "none"]
PixelValue = float | Literal["auto", "off"] | None
ProgressChoice = bool | Callable[[str, int, int], None] | None
"""Whether to show progress, or a function that gets (stage, done, total)."""


class Client(Protocol):
    """A `distributed.Client`, which the base install cannot name."""

    def scheduler_info(self) -> object: ...


class FilterKeywords(TypedDict, total=False):
    """How noise is found and repaired. Those of `denoise` and the accessor."""

    method: Method
    detect: Detect
    pepper: PixelValue
    salt: PixelValue
    threshold: float | None
    polarity: Polarity
    bad_pixels: Location | npt.ArrayLike | None
    nodata: PixelValue
    repair_holes: bool
    max_hole: int | None
    bayer: bool
    cross_channel: bool
    also_detect: bool
    axes: tuple[int | str, int | str] | str | None
    max_window: int
    scale: float | None


class DatasetKeywords(FilterKeywords, total=False):
    """Those of `denoise` on an `xarray.Dataset`."""

    variables: str | Iterable[Hashable] | None


class SourceKeywords(TypedDict, total=False):
    """Which parts of a source are filtered, and how it is reached."""

    series: int | str | None
    variables: str | Iterable[str] | None
    channels: int | str | Iterable[int | str] | None
    stack: bool
    partial: bool
    storage_options: Mapping[str, object] | None


class OutputKeywords(TypedDict, total=False):
    """How the result is stored."""

    save_mask: bool
    chunks: int | None
    shards: int | None
    codec: Codec
    zarr_format: Literal[2, 3] | None
    ome_version: Literal["0.4", "0.5"] | None
    dest_storage_options: Mapping[str, object] | None


class WorkerKeywords(TypedDict, total=False):
    """Where the work is done. None of them changes the result. Those of `verify`."""

    workers: int | None
    threads: int | None
    scheduler: Location | None
    memory_limit: int | str | None
    block_size: int | None


class PreviewKeywords(FilterKeywords, SourceKeywords, total=False):
    """Those of `preview`."""


class ProcessKeywords(PreviewKeywords, OutputKeywords, WorkerKeywords, total=False):
    """Those of `process`."""

    mend: bool


class InspectKeywords(ProcessKeywords, total=False):
    """Those of `inspect`: all that `process` takes."""

    client: Client | None
    overwrite: bool

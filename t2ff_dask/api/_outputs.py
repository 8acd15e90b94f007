"""Open what a run wrote."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from t2ff_dask import formats
from t2ff_dask.errors import IncompleteOutputError, OptionError
from t2ff_dask.keywords import Location
from t2ff_dask.pipeline import record
from t2ff_dask.pipeline.model import Provenance
from t2ff_dask.support import LazyModule

if TYPE_CHECKING:
    import xarray as xr
else:
    xr = LazyModule("xarray")


def open(
    dest: Location,
    image: int | str | None = None,
    mask: bool = False,
    allow_incomplete: bool = False,
    *,
    storage_options: Mapping[str, object] | None = None,
) -> xr.DataArray:
    """Open a result lazily: full resolution, the source's axes, and values as stored.

    Parameters
    ----------
    image : int or str, optional
        Which field or variable, by position or name. By default the first.
    mask : bool
        Open the mask of repaired pixels (1 where repaired) that ``save_mask`` stored.
    allow_incomplete : bool
        Open the output of an unfinished run, whose missing blocks read as the fill value.
    """
    store, found = record.locate(dest, storage_options)
    if not record.is_complete(found) and not (allow_incomplete and found["images"]):
        raise IncompleteOutputError(
            f"{store} is incomplete: its run has not finished. Run the same command again, or "
            "pass allow_incomplete=True to look at the blocks it has."
        )
    entries = found["images"]
    entry = entries[position_of(0 if image is None else image, [each["name"] for each in entries])]
    path = entry["mask_path"] if mask else entry["path"]
    if path is None:
        raise OptionError(f"{store} has no mask. Make it with save_mask=True (--save-mask).")
    file = record.mask_file(store) if mask and record.is_tiff(store) else store
    return formats.open_result(file.location, path, storage_options)


def provenance(
    dest: Location, *, storage_options: Mapping[str, object] | None = None
) -> Provenance:
    """What was done to make `dest`: source, options, noise levels, versions, times and counts."""
    return record.locate(dest, storage_options)[1]


def position_of(image: int | str, names: Sequence[str]) -> int:
    """Which of the images called `names` is meant, by position or name."""
    for position, name in enumerate(names):
        if image in (position, name):
            return position
    listed = ", ".join(map(repr, names[:20]))
    raise OptionError(f"There is no image {image!r}. Give a position, or one of: {listed}.")

"""What a user's type checker sees. `make lint` checks this file; it is never run.

mypy reports an ignore that is not needed, so each line that has one must be an error.
"""

from typing import assert_type

import dask.array as da
import numpy as np
import numpy.typing as npt
import xarray as xr
from distributed import Client

import t2ff_dask as t2ff
from t2ff_dask.accessor import T2ffAccessor
from t2ff_dask.keywords import FilterKeywords

Counts = npt.NDArray[np.uint16]
Flags = npt.NDArray[np.bool_]
Masked = np.ma.MaskedArray[tuple[int, int], np.dtype[np.float32]]


def same_kind_out(
    plain: Counts, masked: Masked, lazy: da.Array, named: xr.DataArray, many: xr.Dataset
) -> None:
    assert_type(t2ff.denoise(plain), Counts)
    assert_type(t2ff.denoise(plain, return_mask=True), tuple[Counts, Flags])
    assert_type(t2ff.denoise(masked, return_mask=True), tuple[Masked, Flags])
    assert_type(t2ff.denoise(lazy, return_mask=True), tuple[da.Array, da.Array])
    assert_type(t2ff.denoise(named, detect="outliers"), xr.DataArray)
    assert_type(t2ff.denoise(many, variables=["red"]), xr.Dataset)
    assert_type(t2ff.denoise([[1, 2], [3, 4]]), np.ndarray)
    assert_type(T2ffAccessor(many).denoise(return_mask=True), tuple[xr.Dataset, xr.Dataset])


def sound_calls(plain: Counts, client: Client) -> None:
    options: FilterKeywords = {"method": "best", "salt": 4095, "bad_pixels": plain}
    report = t2ff.process("a.tif", "b.zarr", client=client, channels=[0, "DAPI"], **options)
    assert_type(report.provenance["images"][0]["shape"], list[int])
    t2ff.preview(plain, np.s_[:10, :10], **options).savefig("preview.png")
    t2ff.inspect("a.tif", memory_limit="2GiB", **options)


def typos(plain: Counts, named: xr.DataArray) -> None:
    t2ff.denoise(plain, metod="best")  # type: ignore[call-overload]
    t2ff.denoise(plain, detect="outlier")  # type: ignore[call-overload]
    T2ffAccessor(named).denoise(treshold=5)  # type: ignore[call-overload]
    t2ff.process("a.tif", "b.zarr", worker=2)  # type: ignore[call-arg]
    t2ff.process("a.tif", "b.zarr", codec="zip")  # type: ignore[arg-type]
    t2ff.inspect("a.tif", max_window="5")  # type: ignore[arg-type]
    t2ff.preview("a.tif", workers=2)  # type: ignore[call-arg]
    t2ff.verify("b.zarr", method="best")  # type: ignore[call-arg]

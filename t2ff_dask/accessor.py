"""`DataArray.t2ff` and `Dataset.t2ff`, there whichever of the two packages is imported first."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Generic, Literal, TypeVar, Unpack, overload

from t2ff_dask.api import denoise
from t2ff_dask.keywords import DatasetKeywords
from t2ff_dask.support import LazyModule

if TYPE_CHECKING:
    import xarray as xr
else:
    xr = LazyModule("xarray")

Labelled = TypeVar("Labelled", "xr.DataArray", "xr.Dataset")


class T2ffAccessor(Generic[Labelled]):
    """The filter as a method of xarray objects."""

    def __init__(self, image: Labelled) -> None:
        self._image: Labelled = image

    @overload
    def denoise(
        self, *, return_mask: Literal[False] = False, **options: Unpack[DatasetKeywords]
    ) -> Labelled: ...
    @overload
    def denoise(
        self, *, return_mask: Literal[True], **options: Unpack[DatasetKeywords]
    ) -> tuple[Labelled, Labelled]: ...
    def denoise(self, *, return_mask: bool = False, **options: Unpack[DatasetKeywords]) -> object:
        """The same as `t2ff_dask.denoise(image, **options)`."""
        return denoise(self._image, return_mask=return_mask, **options)


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.DataArray, "t2ff"):
        xarray.register_dataarray_accessor("t2ff")(T2ffAccessor)
        xarray.register_dataset_accessor("t2ff")(T2ffAccessor)


class _AfterXarray:
    """An import hook. Importing xarray here would cost every command and worker half a second."""

    _is_searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "xarray" or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:  # some loaders serve many modules
                    _register(module)

            spec.loader.exec_module = load_and_register  # type: ignore[method-assign]
        return spec


def _register_with_xarray() -> None:
    if hasattr(sys.modules.get("xarray"), "register_dataset_accessor"):
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())

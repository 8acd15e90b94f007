"""A dataset as netCDF, xarray and the CF conventions see it. Every geo format is read into one."""

import base64
import functools
import posixpath
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from t2ff_dask.formats.model import Pixels

PROVENANCE = "t2ff"
VALID_MASK = "valid_mask"
"""The attribute that names a variable's mask band."""
COLOURS = "color_interpretation"

Attributes = Mapping[str, object]


@dataclass(frozen=True)
class Variable:
    """An array as stored: nothing is masked, scaled or decoded."""

    path: str
    dims: tuple[str, ...]
    values: Pixels
    attributes: Attributes = field(default_factory=dict)
    """Fit for JSON, and without `_FillValue`."""
    fill_value: float | None = None
    """What marks missing data, if anything does."""

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute)
        return value if isinstance(value, str) else ""

    def number(self, attribute: str, default: float) -> float:
        return next(iter(numbers(self.attributes.get(attribute))), default)

    def read(self) -> np.ndarray:
        return self.values[tuple(slice(0, length) for length in self.values.shape)]


@dataclass(frozen=True)
class Band:
    name: str = ""
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    colour: str = "undefined"
    tags: Mapping[str, str] = field(default_factory=dict)


class Point(TypedDict):
    """A ground control point."""

    row: float
    col: float
    x: float
    y: float
    z: NotRequired[float | None]
    id: NotRequired[str]
    info: NotRequired[str]


@dataclass(frozen=True)
class Raster:
    """One image as GDAL sees it."""

    bands: tuple[Band, ...]
    crs: str = ""
    """WKT, of the transform or else of the control points."""
    transform: tuple[float, ...] | None = None
    """In GDAL's order, from the corner of the first pixel."""
    gcps: tuple[Point, ...] = ()
    nodata: float | None = None
    tags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By domain: "" is the default one, and "RPC" holds the sensor model."""
    palette: Mapping[int, tuple[int, ...]] | None = None
    min_is_white: bool = False

    @property
    def is_rotated(self) -> bool:
        return self.transform is not None and bool(self.transform[2] or self.transform[4])


@dataclass(frozen=True)
class Dataset:
    variables: Mapping[str, Variable]
    """By path."""
    groups: Mapping[str, Attributes]
    """The attributes of each group, parents first. The root's path is empty."""
    zarr_format: int | None = None
    raster: Raster | None = None
    """For what GDAL reads, which says more than CF can."""
    files: tuple[str, ...] = ()
    """The keys of a Zarr store that belong to no array or group."""

    def find(self, name: str, group: str) -> Variable | None:
        """The variable that `name` means inside `group`: there, or else in a group above."""
        parts = group.split("/") if group and not name.startswith("/") else []
        paths = (
            "/".join([*parts[:depth], name.lstrip("/")]) for depth in range(len(parts), -1, -1)
        )
        return next((self.variables[path] for path in paths if path in self.variables), None)

    def coordinate(self, dim: str, group: str) -> Variable | None:
        found = self.find(dim, group)
        return found if found and found.dims == (dim,) else None

    def named(self, *names: str, near: str) -> list[Variable]:
        """The variables with one of these lower-case names, those closest to a group first."""
        found = [variable for name in names for variable in self._by_name.get(name, ())]
        return sorted(found, key=lambda each: -len(posixpath.commonpath([each.group, near])))

    @functools.cached_property
    def _by_name(self) -> dict[str, list[Variable]]:
        index: dict[str, list[Variable]] = {}
        for variable in self.variables.values():
            index.setdefault(variable.name.lower(), []).append(variable)
        return index


class MemoryValues:
    """A small array behind the `Pixels` interface."""

    def __init__(self, values: ArrayLike) -> None:
        self._values = np.asarray(values)
        self.shape, self.dtype = self._values.shape, self._values.dtype
        self.chunks = (1,) * self._values.ndim

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return np.asarray(self._values[key])


def numbers(value: object) -> list[float]:
    """The numbers in an attribute: one, a list, or text that spells them."""
    if isinstance(value, str):
        try:
            return [float(word) for word in value.strip("[]()").replace(",", " ").split()]
        except ValueError:
            return []
    listed = value if isinstance(value, list | tuple) else [value]
    return [item for item in listed if isinstance(item, int | float)]


def safe_attributes(attributes: Mapping[str, object]) -> dict[str, object]:
    return {str(key): json_safe(item) for key, item in attributes.items()}


def json_safe(value: object) -> object:
    """An attribute's value in plain Python types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bytes):
        try:
            return value.rstrip(b"\0").decode()
        except UnicodeDecodeError:
            return value.rstrip(b"\0").decode("latin-1")
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, Mapping):
        return safe_attributes(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def held(value: object, dtype: np.dtype) -> float | None:
    """`value` as an array of `dtype` would hold it, or None if that cannot."""
    if isinstance(value, list) and len(value) == 1:
        [value] = value
    if not isinstance(value, int | float) or dtype.kind not in "iuf":
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value).item()
    limits = np.iinfo(dtype)
    return int(value) if limits.min <= value <= limits.max and value % 1 == 0 else None


def encode_fill(value: float, dtype: np.dtype) -> float | str:
    """`_FillValue` as xarray keeps it among the attributes of Zarr format 3."""
    return base64.b64encode(struct.pack("<d", value)).decode() if dtype.kind == "f" else value


def decode_fill(value: object, dtype: np.dtype) -> float | None:
    if isinstance(value, str) and dtype.kind in "iuf":
        try:
            return held(float(value), dtype)
        except ValueError:
            return held(struct.unpack("<d", base64.b64decode(value))[0], dtype)
    return held(value, dtype)

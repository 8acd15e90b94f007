"""Classic netCDF (CDF-1, CDF-2 and CDF-5): a header, then plain big-endian arrays.

It is parsed here because libnetcdf reads the lost end of a cut file as zeros, and SciPy knows no
CDF-5 and loads a remote file whole.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any, TypeVar

import numpy as np

from t2ff_dask.formats.cf._model import Dataset, Variable, held, json_safe
from t2ff_dask.formats.storage import StorageOptions, damaged, filesystem, is_url

T = TypeVar("T")

_TYPES = dict(
    enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1)
)
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
MAX_HEADER_BYTES = 2**26
MAX_ITEMS = 2**16
_SLAB_BYTES = 2**24
_LOCAL_GAP = 2**14  # skipping less than this costs more than reading it


@dataclass(frozen=True)
class ClassicValues:
    """One variable. See `Pixels`."""

    location: str
    shape: tuple[int, ...]
    stored: np.dtype[Any]
    start: int
    strides: tuple[int, ...]
    options: StorageOptions = field(repr=False)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.newbyteorder("=")

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1,) * len(self.shape[:-1]) + self.shape[-1:]

    def span(self, shape: tuple[int, ...]) -> int:
        """The bytes from the first value to the end of the last, in a box on the last axes."""
        steps = zip(reversed(shape), reversed(self.strides), strict=False)
        return sum((length - 1) * stride for length, stride in steps) + self.stored.itemsize

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        spans = [range(*span.indices(n)) for span, n in zip(key, self.shape, strict=True)]
        values = np.empty([len(span) for span in spans], self.dtype)
        if values.size:
            first = sum(span.start * step for span, step in zip(spans, self.strides, strict=True))
            fs, path = filesystem(self.location, self.options)
            with fs.open(path, "rb", cache_type="none") as file:
                self._fill(file, values, self.start + first)
        return values

    def _fill(self, file: IO[bytes], values: np.ndarray, offset: int) -> None:
        """Read at once what lies close together; split anything else along its first axis."""
        size, strides = self.span(values.shape), self.strides[len(self.shape) - values.ndim :]
        gap = strides[0] - self.span(values.shape[1:]) if values.ndim else 0
        if values.ndim and (size > _SLAB_BYTES or (gap > _LOCAL_GAP and not is_url(self.location))):
            rows = _SLAB_BYTES // strides[0] if gap <= _LOCAL_GAP or is_url(self.location) else 1
            for row in range(0, len(values), max(rows, 1)):
                part = values[row : row + rows] if rows > 1 else values[row, ...]
                self._fill(file, part, offset + row * strides[0])
            return
        file.seek(offset)
        if len(content := file.read(size)) < size:
            raise damaged(self.location, f"it ends before byte {offset + size:,}")
        values[...] = np.ndarray(values.shape, self.stored, content, strides=strides)


@dataclass(frozen=True)
class _Entry:
    name: str
    dim_ids: list[int]
    attributes: dict[str, Any]
    dtype: np.dtype[Any]
    start: int


class _Header:
    def __init__(self, file: IO[bytes], location: str) -> None:
        self._file, self._location = file, location
        version = self._bytes(4)[3]
        self._count_bytes, self._offset_bytes = (
            (8 if version == 5 else 4),
            (4 if version == 1 else 8),
        )
        self.records = self._count()
        self.is_streamed = self.records == 256**self._count_bytes - 1
        self.dims = self._list(_DIMENSIONS, lambda: (self._name(), self._count()))
        self.attributes = dict(self._list(_ATTRIBUTES, self._attribute))
        self.entries = self._list(_VARIABLES, self._entry)

    def _bytes(self, count: int) -> bytes:
        if self._file.tell() + count > MAX_HEADER_BYTES:
            cause = f"its header claims {count:,} more bytes; the limit is {MAX_HEADER_BYTES:,}"
            raise damaged(self._location, cause)
        if len(content := self._file.read(_padded(count))) < count:
            raise damaged(self._location, "it ends inside its header")
        return content[:count]

    def _number(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "big")

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _several(self, item: Callable[[], T]) -> list[T]:
        if (count := self._count()) > MAX_ITEMS:
            cause = f"its header claims a list of {count:,} items; the limit is {MAX_ITEMS:,}"
            raise damaged(self._location, cause)
        return [item() for _ in range(count)]

    def _list(self, tag: int, item: Callable[[], T]) -> list[T]:
        if self._number(4) not in (0, tag):
            raise damaged(self._location, "its header is out of order")
        return self._several(item)

    def _name(self) -> str:
        return str(json_safe(self._bytes(self._count())))

    def _dtype(self) -> np.dtype[Any]:
        if (code := self._number(4)) not in _TYPES:
            raise damaged(self._location, f"its header has the unknown type {code}")
        return np.dtype(_TYPES[code])

    def _attribute(self) -> tuple[str, Any]:
        name, dtype = self._name(), self._dtype()
        content = self._bytes(self._count() * dtype.itemsize)
        if dtype.kind == "S":
            return name, json_safe(content)
        values = np.frombuffer(content, dtype).tolist()
        return name, values[0] if len(values) == 1 else values

    def _entry(self) -> _Entry:
        name, dim_ids = self._name(), self._several(self._count)
        if not name or "/" in name or name[0] == "." or any(n >= len(self.dims) for n in dim_ids):
            raise damaged(self._location, f"the variable {name[:40]!r} has a bad name or dimension")
        attributes, dtype = dict(self._list(_ATTRIBUTES, self._attribute)), self._dtype()
        self._count()  # the size, which overflows for large variables
        return _Entry(name, dim_ids, attributes, dtype, self._number(self._offset_bytes))

    def is_record(self, entry: _Entry) -> bool:
        return bool(entry.dim_ids) and self.dims[entry.dim_ids[0]][1] == 0

    def record_bytes(self) -> int:
        """Records interleave the variables along the unlimited axis; a lone one is not padded."""
        sizes = [
            math.prod(self.dims[n][1] for n in entry.dim_ids[1:]) * entry.dtype.itemsize
            for entry in filter(self.is_record, self.entries)
        ]
        return sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))


def _padded(size: int) -> int:
    return size + -size % 4


def read_dataset(location: str, storage_options: StorageOptions) -> Dataset:
    fs, path = filesystem(location, storage_options)
    with fs.open(path, "rb", block_size=2**18) as file:
        header = _Header(file, location)
    size, record_bytes, records = fs.size(path), header.record_bytes(), header.records
    if header.is_streamed and record_bytes:
        first = min(entry.start for entry in filter(header.is_record, header.entries))
        records = max(0, -((first - size) // record_bytes))
    variables = {}
    for entry in header.entries:
        dims = [header.dims[number] for number in entry.dim_ids]
        shape = tuple(length or records for _, length in dims)
        steps = itertools.accumulate(shape[::-1], lambda a, b: a * b, initial=entry.dtype.itemsize)
        strides = list(steps)[-2::-1]
        if header.is_record(entry):
            strides[0] = record_bytes
        options = dict(storage_options or {})
        values = ClassicValues(location, shape, entry.dtype, entry.start, tuple(strides), options)
        if 0 not in shape and (end := entry.start + values.span(shape)) > size:
            raise damaged(
                location, f"{entry.name} ends at byte {end:,}, past the limit of {size:,}"
            )
        fill_value = held(entry.attributes.pop("_FillValue", None), values.dtype)
        names = tuple(name for name, _ in dims)
        variables[entry.name] = Variable(entry.name, names, values, entry.attributes, fill_value)
    return Dataset(variables, {"": header.attributes})

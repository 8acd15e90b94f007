"""Classic netCDF (CDF-1, CDF-2 and CDF-5): a header, then plain big-endian arrays.

The header is parsed here because no library serves: netCDF4 reads the lost end of a cut file as
zeros without an error, and SciPy fails on CDF-5 and fetches all of a remote file to open it.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, TypeVar

import numpy as np

from t2ff_dask.formats.arrays import RawPixels, StoredFile
from t2ff_dask.formats.cf import Dataset, Variable, held, json_safe
from t2ff_dask.formats.storage import StorageOptions, damaged, open_file

T = TypeVar("T")

_TYPES = dict(
    enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1)
)
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
MAX_HEADER_BYTES = 2**26
MAX_ITEMS = 2**16


@dataclass(frozen=True)
class _Entry:
    name: str
    dim_ids: list[int]
    attributes: dict[str, object]
    dtype: np.dtype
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

    def _dtype(self) -> np.dtype:
        if (code := self._number(4)) not in _TYPES:
            raise damaged(self._location, f"its header has the unknown type {code}")
        return np.dtype(_TYPES[code])

    def _attribute(self) -> tuple[str, object]:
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
    stored = StoredFile(location, storage_options)
    with open_file(location, storage_options) as file:
        header = _Header(file, location)
    size, record_bytes, records = stored.size, header.record_bytes(), header.records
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
        last = sum((length - 1) * stride for length, stride in zip(shape, strides, strict=True))
        if 0 not in shape and (end := entry.start + last + entry.dtype.itemsize) > size:
            raise damaged(
                location, f"{entry.name} ends at byte {end:,}, past the limit of {size:,}"
            )
        values = RawPixels(stored, shape, entry.dtype, entry.start, strides)
        fill_value = held(entry.attributes.pop("_FillValue", None), values.dtype)
        names = tuple(name for name, _ in dims)
        variables[entry.name] = Variable(entry.name, names, values, entry.attributes, fill_value)
    return Dataset(variables, {"": header.attributes})

"""NumPy's .npy, in C or Fortran order. Nothing in it is ever unpickled."""

import math
from dataclasses import replace

from numpy.lib import format as npy

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import RawPixels, StoredFile
from t2ff_dask.formats.model import Selection, Source
from t2ff_dask.formats.plain._bare import bare_source
from t2ff_dask.formats.storage import StorageOptions, Store, leading_bytes, redact

SUFFIXES = (".npy",)


def claims(location: str, storage_options: StorageOptions) -> bool:
    return leading_bytes(location, len(npy.MAGIC_PREFIX), storage_options) == npy.MAGIC_PREFIX


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    pixels, spare = _open(location, storage_options)
    source = bare_source(Store(location, storage_options), "NumPy array", pixels, selection)
    more = (
        f"The file goes on for {spare:,} bytes after its array, as when np.save is called again "
        "on an open file. They are left out."
    )
    return replace(source, warnings=(*source.warnings, more)) if spare else source


def open_reader(location: str, selection: Selection, storage_options: StorageOptions) -> RawPixels:
    return _open(location, storage_options)[0]


def _open(location: str, storage_options: StorageOptions) -> tuple[RawPixels, int]:
    """The array, and how many bytes follow it."""
    file = StoredFile(location, storage_options)
    with file.opened() as handle:
        is_first = npy.read_magic(handle) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(handle)
        offset = handle.tell()
    if dtype.kind not in "biufc":
        raise InputError(
            f"{redact(location)} holds {'pickled objects' if dtype.hasobject else dtype}, "
            "and only numbers are read. Save the image as an array of integers or floats."
        )
    strides = [math.prod(shape[:axis]) * dtype.itemsize for axis in range(len(shape))]
    pixels = RawPixels(file, shape, dtype, offset, strides if is_fortran else None)
    return pixels, file.size - offset - math.prod(shape) * dtype.itemsize

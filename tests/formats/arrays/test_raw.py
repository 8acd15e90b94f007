"""Uncompressed pixels are read right in any layout, and never past the end of their file."""

import pickle

import numpy as np
import pytest

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import RawPixels, StoredFile

STORED = np.random.default_rng(0).integers(0, 60000, (3, 9, 3000, 3)).astype(">u2")
VIEWS = {
    "packed": STORED,
    "channels first": STORED.transpose(0, 3, 1, 2),
    "padded rows": STORED[:, :, :2990],
    "reversed samples": STORED[..., ::-1],
    "fortran": STORED.T,
}


@pytest.mark.parametrize("name", VIEWS)
def test_any_box_of_any_layout(tmp_path, name):
    view, path = VIEWS[name], tmp_path / "raw"
    path.write_bytes(b"header!" + STORED.tobytes())
    offset = 7 + view.ctypes.data - STORED.ctypes.data
    pixels = RawPixels(StoredFile(str(path), None), view.shape, view.dtype, offset, view.strides)
    pixels, rng = pickle.loads(pickle.dumps(pixels)), np.random.default_rng(1)
    for _ in range(60):
        box = tuple(slice(*sorted(rng.integers(0, n + 1, 2).tolist())) for n in view.shape)
        np.testing.assert_array_equal(pixels[box], view[box])
        assert pixels[box].dtype.isnative


def test_a_file_that_is_or_becomes_too_short_is_named(tmp_path):
    path = tmp_path / "short.raw"
    path.write_bytes(bytes(100))
    file = StoredFile(str(path), None)
    with pytest.raises(InputError, match=r"short\.raw is truncated"):
        RawPixels(file, (10, 11), np.dtype("u1"), 0)
    pixels = RawPixels(file, (10, 10), np.dtype("u1"), 0)
    path.write_bytes(bytes(99))
    with pytest.raises(InputError, match=r"short\.raw is truncated"):
        pixels[0:10, 0:10]

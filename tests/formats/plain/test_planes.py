import pickle

import imagecodecs
import numpy as np
import pytest
import tifffile

from t2ff_dask.errors import InputError, SourceNotFoundError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model._source import Selection

STACK = Selection(stack=True)


@pytest.fixture
def folder(tmp_path, noise):
    folder = tmp_path / "série [1] à voir"
    folder.mkdir()
    for number, plane in enumerate(noise((11, 9, 8), "uint16"), 1):
        name = f"z{number}.TIF" if number == 10 else f"z{number}.tif"
        tifffile.imwrite(folder / name, plane, resolution=(1e4, 1e4), resolutionunit="centimeter")
    (folder / "notes.txt").write_text("not a plane")
    (folder / "._z1.tif").write_text("left by a Mac")
    return folder


def test_a_folder_is_one_stack_in_natural_order(folder, noise, whole):
    source = open_source(folder, STACK)
    image = noise((11, 9, 8), "uint16")
    np.testing.assert_array_equal(whole(source), image)
    box = np.s_[8:11, 2:5, 1:8]
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(source.images[0].pixels))[box], image[box]
    )
    assert source.images[0].dims == tuple("zyx")
    assert source.metadata[0].axes[1].unit == "micrometer"
    assert source.notes == ("Stacked 11 files along z, from z1.tif to z11.tif.",)


def test_a_glob_of_pngs(tmp_path, noise, whole):
    image = noise((3, 9, 8, 4))
    for name, plane in zip(["a2", "a10", "b1"], image, strict=True):
        (tmp_path / f"{name}.png").write_bytes(imagecodecs.png_encode(plane))
    source = open_source(tmp_path / "a*.png", STACK)
    np.testing.assert_array_equal(whole(source), image[:2])
    assert (source.images[0].alpha, source.images[0].image_axes) == ((3, 3), (1, 2))
    with pytest.raises(SourceNotFoundError):
        open_source(tmp_path / "c*.png", STACK)


def test_stacking_happens_only_on_request(folder):
    with pytest.raises(InputError, match="--stack"):
        open_source(folder)


def test_a_gap_in_the_numbers_is_pointed_out_and_changes_the_fingerprint(folder):
    before = open_source(folder, STACK).fingerprint
    (folder / "z5.tif").unlink()
    source = open_source(folder, STACK)
    assert "z4.tif to z6.tif" in source.notes[1]
    assert source.fingerprint != before


def test_an_odd_or_damaged_plane_is_named(folder, noise):
    tifffile.imwrite(folder / "z7.tif", noise((9, 9), "uint16"))
    with pytest.raises(InputError, match=r"z7\.tif is \(9, 9\)"):
        open_source(folder, STACK)
    (folder / "z3.tif").write_bytes((folder / "z3.tif").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"z3\.tif is truncated"):
        open_source(folder, STACK)

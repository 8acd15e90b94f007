import shutil

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, SourceNotFoundError

OPTIONS = {"chunks": 256, "block_size": 256, "save_mask": True}


def first_chunk(folder):
    return min(path for path in (folder / "c").rglob("*") if path.is_file())


def alter(folder):
    array = zarr.open_array(folder)
    array[(0,) * array.ndim] ^= 1


DAMAGE = {
    "missing": lambda folder: first_chunk(folder).unlink(),
    "unreadable": lambda folder: first_chunk(folder).write_bytes(b"no chunk"),
    "altered": alter,
}


@pytest.mark.parametrize(
    ("part", "kind"),
    [("image", kind) for kind in DAMAGE] + [("mask", "altered"), ("level", "missing")],
)
def test_damage_is_named_and_only_it_is_redone(slide, dest, snapshot, part, kind):
    report = t2ff.process(slide[0], dest, **OPTIONS)
    entry, sound = report.provenance["images"][0], snapshot(dest)
    path = {"image": entry["path"], "mask": entry["mask_path"], "level": entry["levels"][0]["path"]}
    key = first_chunk(dest / path[part]).relative_to(dest).as_posix()
    DAMAGE[kind](dest / path[part])
    assert [(each.kind, each.path) for each in t2ff.verify(dest).problems] == [(kind, key)]
    mended = t2ff.process(slide[0], dest, mend=True, **OPTIONS)
    assert mended.blocks - mended.blocks_done_before == (part != "level")
    assert mended.repaired == report.repaired
    assert snapshot(dest) | {"zarr.json": ""} == sound | {"zarr.json": ""}


def test_a_lost_black_chunk_is_noticed(tmp_path, dest):
    zarr.create_array(tmp_path / "in.zarr", data=np.zeros((64, 64), np.uint8))
    entry = t2ff.process(tmp_path / "in.zarr", dest).provenance["images"][0]
    first_chunk(dest / entry["path"]).unlink()
    assert [problem.kind for problem in t2ff.verify(dest).problems] == ["missing"]


def test_a_lost_array_is_made_again(source, image, dest, small_blocks):
    entry = t2ff.process(source, dest, **small_blocks).provenance["images"][0]
    shutil.rmtree(dest / entry["path"])
    assert not t2ff.verify(dest)
    t2ff.process(source, dest, mend=True, **small_blocks)
    assert t2ff.verify(dest)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image))


def test_copied_arrays_are_covered(tmp_path, image, dest):
    flags = (("y", "x"), image % 4, {"flag_values": [0, 1, 2, 3]})
    scene = xr.Dataset({"red": (("y", "x"), image), "quality": flags})
    scene.to_zarr(tmp_path / "in.zarr", zarr_format=2)
    t2ff.process(tmp_path / "in.zarr", dest)
    zarr.open_array(dest / "quality")[0, 0] = 9
    assert [problem.path.split("/")[0] for problem in t2ff.verify(dest).problems] == ["quality"]
    t2ff.process(tmp_path / "in.zarr", dest, mend=True)
    assert t2ff.verify(dest)
    np.testing.assert_array_equal(xr.open_zarr(dest)["quality"], image % 4)


def test_a_damaged_tiff(tmp_path, source):
    file = tmp_path / "out.ome.tif"
    t2ff.process(source, file)
    with tifffile.TiffFile(file) as tiff:
        offset = tiff.pages[0].dataoffsets[0]
    with file.open("r+b") as handle:
        handle.seek(offset + 50)
        handle.write(bytes(50))
    assert not t2ff.verify(file)
    t2ff.process(source, file, mend=True)
    assert t2ff.verify(file)
    file.write_bytes(file.read_bytes()[:1000])
    assert not t2ff.verify(file)


def test_what_is_no_output_is_refused(source, dest):
    with pytest.raises(SourceNotFoundError):
        t2ff.verify(dest)
    with pytest.raises(InputError, match="no t2ff provenance"):
        t2ff.verify(source)

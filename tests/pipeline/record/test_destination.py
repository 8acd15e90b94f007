import os

import numpy as np
import pytest
import tifffile
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationError, DestinationExistsError, InputError, OptionError


@pytest.mark.parametrize(
    "name", ["in.zarr", "in.zarr/", "in.zarr/clean.zarr", ".", "link", "link/clean.zarr", "up"]
)
def test_the_source_is_never_written_to(tmp_path, source, snapshot, name):
    (tmp_path / "link").symlink_to(source)
    (tmp_path / "up").symlink_to(tmp_path)
    before = snapshot(source)
    with pytest.raises(DestinationError, match="the source"):
        t2ff.process(source, f"{tmp_path}/{name}", overwrite=True)
    assert snapshot(source) == before


def test_a_hard_link_or_a_plane_of_the_stack_is_the_source(tmp_path, image):
    for name in ("z1.tif", "z2.tif"):
        tifffile.imwrite(tmp_path / name, image)
    os.link(tmp_path / "z1.tif", tmp_path / "same.tif")
    with pytest.raises(DestinationError, match="the source"):
        t2ff.process(tmp_path / "z1.tif", tmp_path / "same.tif", overwrite=True)
    with pytest.raises(DestinationError, match="the source"):
        t2ff.process(tmp_path / "z*.tif", tmp_path / "z2.tif", stack=True, overwrite=True)


@pytest.mark.parametrize(
    "files",
    [["thesis.txt"], ["data/a.csv"], ["zarr.json", "thesis.txt"], [".zgroup", "photos/a.jpg"]],
)
@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_a_folder_of_other_files_is_never_deleted(tmp_path, source, snapshot, files, name):
    for file in files:
        (tmp_path / name / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name / file).write_text("{}")
    before = snapshot(tmp_path)
    with pytest.raises(DestinationExistsError, match="never"):
        t2ff.process(source, tmp_path / name, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["notes.zarr", "notes.tif"])
def test_another_kind_of_file_is_never_replaced(tmp_path, source, name):
    (tmp_path / name).write_text("notes")
    with pytest.raises(DestinationExistsError, match="never"):
        t2ff.process(source, tmp_path / name, overwrite=True)
    assert (tmp_path / name).read_text() == "notes"


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_foreign_store_needs_overwrite(source, dest, zarr_format):
    zarr.create_array(dest, data=np.ones((4, 4)), chunks=(2, 2), zarr_format=zarr_format)
    with pytest.raises(DestinationExistsError, match="--overwrite"):
        t2ff.process(source, dest)
    t2ff.process(source, dest, overwrite=True)
    assert t2ff.verify(dest)


def test_files_put_into_a_barely_begun_store_are_kept(source, dest, monkeypatch):
    def press_ctrl_c(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("t2ff_dask.pipeline.run._job.write_manifest", press_ctrl_c)
        t2ff.process(source, dest)
    (dest / "thesis.txt").write_text("text")
    with pytest.raises(DestinationExistsError, match="never"):
        t2ff.process(source, dest, method="paper", overwrite=True)
    t2ff.process(source, dest)
    assert (dest / "thesis.txt").exists()


def test_a_part_of_a_multi_file_source_is_never_replaced(tmp_path, image):
    files = ("first.ome.tif", "second.ome.tif")
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(files)
    )
    for z, name in enumerate(files):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint8" '
            f'DimensionOrder="XYZCT" SizeX="{image.shape[1]}" SizeY="{image.shape[0]}" SizeZ="2" '
            'SizeC="1" SizeT="1"><Channel ID="Channel:0:0" SamplesPerPixel="1"/>'
            f"{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / name, image, description=xml, metadata=None)
    with pytest.raises(DestinationError, match="the source"):
        t2ff.process(*(tmp_path / name for name in files), overwrite=True)


def test_an_empty_folder_is_used(source, dest):
    dest.mkdir()
    assert t2ff.process(source, dest).status == "complete"


def test_changed_options_are_refused(source, image, dest, small_blocks, interrupt):
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(source, dest, threads=1, progress=interrupt(), **small_blocks)
    with pytest.raises(DestinationExistsError, match="method='standard', not 'paper'"):
        t2ff.process(source, dest, method="paper", **small_blocks)
    t2ff.process(source, dest, method="paper", overwrite=True)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image, method="paper"))


def test_a_changed_source_is_refused(source, dest):
    t2ff.process(source, dest)
    zarr.open_array(source)[150, 250] = 3
    with pytest.raises(DestinationExistsError, match="source has changed"):
        t2ff.process(source, dest)


def test_a_moved_source_is_the_same_but_its_twin_is_not(tmp_path, image, dest):
    (tmp_path / "raw").mkdir()
    for name, pixels in (("a.tif", image), ("b.tif", image[::-1])):
        tifffile.imwrite(tmp_path / "raw" / name, pixels)
        os.utime(tmp_path / "raw" / name, (1e9, 1e9))
    t2ff.process(tmp_path / "raw" / "a.tif", dest)
    with pytest.raises(DestinationExistsError, match="another source"):
        t2ff.process(tmp_path / "raw" / "b.tif", dest)
    (tmp_path / "raw").rename(tmp_path / "moved")
    assert t2ff.process(tmp_path / "moved" / "a.tif", dest).blocks_done_before == 1


def test_overwrite_waits_until_the_job_is_valid(tmp_path, source, dest, snapshot):
    t2ff.process(source, dest)
    before = snapshot(dest)
    tifffile.imwrite(tmp_path / "mask.tif", np.tri(64, dtype=np.uint8) * 255)
    for origin, options in [
        (tmp_path / "missing.tif", {}),
        (tmp_path / "mask.tif", {}),
        (source, {"axes": (0, 5)}),
        (source, {"memory_limit": "10MB"}),
    ]:
        with pytest.raises((InputError, OptionError)):
            t2ff.process(origin, dest, overwrite=True, **options)
        assert snapshot(dest) == before


def test_an_interrupted_overwrite_resumes(source, dest, small_blocks, interrupt):
    t2ff.process(source, dest)
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(source, dest, overwrite=True, threads=1, progress=interrupt(), **small_blocks)
    assert t2ff.process(source, dest, overwrite=True, **small_blocks).blocks_done_before > 0
    assert t2ff.process(source, dest, overwrite=True, **small_blocks).blocks_done_before == 0


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_two_runs_on_one_destination(tmp_path, source, name):
    refusals = []

    def second_run(stage, done, total):
        if stage == "Filtering" and not refusals:
            with pytest.raises(DestinationError, match=f"process {os.getpid()}") as refusal:
                t2ff.process(source, tmp_path / name, overwrite=True)
            refusals.append(refusal)

    t2ff.process(source, tmp_path / name, progress=second_run)
    assert refusals and t2ff.verify(tmp_path / name)

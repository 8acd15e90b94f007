"""One output never mixes two filters."""

import json

import numpy as np
import pytest
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationExistsError


@pytest.fixture
def job(source, small_blocks):
    return lambda dest, **options: t2ff.process(source, dest, threads=1, **small_blocks, **options)


@pytest.fixture
def begin(job, interrupt):
    def start(dest, **options):
        with pytest.raises(KeyboardInterrupt):
            job(dest, progress=interrupt(), **options)

    return start


def rewrite(store, version, change=lambda image: None):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["t2ff"]["software"]["t2ff-dask"] = version
    change(root["attributes"]["t2ff"]["images"][0])
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize(
    ("version", "options"),
    [
        ("0.1.0", {}),
        ("0.1.0", {"mend": True}),
        ("0.1.0", {"method": "paper", "repair_holes": True}),
        ("9.0.0", {"method": "paper"}),
    ],
)
def test_a_run_of_another_filter_is_refused(version, options, job, begin, dest, snapshot):
    begin(dest, **options)
    rewrite(dest, version)
    before = snapshot(dest)
    with pytest.raises(DestinationExistsError, match=f"t2ff-dask {version}.*--overwrite"):
        job(dest, **options)
    assert snapshot(dest) == before


def test_the_remedy_works_on_a_run_that_was_itself_overwriting(job, begin, dest, image):
    begin(dest, overwrite=True)
    rewrite(dest, "0.1.0")
    assert job(dest, overwrite=True).blocks_done_before == 0
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image))


def test_a_staged_tiff_is_refused_too(job, begin, tmp_path):
    begin(tmp_path / "out.tif")
    rewrite(tmp_path / "out.tif.staging.zarr", "0.1.0")
    with pytest.raises(DestinationExistsError, match=r"0\.1\.0"):
        job(tmp_path / "out.tif")
    assert job(tmp_path / "out.tif", overwrite=True).blocks_done_before == 0


def test_the_paper_filter_is_resumed_across_versions(job, begin, dest, image):
    begin(dest, method="paper")
    rewrite(dest, "0.1.0", lambda image: image["settings"]["channels"][0].pop("gain"))
    report = job(dest, method="paper")
    assert report.blocks_done_before > 0 and "Begun by t2ff-dask 0.1.0" in report.notes[-1]
    assert report.provenance["software"]["t2ff-dask"] == t2ff.__version__
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image, method="paper"))


@pytest.mark.parametrize("version", ["0.1.0", t2ff.__version__])
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("halo", lambda image: image.update(halo=3)),
        ("shape", lambda image: image["shape"].reverse()),
        ("image_axes", lambda image: image["settings"]["image_axes"].reverse()),
        ("salt", lambda image: image["settings"]["channels"][0].update(salt=254)),
    ],
)
def test_other_settings_are_refused(version, name, change, job, begin, dest):
    begin(dest, method="paper")
    rewrite(dest, version, change)
    with pytest.raises(DestinationExistsError, match=f"{name}=.*--overwrite"):
        job(dest, method="paper")


@pytest.mark.parametrize("method", ["standard", "paper"])
def test_an_older_output_is_done_but_mended_only_by_the_same_filter(method, job, dest):
    blocks = job(dest, method=method).blocks
    rewrite(dest, "0.1.0")
    assert job(dest, method=method, mend=True).blocks_done_before == blocks
    (dest / "image/c/0/0").unlink()
    if method == "paper":
        assert job(dest, method=method, mend=True).blocks_done_before == blocks - 1
    else:
        with pytest.raises(DestinationExistsError, match="cannot be mended"):
            job(dest, mend=True)
    assert t2ff.verify(dest).ok == (method == "paper")


def test_a_newer_setting_that_is_in_force_stops_a_resume(job, begin, source, dest, image):
    zarr.create_array(source, data=image.astype("float32"), overwrite=True)
    begin(dest, method="paper")
    rewrite(dest, "0.1.0", lambda image: image["settings"].pop("void_fills"))
    with pytest.raises(DestinationExistsError, match="void_fills"):
        job(dest, method="paper")

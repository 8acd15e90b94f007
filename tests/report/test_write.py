import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask import errors
from t2ff_dask.api import _finished
from t2ff_dask.evaluation import add_noise
from t2ff_dask.report import _changes, _overview, write_report

SMALL_BLOCKS = {"chunks": 256, "block_size": 256}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Filter `pixels` from in.tif into a destination in the working folder."""
    monkeypatch.chdir(tmp_path)

    def run(pixels, dest="out.zarr", tiff=None, **options):
        tifffile.imwrite("in.tif", pixels, **(tiff or {}))
        return t2ff.process("in.tif", dest, **options)

    return run


@pytest.fixture
def report(parse):
    return lambda dest="out.zarr", **options: parse(write_report(dest, **options).read_text())


@pytest.fixture
def patchy(texture):
    """Noise all over, and far more of it in the lower right corner."""
    clean = texture(768, 1024)
    noisy = add_noise(clean, 0.01)
    noisy[512:, 768:] = add_noise(clean[512:, 768:], 0.4)
    return noisy


def darkest(picture):
    grey = picture.sum(axis=2)
    return np.array(np.unravel_index(grey.argmin(), grey.shape)) / grey.shape


def resembles(picture, pixels):
    return np.corrcoef(picture.ravel(), pixels.ravel())[0, 1] > 0.97


@pytest.mark.parametrize("dest", ["out.zarr", "out.ome.tif"])
def test_the_page_shows_where_most_changed(run, report, patchy, dest):
    repaired = run(patchy, dest, **SMALL_BLOCKS).repaired
    page, after = report(dest), t2ff.open(dest).values[512:, 768:]
    assert f"{repaired:,} pixels" in page.text
    assert "512:768" in page.text and "768:1024" in page.text and "pixel by pixel" in page.text
    assert resembles(page.pictures["After"][0][..., 0], after)
    marked = page.pictures["Repaired pixels"][0][..., 3] > 0
    np.testing.assert_array_equal(marked, after != patchy[512:, 768:])
    assert (page.pictures["Before"][0][patchy[512:, 768:] == 255] == 255).all()
    assert (darkest(page.pictures["Map of repairs"][0]) >= (0.66, 0.74)).all()
    assert page.tags.count("svg") == 2 * len(page.pictures["After"])


def test_reading_is_bounded_when_the_image_is_beyond_the_budgets(run, report, patchy, monkeypatch):
    run(np.tile(patchy, (2, 2)), method="paper", **SMALL_BLOCKS)
    monkeypatch.setattr(_changes, "COMPARED_PIXELS", 4 * 256**2)
    monkeypatch.setattr(_overview, "DECODED_BYTES", 4 * 256**2)
    sizes, read = [], _finished._read_stored

    def counting(*arguments):
        pixels = read(*arguments)
        sizes.append(pixels.size)
        return pixels

    monkeypatch.setattr(_finished, "_read_stored", counting)
    page = report()
    assert sum(sizes) <= (4 + 4 + 2 * _changes.MOST_CROPS) * 256**2
    assert "mosaic" in page.text and "block by block" in page.text
    assert [marks[..., 3].mean() > 90 for marks in page.pictures["Repaired pixels"]] == [True] * 4


def test_the_overview_of_a_stack_comes_from_its_pyramid(run, report, texture, monkeypatch):
    stack = texture(2, 1300, 600)
    noisy = np.stack([stack[0], add_noise(stack[1], 0.1)])
    run(noisy, tiff={"ome": True, "metadata": {"axes": "ZYX"}}, chunks=256)
    monkeypatch.setattr(_overview, "OVERVIEW_SIDE", 650)
    overview = report().pictures["The whole result"][0][..., 0]
    assert resembles(overview, stack[1].reshape(650, 2, 300, 2).mean(axis=(1, 3)))


@pytest.mark.parametrize("ome", [False, True])
def test_colour_stays_colour(run, report, texture, ome):
    rgb = np.moveaxis(texture(3, 90, 120), 0, -1)
    run(add_noise(rgb, 0.1), tiff={"photometric": "rgb", "ome": ome})
    (picture,) = report().pictures["After"]
    assert resembles(picture, rgb)


@pytest.mark.parametrize("save_mask", [False, True])
def test_a_moved_source_costs_only_the_before(run, report, texture, save_mask):
    run(add_noise(texture(90, 120), 0.1), save_mask=save_mask)
    with_source = report().pictures
    Path("in.tif").rename("moved.tif")
    with pytest.warns(errors.T2ffWarning, match="has moved"):
        page = report()
    assert "has moved" in page.text and "Before" not in page.pictures
    assert ("Repaired pixels" in page.pictures) == save_mask
    np.testing.assert_array_equal(page.pictures["After"], with_source["After"])
    found_again = report(source="moved.tif").pictures
    np.testing.assert_array_equal(found_again["Before"], with_source["Before"])


def test_another_image_never_passes_for_the_before(run, report, texture):
    run(add_noise(texture(90, 120), 0.1))
    tifffile.imwrite("in.tif", texture(90, 120))
    with pytest.warns(errors.T2ffWarning, match="has changed"):
        assert "Before" not in report().pictures
    tifffile.imwrite("other.tif", texture(50, 50))
    with pytest.raises(errors.InputError, match="not this output's source"):
        report(source="other.tif")


@pytest.mark.parametrize(
    "pixels",
    [
        np.full((1, 1), 7, "u1"),
        np.full((40, 50), np.nan, "f4"),
        np.full((1, 500), 60_000, ">u2"),
        np.linspace(-3e38, 3e38, 600, dtype="f4").reshape(20, 30),
    ],
    ids=["one-pixel", "all-nan", "one-row", "huge-floats"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_images_without_repairs_get_a_page(run, report, pixels):
    run(pixels)
    page = report()
    assert "Nothing was repaired" in page.text
    assert page.pictures["After"][0].shape[1] == min(pixels.shape[1], 256)


def test_nan_is_no_change_and_warnings_are_shown(run, report, texture):
    pixels = add_noise((texture(90, 120) / 255).astype("f4"), 0.1)
    pixels[:30] = np.nan
    with pytest.warns(errors.T2ffWarning):
        run(pixels, nodata=0)
    page = report()
    assert not page.pictures["Repaired pixels"][0][:30].any()
    assert page.text.count("--repair-holes") == 2  # as a warning, and in the record


def test_every_image_is_listed_and_the_most_repaired_are_pictured(tmp_path, report, texture):
    clean = texture(60, 70)
    variables = {f"v{n}": (("y", "x"), add_noise(clean, n / 20)) for n in range(1, 7)}
    xr.Dataset(variables).to_zarr(tmp_path / "in.zarr", consolidated=False)
    t2ff.process(tmp_path / "in.zarr", tmp_path / "out.zarr")
    page = report(tmp_path / "out.zarr")
    assert "v6 60 x 70" in page.text and "v1 60 x 70" in page.text
    marked = [(marks[..., 3] > 0).mean() for marks in page.pictures["Repaired pixels"]]
    assert marked == pytest.approx([0.3, 0.25, 0.2, 0.15], abs=0.02)


def test_unsigned_values_stored_as_signed_are_compared_as_unsigned(tmp_path, report, texture):
    stored = add_noise(texture(60, 70), 0.1).view("i1")
    dataset = xr.Dataset({"v": (("y", "x"), stored, {"_Unsigned": "true"})})
    dataset.to_zarr(tmp_path / "in.zarr", consolidated=False)
    repaired = t2ff.process(tmp_path / "in.zarr", tmp_path / "out.zarr").repaired
    marks = report(tmp_path / "out.zarr").pictures["Repaired pixels"][0]
    assert 0 < repaired == np.count_nonzero(marks[..., 3])


def test_unfinished_damaged_and_foreign_stores_are_refused(run, texture):
    run(add_noise(texture(90, 120), 0.1), zarr_format=3)
    provenance = t2ff.provenance("out.zarr")
    shutil.copytree("out.zarr", "running.zarr")
    zarr.open_group("running.zarr").attrs["t2ff"] = provenance | {"status": "running"}
    with pytest.raises(errors.IncompleteOutputError):
        write_report("running.zarr")
    Path("out.zarr", provenance["images"][0]["path"], "c/0/0").write_bytes(b"damaged" * 9)
    with pytest.raises(errors.RunError, match="t2ff verify"):
        write_report("out.zarr")
    with pytest.raises(errors.InputError, match="no t2ff provenance"):
        write_report("in.tif")
    assert not list(Path().glob("*.html"))


@pytest.mark.parametrize("output", ["in.tif", "out.zarr", "notes.txt", "notes.txt/page.html"])
def test_the_page_replaces_nothing_but_a_page(run, texture, output):
    run(texture(40, 40))
    Path("notes.txt").write_text("precious")
    before = {name: Path(name).read_bytes() for name in ("in.tif", "notes.txt")}
    with pytest.raises(errors.DestinationError):
        write_report("out.zarr", output)
    assert before == {name: Path(name).read_bytes() for name in before}


def test_the_command_prints_the_page_and_warns_on_stderr(run, texture):
    run(add_noise(texture(90, 120), 0.1))
    Path("in.tif").unlink()
    command = [
        Path(sys.executable).with_name("t2ff"),
        "report",
        "out.zarr/",
        "--output",
        "a/b.html",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert Path(done.stdout.strip()).read_text().startswith("<!doctype html>")
    assert done.stderr.count("The source has moved") == 1


def test_a_mosaic_is_counted_by_phase(run, report, texture):
    run(add_noise(texture(96, 96), 0.05), bayer=True)
    assert all(phase in report().text for phase in ("0: top left", "3: bottom right"))

"""Maps learned from stacks. A warning that a test does not expect fails it."""

import json
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from scipy import ndimage
from typer.testing import CliRunner

import t2ff_dask as t2ff
from t2ff_dask.cli._app import app
from t2ff_dask.errors import DestinationError, InputError, OptionError, T2ffWarning

pytestmark = pytest.mark.filterwarnings("error::t2ff_dask.errors.T2ffWarning")
SIGMA = 10


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def film(rng, count, shape=(100, 120), moves=True):
    """Frames of a textured scene on a slope, with noise."""
    scene = ndimage.gaussian_filter(rng.normal(0, 1500, (400, 400)), 3)
    corners = rng.integers(0, 200, (count, 2)) * moves
    frames = np.stack([scene[y : y + shape[0], x : x + shape[1]] for y, x in corners])
    return 2000 + frames + 8 * np.arange(shape[1]) + rng.normal(0, SIGMA, frames.shape)


def darks(rng, count=8, shape=(40, 50)):
    frames = rng.normal(500, SIGMA, (count, *shape)).astype(np.uint16)
    frames[:, 7, 9] += 300
    return frames


def listed(found):
    return np.argwhere(found).tolist()


def test_a_moving_scene_shows_pixels_off_by_three_sigmas(rng):
    frames = film(rng, 40, (200, 200))
    bad = rng.random((200, 200)) < 0.005
    frames += bad * rng.choice([-3, 3], bad.shape) * SIGMA
    found = t2ff.find_bad_pixels(frames.astype(np.uint16))
    assert found.dtype == bool and found[bad].mean() >= 0.95 and found[~bad].mean() <= 1e-4


def test_a_still_scene_keeps_its_spots_and_hits_out_of_the_map(rng):
    frames = film(rng, 8, moves=False)
    points = np.zeros(frames.shape[1:])
    points[10::20, 10::20] = 5000
    frames += ndimage.gaussian_filter(points, 1) + 3000 * (rng.random(frames.shape) < 0.005)
    hot = np.zeros_like(points, bool)
    hot[::20, 17::17], hot[45:47, 60:62] = True, True
    with pytest.warns(T2ffWarning, match="one-pixel detail"):
        assert listed(t2ff.find_bad_pixels(frames + 400 * hot) != hot) == []


@pytest.mark.parametrize("height", [-1500, 400])
def test_clusters_lines_and_borders_are_found_without_their_neighbours(rng, height):
    bad = np.zeros((100, 120), bool)
    bad[20:24, 20:24], bad[:, 50], bad[:, 70:73], bad[60, :40] = True, True, True, True
    bad[0, 0], bad[-1, 30], bad[:, -1], bad[-2:, :2] = True, True, True, True
    assert listed(t2ff.find_bad_pixels(film(rng, 40) + height * bad) != bad) == []


def test_stuck_and_flickering_pixels_stand_out_from_passing_hits(rng):
    frames = rng.normal(500, SIGMA, (40, 64, 64)) + 900 * (rng.random((40, 64, 64)) < 0.005)
    frames[:, 10, 10] = 500
    frames[::5, 20, 20] += 200
    frames[:, 30, 30] += rng.choice([-4, 4], 40) * SIGMA
    assert listed(t2ff.find_bad_pixels(frames.astype(np.uint16))) == [[10, 10], [20, 20], [30, 30]]


@pytest.mark.parametrize(("count", "gain"), [(8, 1), (40, 16)])
@pytest.mark.parametrize("mean", [0, 0.02, 0.3, 0.7, 3])
def test_true_zeros_and_single_photons_are_no_faults(rng, mean, count, gain):
    frames = rng.poisson(mean, (count, 100, 100))
    frames[:, 5, 6] += 10
    assert listed(t2ff.find_bad_pixels((gain * frames).astype(np.uint16))) == [[5, 6]]


def test_each_channel_is_judged_by_itself(rng):
    frames = rng.normal([100, 900, 3000], [2, 10, 50], (12, 40, 50, 3))
    frames[:, 3, 4, 0] += 20
    frames[:, 9, 9, 2] -= 500
    labelled = xr.DataArray(frames, dims=("t", "y", "x", "band")).transpose("band", "y", "t", "x")
    with pytest.warns(T2ffWarning, match="taken for channels"):
        assert listed(t2ff.find_bad_pixels(frames)) == [[3, 4], [9, 9]]
    for stack in (np.moveaxis(frames, -1, 1), labelled, list(frames)):
        assert listed(t2ff.find_bad_pixels(stack)) == [[3, 4], [9, 9]]


def test_a_mosaic_is_noticed_and_judged_by_phase(rng):
    frames = darks(rng, 12, (61, 75)) + np.tile([[900, 400], [400, 0]], (31, 38))[:61, :75]
    frames[:, 60, 73] -= 80
    assert listed(t2ff.find_bad_pixels(frames, bayer=True)) == [[7, 9], [60, 73]]
    with pytest.warns(T2ffWarning, match="bayer=True"):
        t2ff.find_bad_pixels(frames)


def test_nodata_is_neither_bad_nor_a_neighbour(rng):
    frames = darks(rng, 12)
    frames[:, :, :9], frames[:4, 20:], frames[:, 30, 30] = 0, 0, 0
    stacks = (
        np.where(frames, frames, np.nan),
        np.ma.masked_equal(frames, 0),
        da.ma.masked_equal(da.from_array(frames, 16), 0),
        xr.DataArray(frames, dims=("t", "y", "x"), attrs={"nodata": 0}),
    )
    for stack, options in (*((each, {}) for each in stacks), (frames, {"nodata": 0})):
        with pytest.warns(T2ffWarning, match="18.* were not judged"):
            assert listed(t2ff.find_bad_pixels(stack, **options)) == [[7, 9]]


@pytest.mark.parametrize("bayer", [False, True])
@pytest.mark.filterwarnings("ignore:The scene stands still")
def test_the_map_does_not_depend_on_tiles_or_chunks(rng, monkeypatch, bayer):
    frames = film(rng, 6, (90, 199))
    frames += ndimage.binary_dilation(rng.random((90, 199)) < 0.01) * rng.normal(0, 99, (90, 199))
    whole = t2ff.find_bad_pixels(frames, bayer=bayer)
    monkeypatch.setattr("t2ff_dask.pipeline.stack._learn.TILE", 32)
    tiled = t2ff.find_bad_pixels(da.from_array(frames, (4, 57, 83)), bayer=bayer)
    assert whole.sum() > 20 and listed(tiled != whole) == []


def test_memory_does_not_grow_with_the_number_of_frames(rng):
    def peak(count):
        frames = darks(rng, 32 * count, (64, 64))
        tracemalloc.start()
        try:
            assert listed(t2ff.find_bad_pixels(frames)) == [[7, 9]]
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(5) * 1.25 > peak(16)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (np.ones((30, 30)), "Too few frames: 1"),
        (np.ones((4, 30, 30)), "Too few frames: 4.*at least 5"),
        ([], "Too few frames: 0"),
        (xr.DataArray(np.ones((9, 30, 30)), dims=("c", "y", "x")), "1 in one of 9 channels"),
        ([np.ones((30, 30)), np.ones((30, 31))], "Array 1 has frames of 30 x 31"),
        (np.full((9, 30, 30), np.nan), "No pixel has values"),
    ],
)
def test_unfit_frames_are_refused(frames, message):
    with pytest.raises(InputError, match=message):
        t2ff.find_bad_pixels(frames)


@pytest.fixture
def frames(rng, tmp_path, monkeypatch):
    """Darks, saved as a stack and in a folder."""
    monkeypatch.chdir(tmp_path)
    frames = darks(rng)
    tifffile.imwrite("stack.tif", frames)
    (tmp_path / "darks").mkdir()
    (tmp_path / "darks" / "notes.txt").write_text("lid on")
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"darks/{number}.tif", frame)
    return frames


def command(*arguments):
    return CliRunner().invoke(app, ["bad-pixels", *arguments], catch_exceptions=False)


def test_every_kind_of_source_gives_the_map(frames, tmp_path):
    zarr.create_array("stack.zarr", data=frames, chunks=(3, 16, 16))
    files = sorted(tmp_path.glob("darks/*.tif"))
    for source in ("stack.tif", "stack.zarr", "darks", "darks/*.tif", files, ["darks", *files]):
        shown = []
        found = t2ff.find_bad_pixels(source, progress=lambda *now, to=shown: to.append(now[1:]))
        assert listed(found) == [[7, 9]] and shown[-1] == (8, 8)
    with pytest.raises(OptionError, match="no option 'method'"):
        t2ff.find_bad_pixels("darks", method="best")


@pytest.mark.parametrize("name", ["map.tif", "map.png", "new/map.npy"])
def test_the_command_writes_a_map_for_denoise_and_replaces_it_only_if_asked(frames, name):
    from t2ff_dask.pipeline.model import filter_options

    outcome = json.loads(command("darks", name, "--json").stdout)
    assert (outcome["frames"], outcome["bad_pixels"]) == (8, 1)
    assert listed(filter_options(bad_pixels=name).bad_pixels) == [[7, 9]]
    with pytest.raises(DestinationError, match="--overwrite"):
        command("stack.tif", name)
    assert "Found 1 bad pixel " in command("stack.tif", name, "--overwrite").stdout


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (["stack.tif", "./stack.tif"], "MAP .* is the source"),
        (["darks", "darks/map.tif"], "lies inside the source"),
        (["darks/*.tif", "darks/map.tif"], "would be part of"),
        ([f"darks/{number}.tif" for number in range(8)], "is no map"),
        (["darks", "map.jpg"], "a .tif, .png or .npy file"),
    ],
)
def test_the_map_never_takes_the_place_of_data(frames, tmp_path, snapshot, paths, message):
    before = snapshot(tmp_path)
    with pytest.raises(DestinationError, match=message):
        command(*paths, "--overwrite")
    assert snapshot(tmp_path) == before

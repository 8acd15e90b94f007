import csv

import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import ndimage

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.evaluation import add_noise, evaluate, psnr


def seen_by_a_method(images, **options):
    """The planes a method is handed at no noise, after the warm-up's."""
    planes = []
    custom = {"spy": lambda plane: planes.append(plane) or plane}
    result = evaluate(images, 0, methods=[], custom=custom, repeats=1, **options)
    return planes[1:], result


def test_scores_are_those_of_doing_it_by_hand(picture):
    result = evaluate(picture, 0.3, methods=["standard", "median3"], repeats=2, seed=5)
    scores = {(score.method, score.seed): score.psnr for score in result.scores}
    for seed in (5, 6):
        noisy = add_noise(picture, 0.3, seed)
        median = ndimage.median_filter(noisy, 3, mode="mirror")
        assert scores["standard", seed] == pytest.approx(psnr(picture, t2ff.denoise(noisy)))
        assert scores["median3", seed] == pytest.approx(psnr(picture, median))
    row = result.summary()[0]
    both = [scores["standard", 5], scores["standard", 6]]
    assert (row["psnr"], row["psnr_sd"]) == pytest.approx((np.mean(both), np.std(both, ddof=1)))


def test_baselines_come_in_their_known_order_at_high_density(picture):
    order = ["median3", "median5", "adaptive-median", "biharmonic"]
    result = evaluate(picture, [0.6, 0.7], methods=order, repeats=1)
    assert result.ranks().average_ranks == dict(zip(order, [4, 3, 2, 1], strict=True))


@pytest.mark.parametrize("dtype", ["f2", ">f8", ">i2"])
def test_baselines_take_any_dtype_and_total_noise(picture, dtype):
    methods = ["median3", "adaptive-median", "biharmonic"]
    result = evaluate(picture[:24, :24].astype(dtype), [0.1, 1], methods=methods, repeats=1)
    assert [score.psnr > 20 for score in result.scores] == [True] * 3 + [False] * 3


def test_twelve_bit_data_gets_twelve_bit_noise(picture):
    peaks = []
    custom = {"spy": lambda plane: peaks.append(plane.max()) or plane}
    evaluate(picture.astype(np.uint16) * 16, 0.2, methods=[], custom=custom, repeats=1)
    assert set(peaks) == {4095}


def test_a_method_that_works_in_place_does_not_help_the_next(picture):
    def cheat(plane):
        plane[:] = picture[: plane.shape[0], : plane.shape[1]]
        return plane

    result = evaluate(picture, 0.5, methods=[], custom={"a": cheat, "b": np.copy}, repeats=1)
    assert [score.psnr > 20 for score in result.scores] == [True, False]


def test_a_huge_stack_is_sampled():
    stack = np.broadcast_to(np.arange(100, dtype="u1")[:, None, None], (100, 10**6, 10**6))
    planes, _ = seen_by_a_method(stack, crop=16, planes=3)
    assert [(plane.shape, plane[0, 0]) for plane in planes] == [((16, 16), n) for n in (0, 50, 99)]


def test_colours_are_planes_and_transparent_pixels_are_not_scored(picture, tmp_path):
    rgba = np.dstack([picture, picture // 2, picture // 3, np.full_like(picture, 255)])
    rgba[:10] = 0
    tifffile.imwrite(tmp_path / "a.tif", rgba, photometric="rgb", extrasamples=["unassalpha"])
    planes, _ = seen_by_a_method(tmp_path / "a.tif")
    np.testing.assert_array_equal(np.dstack(planes)[10:], rgba[10:, :, :3])
    assert np.min(planes) > 0


def test_nodata_is_hidden_from_methods_and_from_scores(picture):
    image = xr.DataArray(picture.astype("i2"), dims=("y", "x"), attrs={"_FillValue": -999})
    image[:20] = -999

    def spoil_the_collar(plane):
        assert plane.min() >= 0
        plane[:20] = 1
        return plane

    result = evaluate(image, 0, methods=[], custom={"m": spoil_the_collar}, repeats=1)
    assert result.scores[0].psnr == np.inf


def test_folders_are_expanded_and_equal_names_kept_apart(picture, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "notes.txt").touch()
        tifffile.imwrite(tmp_path / folder / "x.TIF", picture)
    _, result = seen_by_a_method([tmp_path / "a", tmp_path / "b"])
    assert [score.image for score in result.scores] == [str(tmp_path / f / "x.TIF") for f in "ab"]


def test_names_stay_text_in_csv_html_and_plot(picture, tmp_path):
    custom = {r"_<b>$\oops$": np.copy}
    result = evaluate({"=1+1": picture}, [0.1, 0.2], methods="median3", custom=custom, repeats=1)
    result.to_csv(tmp_path / "scores.csv")
    with open(tmp_path / "scores.csv") as file:
        rows = list(csv.DictReader(file))
    assert {row["image"] for row in rows} == {"'=1+1"}
    assert [float(row["psnr"]) for row in rows] == [score.psnr for score in result.scores]
    assert "<b>" not in result._repr_html_()
    figure = result.plot(tmp_path / "plot.png")
    assert len(figure.legends[0].texts) == 2
    assert figure.axes[0].lines[0].get_xydata().tolist() == [
        [10, result.scores[0].psnr],
        [20, result.scores[2].psnr],
    ]


@pytest.mark.parametrize(
    "bad", [{"methods": ["mean"]}, {"densities": [50]}, {"repeats": 0}, {"crop": 3}, {"salt": 300}]
)
def test_bad_options_are_refused(picture, bad):
    with pytest.raises(OptionError):
        evaluate(picture, **bad)


@pytest.mark.parametrize("images", [[], np.ones((3, 30)), np.ones(30), np.full((9, 9), np.nan)])
def test_images_that_cannot_be_scored_are_refused(images):
    with pytest.raises(InputError):
        evaluate(images)


def test_what_is_left_out_of_a_file_is_said(picture, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.tif") as file:
        file.write(picture)
        file.write(picture[:40, :50])
    np.save(tmp_path / "more.npy", picture)
    with pytest.warns(t2ff.errors.T2ffWarning, match=r"two\.tif"):
        _, result = seen_by_a_method(tmp_path)
    assert {score.image for score in result.scores} == {"more.npy", "two.tif"}

import typing

import numpy as np
import pytest
from scipy import ndimage

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.evaluation import Fault, add_faults, evaluate, psnr

KINDS = typing.get_args(Fault)
FLAT = np.full((300, 400), 1365, np.uint16)  # 12 bits, every other one set


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("density", [0, 0.02, 0.3])
def test_faults_have_their_density_and_stay_on_the_scale(kind, density):
    faulty = add_faults(FLAT, kind, density, white=4095)
    assert (faulty != FLAT).mean() == pytest.approx(density, rel=0.12)
    assert faulty.dtype == FLAT.dtype and faulty.max() <= 4095


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["i1", ">u2", "i8", "f2", "f8"])
def test_a_seed_gives_one_result_and_planes_differ(kind, dtype, picture):
    stack = np.stack([picture // 2] * 2).astype(dtype)
    first, again, other = (add_faults(stack, kind, 0.1, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and first.dtype == stack.dtype
    assert not np.array_equal(first, other) and not np.array_equal(*first)
    assert np.array_equal(stack[0], picture // 2)


def test_each_kind_looks_like_its_name():
    def faulty(kind):
        return add_faults(FLAT, kind, 0.03, white=4095)

    assert faulty("hot").min() == faulty("dead").max() == faulty("tracks").min() == 1365
    assert set(np.unique(faulty("bit-errors") ^ FLAT)) == {0, *(2**bit for bit in range(12))}
    assert not np.ptp(faulty("stuck-columns"), axis=0).any()
    assert not np.ptp(faulty("lost-lines"), axis=1).any()
    assert set(np.unique(faulty("lost-lines"))) == {0, 1365}
    tracks = faulty("tracks") > FLAT
    assert tracks.sum() > 10 * ndimage.label(tracks, np.ones((3, 3)))[1]


def test_lines_of_a_colour_picture_run_through_its_planes():
    lost = add_faults(np.full((40, 50, 3), 90, np.uint8), "lost-lines", 0.1) == 0
    assert np.array_equal(lost.sum(axis=1).max(axis=0), [50] * 3)


@pytest.mark.parametrize("kind", KINDS)
def test_missing_pixels_are_never_hit(kind, picture):
    image = np.ma.masked_array(picture.astype(float), np.zeros(picture.shape, bool))
    image[:10], image[10:20], image[20:30] = np.nan, -9999, np.ma.masked
    faulty = add_faults(image, kind, 0.5, nodata=-9999)
    assert np.array_equal(faulty.data[:30], image.data[:30], equal_nan=True)
    assert np.array_equal(faulty.mask, image.mask) and (faulty[30:] != image[30:]).any()
    assert faulty[30:].min() >= 20


def test_bad_input_is_explained(picture):
    with pytest.raises(OptionError, match="stuck-columns"):
        evaluate(picture, fault="columns")
    with pytest.raises(OptionError, match=r"give 0\.2"):
        add_faults(picture, "hot", 5)
    with pytest.raises(InputError, match="two axes"):
        add_faults(picture[0], "hot", 0.1)


def test_the_rules_get_their_best_threshold(picture):
    result = evaluate(picture, 0.03, fault="hot", methods=["imagej", "steinbock"], repeats=1)
    noisy = add_faults(picture[None], "hot", 0.03)[0].astype(int)
    ring = [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    guesses = (
        ndimage.median_filter(noisy, 3, mode="nearest"),
        ndimage.maximum_filter(noisy, footprint=ring, mode="mirror"),
    )
    imagej, steinbock = (
        max(psnr(picture, np.where(noisy - guess > t, guess, noisy)) for t in range(255))
        for guess in guesses
    )
    assert result.scores[0].psnr >= imagej - 1e-9
    assert result.scores[1].psnr == pytest.approx(steinbock)


@pytest.mark.parametrize(
    ("kind", "method", "detect"),
    [
        ("hot", "standard", "outliers"),
        ("tracks", "standard", "cosmic-rays"),
        ("hot", "auto", "auto"),
    ],
)
def test_the_filter_runs_with_the_detection_that_suits_the_fault(picture, kind, method, detect):
    (score,) = evaluate(picture, 0.005, fault=kind, methods=method, repeats=1).scores
    noisy = add_faults(picture[None], kind, 0.005)[0]
    assert score.psnr == pytest.approx(psnr(picture, t2ff.denoise(noisy, detect=detect)))
    assert score.psnr > psnr(picture, noisy)

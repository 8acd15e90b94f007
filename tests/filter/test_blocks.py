import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.filter._block import filter_block
from t2ff_dask.filter._warm_up import warm_up, warm_up_backwards
from t2ff_dask.filter.kernel._jit import all_cached
from t2ff_dask.filter.model._options import Options

METHODS = ("paper", "standard", "best")


def eventful(bench, seed, density):
    """Patchy noise on true black and white, a dead line, hot pixels and voids."""
    generator = np.random.default_rng(seed)
    image = np.clip(bench.scene((380, 400), -60, 300, np.float32, seed), 0, 255)
    image[generator.integers(0, 380, 300), generator.integers(0, 400, 300)] *= 0.3
    image[100:300, 190] = 0
    patches = np.kron(generator.random((10, 10)) < 0.5, np.ones((38, 40), bool))
    image = np.where(patches, bench.spoil(image, density, seed=seed), image)
    image[150:170, 200:260] = np.nan
    return image


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("detect", ["extremes", "outliers"])
@settings(max_examples=5)
@given(
    seed=st.integers(0, 99),
    density=st.sampled_from([0.01, 0.3, 0.8, 0.99]),
    max_window=st.sampled_from([3, 7, 41]),
    corner=st.tuples(st.integers(0, 379), st.integers(0, 399)),
)
def test_a_core_with_its_halo_equals_the_whole(
    bench, method, detect, seed, density, max_window, corner
):
    image = eventful(bench, seed, density)
    resolved = bench.settle(image, method=method, detect=detect, max_window=max_window)
    bench.assert_core_equals_whole(image, resolved, corner, 90)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "dtype",
    ["u1", "i1", "u2", ">u2", "i2", ">i2", "u4", ">i4", "u8", "i8", "f2", "f4", ">f4", "f8"],
)
def test_every_dtype(bench, method, dtype):
    dtype = np.dtype(dtype)
    low, high = (0, 1) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    span = float(high) - float(low)
    clean = bench.scene((48, 48), low + 0.1 * span, low + 0.9 * span, dtype)
    noisy = bench.spoil(clean, 0.2, low, high)
    result = bench.denoise(noisy, method=method)
    assert result.dtype == dtype
    np.testing.assert_array_equal(result[noisy == clean], clean[noisy == clean])
    assert bench.error(clean, result) < 0.02 * span


@pytest.mark.parametrize(
    ("dtype", "base"), [("u4", 2**32 - 300), ("u8", 2**63 + 5), ("i8", -(2**62))]
)
def test_large_integers_keep_their_low_bits(bench, dtype, base):
    small, limits = bench.scene((48, 48)), np.iinfo(dtype)
    noisy = bench.spoil(small.astype(dtype) + np.array(base, dtype), 0.2, limits.min, limits.max)
    result = bench.denoise(noisy) - np.array(base, dtype)
    assert np.abs(result.astype(int) - bench.denoise(bench.spoil(small, 0.2))).max() <= 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(2, 5), (1, 500), (500, 1), (3, 3)])
def test_thin_images(bench, method, shape):
    image = np.full(shape, 100, np.uint8)
    image.flat[3] = 255
    assert (bench.denoise(image, method=method) == 100).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("detect", ["extremes", "outliers"])
@pytest.mark.parametrize("shape", [(1, 1), (40, 50)])
@pytest.mark.parametrize("value", [0, 7, 255, np.nan])
def test_one_value_stays(bench, method, detect, shape, value):
    image = np.full(shape, value, np.float32)
    np.testing.assert_array_equal(bench.denoise(image, method=method, detect=detect), image)


@pytest.mark.parametrize("method", METHODS)
def test_all_noise_is_reported_unresolved(bench, method):
    noisy = bench.spoil(np.zeros((64, 64), np.uint8), 1.0)
    image, state = bench.run(noisy, method=method)
    np.testing.assert_array_equal(image, noisy)
    assert (state == 2).mean() > 0.98


def test_stacks_and_colour_go_plane_by_plane(bench):
    planes = [bench.spoil(bench.scene((40, 52), seed=i), 0.1 + 0.2 * i, seed=i) for i in range(3)]
    expected = np.array([bench.denoise(plane) for plane in planes])
    stack = np.array(planes)
    np.testing.assert_array_equal(bench.denoise(stack), expected)
    np.testing.assert_array_equal(bench.denoise(np.dstack(planes)), np.dstack(expected))
    turned = bench.denoise(stack.transpose(1, 0, 2), axes=(0, 2))
    np.testing.assert_array_equal(turned, expected.transpose(1, 0, 2))


@pytest.mark.parametrize("method", ["paper", "standard"])
def test_a_fourth_channel_is_alpha_only_if_it_looks_it(bench, method):
    bands = np.dstack([bench.spoil(bench.scene((40, 52), seed=i), 0.2, seed=i) for i in range(4)])
    assert not np.isin(bench.denoise(bands, method=method), (0, 255)).any()
    bands[:, :20], bands[:, 20:, 3] = 0, 255
    bands[:, 20, 3] = 128
    result = bench.denoise(bands, method=method)
    np.testing.assert_array_equal(result[..., 3], bands[..., 3])
    assert (result[:, :20] == 0).all() and result[:, 20:, :3].min() >= 20


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((0, 5)), "empty"),
        (np.zeros(5), "two axes"),
        (np.zeros((5, 5), complex), "magnitude"),
        (np.zeros((5, 5), bool), "mask"),
    ],
)
def test_what_is_no_image_is_refused(bench, image, cause):
    with pytest.raises(InputError, match=cause):
        bench.denoise(image)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "fast"}, "paper, standard, best"),
        ({"max_window": 40}, "odd"),
        ({"max_window": 1001}, "255"),
        ({"scale": 1}, "above 1"),
        ({"salt": "lots"}, "number"),
        ({"salt": 300}, "uint8"),
        ({"pepper": 9, "salt": 3}, "below"),
        ({"threshold": 5}, "outliers"),
        ({"axes": (0, 0)}, "different"),
        ({"axes": (0, 5)}, "0 to 1"),
        ({"bad_pixels": np.zeros((3, 3))}, "same size"),
    ],
)
def test_bad_options_say_why(bench, options, cause):
    with pytest.raises(OptionError, match=cause):
        bench.denoise(bench.scene((8, 8)), **options)


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(OptionError, match="max_window"):
        Options.from_keywords(maxwindow=5)


def test_warming_up_compiles(bench):
    noisy = bench.spoil(bench.scene(dtype=np.float64), 0.9)
    resolved = bench.settle(noisy)
    warm_up(resolved)
    assert all_cached(lambda: filter_block(noisy, resolved))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "paper"},
        {"method": "best", "cross_channel": True},
        {"detect": "outliers", "bayer": True},
        {"detect": "cosmic-rays"},
    ],
)
def test_warming_up_backwards_compiles_nothing_for_itself(bench, options):
    resolved = bench.settle(bench.spoil(bench.scene(), 0.2), **options)
    warm_up(resolved)
    assert all_cached(lambda: warm_up_backwards(resolved))

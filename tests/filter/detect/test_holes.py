import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from t2ff_dask.errors import OptionError

METHODS = ("paper", "standard", "best")
ISIS_NULL = np.uint32(0xFF7FFFFB).view(np.float32)
FILLS = [("f4", v) for v in (ISIS_NULL, -3.4e38, 3.4028235e38, 9.96921e36)] + [
    (">f4", -3.4e38),
    ("f8", -3.4e38),
    ("f8", -1.7976931348623157e308),
]


def way_of(way, shape):
    return {"bad_pixels": np.zeros(shape)} if way == "map" else {"detect": way}


def holes_and_gaps():
    small, kept = np.zeros((2, 96, 96), bool)
    small[10, 50] = small[20:22, 60:62] = small[40:45, 40:45] = small[94, 70:75] = True
    kept[np.indices(kept.shape).sum(axis=0) < 40] = True
    kept[60:66, 20:26] = kept[80, 40:46] = kept[0, 80] = kept[50:52, 94:] = kept[21, 20] = True
    kept[range(60, 68), range(60, 68)] = True
    return small, kept


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("way", ["extremes", "outliers", "auto", "map"])
@pytest.mark.parametrize(
    ("dtype", "void", "nodata"),
    [("u1", 0, 0), ("f4", -9999, -9999), ("f4", np.nan, "auto"), ("f4", -3.4e38, "auto")],
)
def test_small_enclosed_holes_are_filled_and_no_others(bench, method, way, dtype, void, nodata):
    clean, (small, kept) = bench.scene((96, 96), dtype=dtype), holes_and_gaps()
    image = np.where(small | kept, void, clean).astype(dtype)
    options = way_of(way, image.shape) | {"method": method, "nodata": nodata}
    result, state = bench.run(image, repair_holes=True, **options)
    assert result[kept].tobytes() == image[kept].tobytes()
    assert (state[small] == 1).all()
    assert bench.error(result[small], clean[small]) < 25


def test_a_hole_open_to_masked_pixels_is_kept(bench):
    image = bench.scene((40, 40), dtype=np.float32)
    image[10, 20] = image[20, 19:21] = image[30, 21] = image[30, 5] = np.nan
    valid = np.indices(image.shape)[1] >= 20
    result = bench.denoise(image, valid=valid, repair_holes=True)
    assert np.argwhere(np.isnan(image) & ~np.isnan(result)).tolist() == [[30, 21]]


@pytest.mark.parametrize("side", [1, 2, 12, 60])
def test_max_hole_is_the_largest_side(bench, side):
    image = bench.scene((80, 160), dtype=np.float32)
    image[5 : 5 + side, 5 : 5 + side] = image[5 : 5 + side, 80 : 81 + side] = np.nan
    left = np.isnan(bench.denoise(image, repair_holes=True, max_hole=side))
    assert not left[:, :80].any() and left.sum() == side * (side + 1)


@pytest.mark.parametrize("options", [{"detect": "auto"}, *({"method": name} for name in METHODS)])
@pytest.mark.parametrize("density", [0.05, 0.6])
def test_dense_pepper_at_nodata_goes_and_the_collar_stays(bench, options, density):
    noisy = bench.spoil(bench.scene(), density)
    noisy[:, :40] = 0
    result = bench.denoise(noisy, nodata=0, repair_holes=True, **options)
    assert (result[:, :40] == 0).mean() > 0.995 and (result[:, 43:] != 0).all()


def test_dense_pepper_at_nodata_in_a_patch_that_the_sample_misses(bench):
    noisy = np.tile(bench.scene(), (9, 9))
    noisy[1030:1140, 10:120] = bench.spoil(noisy[1030:1140, 10:120], 0.35, 0, None)
    result = bench.denoise(noisy, nodata=0, repair_holes=True)
    assert (result == 0).sum() < 0.02 * (noisy == 0).sum()


def test_holes_do_not_hide_the_pepper(bench):
    noisy = bench.spoil(bench.scene(dtype=np.float32), 0.1)
    noisy[10::25, 10::25] = -9999
    assert bench.denoise(noisy, nodata=-9999, repair_holes=True).min() > 10


@pytest.mark.parametrize("method", ["paper", "standard"])
@pytest.mark.parametrize("way", ["extremes", "outliers", "auto", "map"])
@settings(max_examples=5)
@given(
    seed=st.integers(0, 99),
    void=st.sampled_from([0, np.nan, -3.4e38]),
    max_hole=st.sampled_from([1, 5, 12, 40]),
    corner=st.tuples(st.integers(0, 219), st.integers(0, 229)),
)
def test_a_core_with_holes_equals_the_whole(bench, method, way, seed, void, max_hole, corner):
    image, generator = bench.scene((220, 230), dtype=np.float32), np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(generator.normal(size=image.shape), max_hole / 4)
    image[(blobs > blobs.std()) | (generator.random(image.shape) < seed % 2 / 5)] = void
    options = way_of(way, image.shape) | {"method": method, "max_window": 3, "nodata": 0}
    resolved = bench.settle(image, repair_holes=True, max_hole=max_hole, **options)
    bench.assert_core_equals_whole(image, resolved, corner, 50)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"max_hole": 5}, "--repair-holes"),
        *(({"repair_holes": True, "max_hole": n}, "1 to 100") for n in (0, 101, 2.5, "big")),
    ],
)
def test_bad_hole_options_say_why(bench, options, remedy):
    with pytest.raises(OptionError, match=remedy):
        bench.denoise(bench.scene((8, 8)), **options)


@pytest.mark.parametrize("way", ["extremes", "outliers", "auto", "map"])
@pytest.mark.parametrize(("dtype", "fill"), FILLS)
def test_undeclared_fill_values_are_nodata(bench, way, dtype, fill):
    image = np.full((40, 40), 0.5, dtype)
    image[:, :15] = image[20, 30] = fill
    expected = image.copy()
    image[5, 15] = image[20, 31] = 1
    options = {"bad_pixels": image == 1} if way == "map" else {"detect": way}
    np.testing.assert_allclose(bench.denoise(image, **options), expected, 1e-6)
    assert "fill values" in bench.settle(image).warnings[0]


def test_a_fill_value_that_is_declared_or_true_gets_no_warning(bench):
    image = bench.scene(dtype=np.float64)
    image[:9] = -3.4e38
    assert bench.settle(image, nodata=-3.4e38).warnings == ()
    luminosities = bench.scene(low=1e38, high=6e38, dtype=np.float64)
    assert not bench.settle(luminosities).void_fills


def test_a_fill_value_named_as_salt_is_repaired(bench):
    noisy = bench.spoil(bench.scene(dtype=np.float32), 0.1, None, 3.4e38)
    assert bench.denoise(noisy, salt=3.4e38).max() < 255

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.evaluation import add_noise

GREY = np.full((400, 500), 100, np.uint8)
GRIDS = st.lists(st.lists(st.integers(1, 6), min_size=1, max_size=3), min_size=1, max_size=3)


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed")


@settings(max_examples=40)
@given(
    GRIDS, st.sampled_from(["u1", ">u2", "i8", "u8", "f2", "f4"]), st.floats(0, 1), st.integers(0)
)
def test_lazy_noise_equals_numpy_noise_on_any_grid(grid, dtype, density, seed):
    image = np.full([sum(sizes) for sizes in grid], 7, dtype)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = add_noise(da.from_array(image, chunks=tuple(map(tuple, grid))), density, seed)
    eager = add_noise(image, density, seed)
    assert lazy.dtype == eager.dtype == image.dtype
    np.testing.assert_array_equal(lazy.compute(scheduler="sync"), eager)


def test_a_corner_of_a_terapixel_image_gets_its_own_noise():
    huge = da.full((10**6, 10**6), 100, dtype="u1", chunks=((10**6 - 200, 100, 100),) * 2)
    noisy = add_noise(huge, 0.5)
    corner, above = noisy[-100:, -100:].compute(), noisy[-200:-100, -100:].compute()
    assert (corner != 100).mean() == pytest.approx(0.5, abs=0.02)
    assert (corner == above).mean() == pytest.approx(0.5**2 + 2 * 0.25**2, abs=0.02)


@pytest.mark.parametrize(("density", "share"), [(0, 0.5), (0.2, 0.5), (0.6, 0.1), (1, 1), (1, 0)])
def test_density_and_balance(density, share):
    noisy = add_noise(GREY, density, salt_fraction=share)
    assert (noisy == 255).mean() == pytest.approx(density * share, abs=0.004)
    assert (noisy == 0).mean() == pytest.approx(density * (1 - share), abs=0.004)
    assert (GREY == 100).all()


def test_hits_are_independent_of_neighbours_and_of_other_seeds():
    hit, other = (add_noise(GREY, 0.5, seed) != 100 for seed in (0, 1))
    for twin in (np.roll(hit, 1, 0), np.roll(hit, 1, 1), other, np.roll(other, 1, 1)):
        assert abs(np.corrcoef(hit.ravel(), twin.ravel())[0, 1]) < 0.01


def test_denser_noise_only_adds_hits():
    sparse, dense = add_noise(GREY, 0.1), add_noise(GREY, 0.7)
    np.testing.assert_array_equal(sparse[sparse != 100], dense[sparse != 100])


def test_memory_order_does_not_matter():
    np.testing.assert_array_equal(add_noise(np.asfortranarray(GREY), 0.3), add_noise(GREY, 0.3))


def test_gaps_are_never_hit_and_labels_are_kept():
    image = xr.DataArray([[np.nan, np.inf, -9.0, 5.0]], dims=("y", "x"), attrs={"units": "K"})
    noisy = add_noise(image, 1, salt=400, salt_fraction=1, nodata=-9)
    xr.testing.assert_identical(noisy, image.copy(data=[[np.nan, np.inf, -9.0, 400.0]]))


@pytest.mark.parametrize(
    "bad",
    [
        {"density": 20},
        {"density": np.nan},
        {"seed": -1},
        {"salt": 4095},
        {"salt": 9.5},
        {"salt": 0},
    ],
)
def test_bad_options_are_named(bad):
    with pytest.raises(OptionError, match=next(iter(bad))):
        add_noise(GREY, **{"density": 0.1, **bad})


def test_masks_are_refused():
    with pytest.raises(InputError, match="bool"):
        add_noise(GREY > 0, 0.1)

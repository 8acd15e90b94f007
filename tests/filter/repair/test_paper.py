import doctest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from t2ff_dask.filter import reference
from t2ff_dask.filter._block import UNRESOLVED

LEVELS = {"u1": 255, ">u2": 4095, "i2": 32767, "u4": 2**32 - 1, "f4": 1.0, "f8": 255.0}


@settings(max_examples=60)
@given(
    shape=st.tuples(st.integers(1, 14), st.integers(1, 14)),
    dtype=st.sampled_from(list(LEVELS)),
    density=st.sampled_from([0.1, 0.5, 0.9, 0.98]),
    max_window=st.sampled_from([3, 5, 11]),
    scale=st.sampled_from([1.1, 2, 5]),
    seed=st.integers(0, 99),
)
def test_kernel_agrees_with_the_equations(bench, shape, dtype, density, max_window, scale, seed):
    salt = LEVELS[dtype]
    image = (np.random.default_rng(seed).uniform(0.01, 0.99, shape) * salt).astype(dtype)
    noisy = bench.spoil(image, density, 0, salt, seed + 1)
    options = {"pepper": 0, "salt": salt, "max_window": max_window, "scale": scale}
    expected = reference.denoise(noisy, **options)
    actual = bench.denoise(noisy, method="paper", **options)
    tolerance = {"f4": 1e-5, "f8": 1e-9}.get(dtype, 1)
    np.testing.assert_allclose(actual.astype(float), expected.astype(float), 0, tolerance)


def test_rounding_seldom_differs(bench):
    noisy = bench.spoil(bench.scene((48, 48)), 0.5)
    different = bench.denoise(noisy, method="paper") != reference.denoise(noisy)
    assert different.mean() < 0.03  # exact halves, which floats round either way


def test_a_window_flatter_than_epsilon_is_kept(bench):
    image = np.full((5, 9), 1e-7)
    image[:, 5:] = 0.5
    image[2, 1] = image[2, 7] = 0
    result = bench.denoise(image, method="paper", pepper=0, salt=1)
    np.testing.assert_array_equal(result, reference.denoise(image, 0, 1))
    assert (result[2, 1], result[2, 7]) == (0, 0.5)


def test_voids_are_left_out_as_in_the_reference(bench):
    image = bench.spoil(bench.scene((20, 20), 0.1, 0.9, np.float64), 0.6, 0, 1)
    image[np.random.default_rng(5).random(image.shape) < 0.2] = np.nan
    actual = bench.denoise(image, method="paper")
    np.testing.assert_allclose(actual, reference.denoise(image, 0, 1), atol=1e-10)


def test_pixels_beyond_the_largest_window_are_kept_and_counted(bench):
    noisy = np.where(np.indices((30, 30)).sum(axis=0) % 2, 255, 0).astype(np.uint8)
    noisy[0, 0] = 100
    image, state = bench.run(noisy, method="paper", max_window=9)
    assert (image[:5, :5] == 100).all()
    assert np.count_nonzero(state == UNRESOLVED) == 900 - 25
    np.testing.assert_array_equal(image[state == UNRESOLVED], noisy[state == UNRESOLVED])


def test_memberships_by_hand():
    fuzzy = reference.memberships([0, 0.4, 0.4, 0.4, 0.5, 0.6, 0.6, 0.6, 1])
    sigma = 2 * 1.6 / 9
    assert (fuzzy.m1, fuzzy.m2, fuzzy.sigma) == pytest.approx((0.3, 0.7, sigma))
    assert fuzzy.t_high == pytest.approx(np.exp(-0.5 * (0.1 / sigma) ** 2))
    assert fuzzy.t_low == pytest.approx(np.exp(-0.5 * (0.2 / sigma) ** 2))
    assert (fuzzy.mean(fuzzy.window) < fuzzy.t_high).all()  # why the literal rule repairs nothing


def test_the_reference_examples_run():
    assert doctest.testmod(reference) == (0, 2)

"""Zeros, saturation and drawings that belong to the picture."""

import io
import zipfile

import numpy as np
import pytest
import tifffile

SHAPE = (256, 256)
DEPTHS = [(20, 255, "u1"), (60, 255, "u1"), (300, 4095, "u2"), (0.05, 1, "f4")]


def photons(rate, gain=20, top=255, dtype="u1"):
    generator = np.random.default_rng(7)
    events = generator.poisson(rate, SHAPE)
    return np.clip(generator.gamma(events + 1e-9, gain), 0, top).astype(dtype)


def changed(bench, image):
    return np.mean(bench.denoise(image) != image)


@pytest.mark.parametrize("rate", [0.1, 0.5, 1, 3, 5, 8])
@pytest.mark.parametrize(("gain", "top", "dtype"), DEPTHS)
def test_photon_counts_keep_their_zeros_and_saturation(bench, rate, gain, top, dtype):
    counts = np.random.default_rng(8).poisson(rate, SHAPE)
    uneven = rate * bench.scene(SHAPE, 0, 2, np.float64)
    assert changed(bench, photons(rate, gain, top, dtype)) <= 1e-3
    assert changed(bench, photons(uneven, gain, top, dtype)) <= 1e-3
    assert changed(bench, np.clip(counts * gain, 0, top).astype(dtype)) <= 1e-3


@pytest.mark.parametrize("margin", [0, 1, 2, 3])
@pytest.mark.parametrize(("sigma", "top", "dtype"), DEPTHS)
def test_clipped_camera_noise_stays(bench, margin, sigma, top, dtype):
    frame = np.random.default_rng(9).normal(margin * sigma, sigma, SHAPE)
    for each in (frame, top - frame):
        assert changed(bench, np.clip(each, 0, top).astype(dtype)) <= 1e-3


def test_rare_salt_on_photon_counts_goes_and_the_zeros_stay(bench):
    noisy = bench.spoil(photons(3), 0.01, None, 255)
    result = bench.denoise(noisy)
    assert not (result == 255).any() and (result[noisy == 0] == 0).all()


def test_dense_noise_on_photon_counts_goes(bench):
    noisy = bench.spoil(photons(3), 0.3)
    assert np.isin(bench.denoise(noisy), (0, 255)).mean() < 0.002


def test_rare_noise_on_a_picture_that_reaches_both_levels_goes(bench):
    clean = np.clip(bench.scene(SHAPE, -15, 270, np.float64), 0, 255).astype(np.uint8)
    noisy = bench.spoil(clean, 0.004)
    plain = np.abs(noisy.astype(int) - clean) > 40
    assert (bench.denoise(noisy) != noisy)[plain].mean() > 0.98


@pytest.mark.parametrize("ground", [0, 40])
@pytest.mark.parametrize("scale", [1, 257])
def test_a_data_bar_stays_while_a_dead_column_goes(bench, ground, scale):
    image = bench.scene(SHAPE, 30 * scale, 220 * scale, np.min_scalar_type(255 * scale))
    bar, white = image[220:], 255 * scale
    bar[:] = ground * scale
    bar[[0, 18, -1]] = bar[:, ::50] = white
    bar[4:14, 10:40:3] = bar[9, 10:14] = bar[24:32, 60:90:2] = white
    np.testing.assert_array_equal(bench.denoise(image), image)
    if scale > 1:
        image[20:200, 77] = 0
        assert (bench.denoise(image) != image).sum() == 180


def test_public_data_bars_stay(bench, public_data):
    with zipfile.ZipFile(public_data / "formats/sem_fei_helios.zip") as archive:
        for depth in (8, 16):
            image = tifffile.imread(io.BytesIO(archive.read(f"FEI-Helios-Ebeam-{depth}bits.tif")))
            np.testing.assert_array_equal(bench.denoise(image), image)

"""Real kinds of sensor fault, at real densities, and what must survive them."""

import io
import zipfile

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import t2ff_dask as t2ff
from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.evaluation import add_faults
from t2ff_dask.filter.survey import faults_in

NOISE = 12


@pytest.fixture(scope="module")
def clean(bench):
    blurred = ndimage.gaussian_filter(bench.scene((256, 256), 400, 3000, np.float64), 1.2)
    return np.random.default_rng(0).normal(blurred, NOISE).astype(np.uint16)


def with_hot(image, density, seed=1, low=10, high=2000):
    generator = np.random.default_rng(seed)
    heights = NOISE * np.exp(generator.uniform(np.log(low), np.log(high), image.shape))
    return (image + heights * (generator.random(image.shape) < density)).astype(image.dtype)


def with_random(image, density, seed=1):
    generator = np.random.default_rng(seed)
    draws = generator.integers(0, 4096, image.shape, image.dtype)
    return np.where(generator.random(image.shape) < density, draws, image)


def with_flips(image, density, seed=1):
    generator = np.random.default_rng(seed)
    flips = (1 << generator.integers(0, 12, image.shape)) * (
        generator.random(image.shape) < density
    )
    return (image ^ flips).astype(image.dtype)


def with_tracks(image):
    damaged = image.copy()
    for y, x, dy, dx, width in [(20, 20, 1, 1, 1), (150, 30, -0.4, 1, 2), (100, 200, 1, 0, 3)]:
        for step in range(18):
            row, column = int(y + dy * step), int(x + dx * step)
            damaged[row, column : column + width] += 4000 + 150 * (step % 5)
    damaged[200:204, 100:105] += 6000
    return damaged


def spots(shape, sigma, peak, background, seed=0):
    """A noisy field of spots 16 pixels apart, and the spots alone."""
    generator, (y, x) = np.random.default_rng(seed), np.indices((16, 16))
    centres = 7.5 + generator.uniform(-0.5, 0.5, (2, shape[0] // 16, shape[1] // 16, 1, 1))
    each = peak * np.exp(-((y - centres[0]) ** 2 + (x - centres[1]) ** 2) / (2 * sigma**2))
    field = each.transpose(0, 2, 1, 3).reshape(shape)
    return generator.poisson(field + background).astype(np.uint16), field


@pytest.mark.parametrize("detect", ["outliers", "auto"])
@pytest.mark.parametrize(
    ("spoil", "density"),
    [(with_hot, d) for d in (0.001, 0.05, 0.2)]
    + [(with_random, d) for d in (0.05, 0.4)]
    + [(with_flips, 0.02)],
)
def test_any_density_is_cleaned_better_than_by_a_median(bench, clean, detect, spoil, density):
    damaged = spoil(clean, density)
    result = bench.denoise(damaged, detect=detect)
    plain = np.abs(damaged.astype(int) - clean) > 25 * NOISE
    assert np.mean((result != damaged)[plain]) > 0.98
    assert np.mean((result != damaged)[damaged == clean]) < 1e-4 + density / 20
    assert bench.error(clean, result) < 0.8 * bench.median_error(clean, damaged)


@pytest.mark.parametrize("height", [15 * NOISE, 60000])
def test_one_hot_pixel_that_the_sample_misses(bench, height):
    image = np.random.default_rng(0).normal(1000, NOISE, (1100, 1100)).astype(np.uint16)
    image[1099, 700] += height
    changed = bench.denoise(image, detect="outliers") != image
    assert changed[1099, 700] and changed.mean() < 1e-5


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (3, 4)])
def test_a_block_of_hot_pixels(bench, clean, shape):
    damaged = clean.copy()
    damaged[100 : 100 + shape[0], 50 : 50 + shape[1]] += 20000
    np.testing.assert_array_equal(
        bench.denoise(damaged, detect="outliers") != damaged, damaged != clean
    )


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4", "f8"])
@pytest.mark.parametrize("turned", [False, True])
def test_lines_up_to_three_wide_at_any_level(bench, clean, dtype, turned):
    damaged = clean.astype(dtype)
    for x, width, level in [(0, 2, 0), (30, 1, 4095), (60, 2, 0), (90, 3, 4095), (120, 3, 1500)]:
        damaged[40:, x : x + width] = level
    damaged[:, 200:202] = np.random.default_rng(0).normal(100, 3, (256, 2))
    truth, damaged = (clean.T, damaged.T) if turned else (clean, damaged)
    result = bench.denoise(damaged, detect="outliers")
    assert bench.error(truth, result) < bench.error(truth, damaged) / 20
    assert np.mean((result != damaged)[damaged == truth]) < 2e-4


def test_a_wider_band_is_part_of_the_picture(bench, clean):
    banded = clean.copy()
    banded[:, 100:106] = 0
    np.testing.assert_array_equal(bench.denoise(banded, detect="outliers"), banded)


def test_tracks_go_only_when_asked_and_sky_lines_stay(bench):
    sky = 200 + 900 * np.exp(-((np.arange(256) % 40 - 20) ** 2) / 3)
    clean = np.random.default_rng(0).poisson(np.tile(sky, (256, 1))).astype(np.uint16)
    damaged = with_tracks(clean)
    changed = bench.denoise(damaged, detect="cosmic-rays") != damaged
    assert changed[damaged != clean].all() and changed[damaged == clean].mean() < 2e-3
    assert (bench.denoise(damaged, detect="outliers") != damaged)[damaged != clean].mean() < 0.6
    [found] = faults_in(bench.settle(damaged), [(damaged, None)])
    assert dict(found.kinds)["tracks"] == pytest.approx(np.mean(damaged != clean), rel=0.5)


@pytest.mark.parametrize("detect", ["outliers", "cosmic-rays"])
@pytest.mark.parametrize(("peak", "background"), [(200, 100), (5000, 20)])
def test_true_spots_keep_their_flux_among_hot_pixels(bench, detect, peak, background):
    image, field = spots((256, 256), 0.9, peak, background)
    damaged = np.where(field > 0.01, image, with_hot(image, 0.02))
    result = bench.denoise(damaged, detect=detect)
    assert np.abs(result.astype(int) - image)[field > 0.01].sum() < 0.01 * field.sum()
    assert np.mean((result != damaged)[damaged != image]) > 0.97


def test_a_higher_threshold_repairs_fewer(bench, clean):
    damaged = with_hot(clean, 0.05, low=3)
    counts = [
        np.count_nonzero(bench.denoise(damaged, detect="outliers", threshold=t) != damaged)
        for t in (3, 4.5, 10, 50, 400, 1e5)
    ]
    assert (np.diff(counts) < 0).all() and counts[-1] == 0


def test_holding_back_is_said_with_the_count_and_the_remedy():
    generator = np.random.default_rng(0)
    struck = generator.random((256, 256)) < 0.05
    image = (
        generator.normal(100, 2, struck.shape) + generator.exponential(40, struck.shape) * struck
    )
    image = image.astype(np.uint16)
    with pytest.warns(T2ffWarning, match=r"about 2,\d\d\d spikes .* \(--threshold 4.5\)"):
        assert np.mean(t2ff.denoise(image, detect="outliers") != image) < 1e-4
    assert np.mean(t2ff.denoise(image, detect="outliers", threshold=4.5) != image) > 0.03


def test_faults_are_found_beside_detail_that_is_spared(bench):
    generator = np.random.default_rng(0)
    clean = generator.normal(1000, 5, (384, 384))
    glints = generator.exponential(500, (384, 128)) * (generator.random((384, 128)) < 0.05)
    clean[:, :128] += generator.normal(0, 25, glints.shape) + glints
    hot = generator.random(clean.shape) < 3e-4
    damaged = (clean + 40000 * hot).astype(np.uint16)
    changed = bench.denoise(damaged, detect="outliers") != damaged
    assert changed[hot].mean() > 0.95 and changed[~hot].mean() < 5e-4
    assert "busy" in bench.settle(damaged, detect="outliers").warnings[0]


@pytest.mark.parametrize("density", [0.01, 0.2, 0.5, 0.8])
def test_auto_is_as_good_as_extremes_on_salt_and_pepper(bench, density):
    clean = bench.scene((200, 200))
    noisy = bench.spoil(clean, density)
    errors = [bench.error(clean, bench.denoise(noisy, detect=d)) for d in ("auto", "extremes")]
    assert errors[0] <= errors[1] * 10 ** (0.3 / 20)


def test_auto_picks_by_channel_and_takes_both_together(bench, clean):
    hot = with_hot(clean, 0.02)
    stack = np.array([clean, bench.spoil(clean, 0.1, 0, 65535), bench.spoil(hot, 0.1, 0, 65535)])
    result = bench.denoise(stack, detect="auto")
    np.testing.assert_array_equal(result[0], clean)
    assert bench.error(clean, result[2]) < 1.5 * bench.error(clean, result[1]) < NOISE
    notes = bench.settle(stack, detect="auto").notes
    assert "channel 0: outliers" in notes[0] and "salt and pepper (10" in notes[1]
    assert "channel 2: extremes and outliers" in notes[2] and "hot pixels" in notes[2]


@pytest.mark.parametrize(
    ("spoil", "density", "kind"),
    [
        (with_hot, 0.001, "hot pixels"),
        (with_hot, 0.05, "hot pixels"),
        (with_random, 0.3, "random values"),
        (with_flips, 0.02, "bit errors"),
        (lambda image, _: np.where(np.arange(256) % 64 == 9, 0, image), 1 / 64, "stuck or lost"),
    ],
)
def test_kinds_are_named_with_their_density(bench, clean, spoil, density, kind):
    damaged = spoil(clean, density)
    [found] = faults_in(bench.settle(damaged), [(damaged, None)])
    name, share = max(found.kinds, key=lambda pair: pair[1])
    assert name.startswith(kind) and 1 / 1.5 < share / density < 1.5


@pytest.mark.parametrize("detect", ["extremes", "outliers", "auto"])
def test_a_map_and_detection_together(bench, clean, detect):
    fixed = np.zeros(clean.shape, bool)
    fixed[5::40, 7::30] = True
    damaged = np.where(fixed, clean + 30, clean)
    damaged[100, 100] = 65535
    mapped = bench.denoise(damaged, detect=detect, bad_pixels=fixed)
    both = bench.denoise(damaged, detect=detect, bad_pixels=fixed, also_detect=True)
    assert np.argwhere(both != mapped).tolist() == [[100, 100]] and both[100, 100] < 4000
    with pytest.raises(OptionError, match="--bad-pixels"):
        bench.denoise(damaged, also_detect=True)


def test_a_data_bar_keeps_its_lines_and_text(bench):
    image = np.random.default_rng(0).normal(110, 12, (200, 400)).astype(np.uint8)
    image[160:] = 0
    image[160], image[160:, 0:200:50], image[178:181, 230:390] = 255, 255, 255
    for x in range(10, 190, 25):  # letters like E, each with a full stop
        image[170:181, x], image[170:181:5, x : x + 6], image[180, x + 9] = 250, 250, 250
    damaged = image.copy()
    damaged[:150, 300], damaged[60, 60] = 255, 255
    changed = bench.denoise(damaged, detect="auto") != damaged
    np.testing.assert_array_equal(changed, damaged != image)


@pytest.mark.parametrize("detect", ["outliers", "cosmic-rays", "auto"])
@settings(max_examples=12)
@given(
    seed=st.integers(0, 99),
    density=st.sampled_from([0.001, 0.05, 0.4]),
    salted=st.booleans(),
    corner=st.tuples(st.integers(0, 255), st.integers(0, 255)),
)
def test_faults_on_seams_and_borders(bench, clean, detect, seed, density, salted, corner):
    image = with_random(with_tracks(np.tile(clean, (2, 2))), density, seed).astype(np.float32)
    for kind in ("tracks", "stuck-columns"):
        image = add_faults(image, kind, 0.01, seed)
    image = bench.spoil(image, 0.05, 0, 65535, seed) if salted else image
    y, x = corner[0] + 100, corner[1] + 100
    image[y - 1 : y + 2, x - 40 :], image[:, x], image[-1], image[:, 0] = 0, 4000, 0, 4000
    image[y + 20 : y + 50, x - 60 : x - 8] = 0
    image[y + 30, x - 50 : x - 20] = image[y + 25 : y + 35, x - 40] = 4000
    image[y - 30 : y - 20, x + 5 : x + 9] = np.nan
    resolved = bench.settle(image, detect=detect, method="paper", max_window=3)
    bench.assert_core_equals_whole(image, resolved, (y, x), 60)
    bench.assert_core_equals_whole(image, resolved, (0, corner[1]), 60)


def test_the_dense_dark_frame(bench, public_data):
    image = tifffile.imread(public_data / "faults/hot_neutron_dense_dark.tif")
    result, level = bench.denoise(image, detect="outliers"), np.median(image)
    assert np.mean(result[image > level + 100] < level + 50) > 0.99
    assert result.std() <= ndimage.median_filter(image, 3).std()


def test_the_photon_counting_stack(bench, public_data):
    image = tifffile.imread(public_data / "micro/imagej_spots_zyx.tif")
    assert np.mean(bench.denoise(image, detect="outliers") != image) <= 1e-4


def test_the_sem_data_bar(bench, public_data):
    with zipfile.ZipFile(public_data / "formats/sem_fei_helios.zip") as archive:
        for name in archive.namelist():
            image = tifffile.imread(io.BytesIO(archive.read(name)))
            np.testing.assert_array_equal(bench.denoise(image, detect="auto"), image)

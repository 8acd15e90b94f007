import numpy as np
import pytest
import tifffile
from scipy import ndimage

from t2ff_dask.filter.survey import faults_in

GROUPS = {
    "single": [(0, 0)],
    "pair": [(0, 0), (0, 1)],
    "diagonal pair": [(0, 0), (1, 1)],
    "three": [(0, 0), (0, 1), (1, 0)],
    "2x2": [(0, 0), (0, 1), (1, 0), (1, 1)],
}


def frame(seed=0, shape=(96, 96)):
    ramp = 1000 + 4 * np.indices(shape)[1]
    return np.random.default_rng(seed).poisson(ramp).astype(np.uint16)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("sign", [1, -1])
def test_groups_are_removed_anywhere(bench, group, sign):
    clean = frame()
    damaged, generator = clean.astype(int), np.random.default_rng(1)
    for top, left in [(0, 0), (0, 40), (94, 94), (50, 94), (30, 30), (63, 63)]:
        for dy, dx in GROUPS[group]:
            damaged[top + dy, left + dx] += sign * generator.integers(700, 950)
    result = bench.denoise(damaged.astype(np.uint16), detect="outliers")
    np.testing.assert_array_equal(result != damaged, damaged != clean)
    assert np.abs(result.astype(int) - clean).max() < 200


def test_groups_on_a_flat_field_are_no_mask(bench):
    image = np.zeros((64, 64), np.uint8)
    image[10::16, 10::16] = image[10::16, 11::16] = 255
    assert not bench.denoise(image, detect="outliers").any()


def test_many_hot_pixels_do_not_raise_the_threshold(bench):
    clean, generator = frame(shape=(200, 200)), np.random.default_rng(1)
    hot = generator.random(clean.shape) < 0.02
    damaged = (clean + hot * generator.integers(600, 20000, clean.shape)).astype(np.uint16)
    changed = bench.denoise(damaged, detect="outliers") != damaged
    assert changed[hot].mean() > 0.99 and changed[~hot].mean() <= 1e-4


def test_polarity_and_threshold(bench):
    image = frame()
    image[20, 20], image[60, 60] = 1700, 100

    def changed(**options):
        return np.argwhere(bench.denoise(image, detect="outliers", **options) != image).tolist()

    assert changed() == [[20, 20], [60, 60]]
    assert changed(polarity="bright") == [[20, 20]]
    assert changed(polarity="dark") == changed(threshold=22) == [[60, 60]]


@pytest.mark.parametrize("stuck", [True, False])
def test_a_dead_column_is_repaired(bench, stuck):
    clean = frame()
    damaged = clean.copy()
    damaged[10:70, 33] = 0 if stuck else clean[10:70, 33] // 4
    np.testing.assert_array_equal(
        bench.denoise(damaged, detect="outliers") != damaged, damaged != clean
    )


@pytest.mark.parametrize("sigma", [0.8, 0.9, 1.5])
@pytest.mark.parametrize(("peak", "background"), [(15, 1), (60, 10), (300, 100), (5000, 20)])
def test_true_spots_keep_their_flux(bench, sigma, peak, background):
    generator, (y, x) = np.random.default_rng(0), np.indices((16, 16))
    centres = 7.5 + generator.uniform(-0.5, 0.5, (2, 16, 16, 1, 1))
    spots = peak * np.exp(-((y - centres[0]) ** 2 + (x - centres[1]) ** 2) / (2 * sigma**2))
    field = spots.transpose(0, 2, 1, 3).reshape(256, 256)
    image = generator.poisson(field + background).astype(np.uint16)
    lost = np.abs(image.astype(int) - bench.denoise(image, detect="outliers")).sum()
    assert lost < 0.01 * field.sum()


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_sparse_counts_lose_only_their_spikes(bench, dtype):
    generator = np.random.default_rng(0)
    counts = generator.poisson(0.3, (96, 96)).astype(dtype)
    if dtype == np.float32:
        counts += (counts > 1) * generator.random(counts.shape, dtype)
    counts[40, 40] = 182
    result = bench.denoise(counts, detect="outliers")
    assert np.argwhere(result != counts).tolist() == [[40, 40]]
    assert result[40, 40] <= 3


def test_single_photons_with_gain_are_no_hot_pixels(bench):
    generator = np.random.default_rng(0)
    pulses = generator.exponential(25, (256, 256)) * (generator.random((256, 256)) < 0.08)
    image = (generator.normal(28, 1, pulses.shape) + pulses).astype(np.uint16)
    image[100, 100] = 3000
    changed = bench.denoise(image, detect="outliers") != image
    assert changed[100, 100] and changed.mean() < 5e-4


def test_a_single_row(bench):
    row = frame(shape=(1, 500))
    row[0, 200] = 30000
    assert np.flatnonzero(bench.denoise(row, detect="outliers") != row).tolist() == [200]


@pytest.mark.parametrize("method", ["paper", "standard", "best"])
def test_a_bad_pixel_map_replaces_detection(bench, method):
    stack = np.array([frame(1), frame(2)])
    flagged = np.zeros((96, 96), bool)
    flagged[10:14, 10:13] = flagged[95, 0] = True
    stack[:, flagged], stack[:, 50, 50] = 5, 65535
    result = bench.denoise(stack, method=method, bad_pixels=flagged)
    np.testing.assert_array_equal(result != stack, [flagged, flagged])
    assert result[:, flagged].min() > 900


def test_the_default_leaves_hot_pixels_but_can_see_them(bench):
    image = frame()
    assert faults_in(bench.settle(image), [(image, None)])[0].kinds == ()
    image[5, 5], image[50, 70] = 3000, 3382
    np.testing.assert_array_equal(bench.denoise(image), image)
    [found] = faults_in(bench.settle(image), [(image, None)])
    assert dict(found.kinds) == {"hot pixels": pytest.approx(2 / image.size, 0.01)}


@pytest.mark.parametrize("name", ["hot_neutron_wood.tif", "hot_neutron_wood_dark.tif"])
def test_spikes_in_neutron_frames(bench, public_data, name):
    image = tifffile.imread(public_data / "micro" / name)
    ring = np.arange(9).reshape(3, 3) != 4
    top = ndimage.maximum_filter(image.astype(float), footprint=ring, mode="mirror")
    spread = top - ndimage.minimum_filter(image, footprint=ring, mode="mirror")
    spikes = image - top > 3 * np.maximum(spread, np.median(spread))
    left = bench.denoise(image, detect="outliers") - top > np.median(spread)
    assert spikes.sum() >= 15 and left[spikes].mean() <= 0.01


@pytest.mark.parametrize(
    "name", ["micro/fluor_12bit_bigendian_speckles.tif", "geo/cog_scene_uint16.tif"]
)
def test_public_files_without_hot_pixels(bench, public_data, name):
    image = tifffile.imread(public_data / name)
    assert np.mean(bench.denoise(image, detect="outliers") != image) <= 1e-4


def test_mass_cytometry(bench, public_data):
    image = tifffile.imread(public_data / "micro/hot_imc_raw.ome.tiff")
    result = bench.denoise(image, detect="outliers")
    assert image[2, 81, 74] > 180 and result[2, 81, 74] <= 3
    np.testing.assert_array_equal(result[image < 6], image[image < 6])

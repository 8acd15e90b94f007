import numpy as np
import pytest
import tifffile
from scipy import ndimage

METHODS = ("paper", "standard", "best")


@pytest.mark.parametrize(
    ("dtype", "convert"),
    [
        ("u2", lambda v: v),
        ("u2", lambda v: v * 16),
        ("u2", lambda v: v + 32768),
        ("i2", lambda v: v - 2048),
        ("i4", lambda v: v * 3 - 77),
        ("f4", lambda v: v / 4095),
        ("f8", lambda v: v / 4095 * 255),
        ("f4", lambda v: v / 50 - 40.5),
    ],
)
@pytest.mark.parametrize("density", [0.002, 0.2])
def test_levels_are_found(bench, dtype, convert, density):
    clean = bench.scene(low=200, high=3000, dtype=np.int64)
    noisy = convert(bench.spoil(clean, density, 0, 4095)).astype(dtype)
    (channel,) = bench.settle(noisy).channels
    assert (channel.pepper, channel.salt) == (noisy.min(), noisy.max())
    assert channel.salt_density == pytest.approx(density / 2, rel=0.5)
    assert not np.isin(bench.denoise(noisy), [noisy.min(), noisy.max()]).any()


def test_levels_are_per_channel(bench):
    tops = (255, 4095, 65535)
    clean = np.array([bench.scene(low=t // 10, high=t // 2, dtype=np.uint16) for t in tops])
    noisy = np.array([bench.spoil(c, 0.1, 0, t) for c, t in zip(clean, tops, strict=True)])
    assert tuple(c.salt for c in bench.settle(noisy, dims="cyx").channels) == tops


@pytest.mark.parametrize("method", ["paper", "standard"])
@pytest.mark.parametrize(
    ("scale", "offset", "salt"), [(1, 0, 4095), (1, 0, 65535), (16, 0, 65520), (1, 32768, 36863)]
)
def test_one_salt_pixel_outside_the_sample(bench, method, scale, offset, salt):
    clean = np.random.default_rng(0).integers(100, 900, (1100, 1100), np.uint16) * scale + offset
    noisy = clean.copy()
    noisy[1097, 5] = salt
    assert bench.settle(noisy) == bench.settle(clean)
    result = bench.denoise(noisy, method=method)
    assert np.argwhere(result != noisy).tolist() == [[1097, 5]]
    assert result.max() <= clean.max()


@pytest.mark.parametrize("density", [0.01, 0.2, 0.7])
@pytest.mark.parametrize("levels", [(0, None), (None, 255)])
def test_one_sided_noise(bench, levels, density):
    clean = bench.scene()
    noisy = bench.spoil(clean, density, *levels)
    (channel,) = bench.settle(noisy).channels
    found = channel.pepper_density, channel.salt_density
    assert found == pytest.approx([density * (level is not None) for level in levels], rel=0.3)
    np.testing.assert_array_equal(bench.denoise(noisy) != noisy, noisy != clean)


def test_levels_can_be_given_or_switched_off(bench):
    noisy = bench.spoil(bench.spoil(bench.scene(high=200), 0.1, 3, 240), 0.1, seed=2)
    result = bench.denoise(noisy, pepper="off", salt=240, method="paper")
    np.testing.assert_array_equal(result != noisy, noisy == 240)


@pytest.mark.parametrize("side", [12, 32, 200])
@pytest.mark.parametrize("density", [0.1, 0.5])
def test_noise_on_a_picture_that_is_all_grain(bench, side, density):
    clean = np.random.default_rng(side).integers(1, 255, (side, side), np.uint8)
    noisy = bench.spoil(clean, density)
    np.testing.assert_array_equal(bench.denoise(noisy) != noisy, noisy != clean)


@pytest.mark.parametrize("density", [0.05, 0.3, 0.6])
def test_noise_in_one_patch_that_the_sample_may_miss(bench, density):
    clean = np.tile(bench.scene(), (12, 12))
    noisy = clean.copy()
    noisy[1290:1410, 10:130] = bench.spoil(clean[1290:1410, 10:130], density)
    left = np.isin(bench.denoise(noisy), (0, 255))
    assert left.sum() < 0.02 * np.count_nonzero(noisy != clean)


def spots(sigma, peak, seed=0):
    field = np.zeros((160, 160))
    field[tuple(np.random.default_rng(seed).integers(5, 155, (2, 40)))] = peak
    return ndimage.gaussian_filter(field, sigma) * 2 * np.pi * sigma**2


def drawing():
    page = np.full((160, 160), 255, np.uint8)
    page[10:150:14, 10:150] = page[10:150, 12:150:9] = 0
    page[60:100, 60:100] = 128
    return page


def clean_pictures(bench):
    generator = np.random.default_rng(3)
    scene = bench.scene((160, 160), 0, 1, np.float64)
    cells = np.clip(scene - 0.55, 0, None)
    return {
        "black background": cells * 500,
        "white slide": 255 - cells * 500,
        "clipped both ways": scene * 500 - 120,
        "clipped read noise": cells * 400 + generator.normal(0, 4, scene.shape),
        "only read noise": generator.normal(8, 12, scene.shape),
        "sparse counts": generator.poisson(0.3 + cells * 30),
        "counts with gain": 9 * generator.poisson(1.5, scene.shape),
        "thresholded": np.where(
            scene * 200 + generator.normal(0, 6, scene.shape) > 90, scene * 200, 0
        ),
        "saturated spots": 30 + spots(1.0, 260) + generator.normal(0, 2, scene.shape),
        "specks on black": np.round(spots(0.3, 200) / 50) * 50,
        "collar": np.where(np.indices(scene.shape).sum(axis=0) < 130, 0, 60 + scene * 150),
        "drawing": drawing(),
    }


def as_bytes(picture):
    return np.clip(np.round(picture), 0, 255).astype(np.uint8)


def test_clean_pictures_are_left_alone(bench):
    changed = {}
    for name, picture in clean_pictures(bench).items():
        changed[name] = np.mean(bench.denoise(as_bytes(picture)) != as_bytes(picture))
    assert {name: share for name, share in changed.items() if share > 5e-4} == {}
    assert sum(share > 0 for share in changed.values()) <= 2


@pytest.mark.parametrize("density", [0.05, 0.2, 0.5])
def test_noise_on_true_black_and_white_beats_the_medians(bench, density):
    lost = {}
    for name, picture in clean_pictures(bench).items():
        clean = as_bytes(picture)
        noisy = bench.spoil(clean, density)
        errors = bench.error(clean, bench.denoise(noisy)), bench.median_error(clean, noisy)
        if errors[0] >= errors[1]:
            lost[name] = errors
    assert lost == {}


def test_true_black_comes_back_exactly(bench):
    clean = bench.scene()
    clean[:, :64] = 0
    assert (bench.denoise(bench.spoil(clean, 0.2))[:, :58] == 0).all()


def test_a_mask_is_never_interpolated(bench):
    mask = np.where(bench.scene() > 120, 255, 0).astype(np.uint8)
    assert bench.settle(mask).two_valued
    np.testing.assert_array_equal(bench.denoise(mask), mask)
    noisy = bench.spoil(mask, 0.1)
    result = bench.denoise(noisy)
    assert set(np.unique(result)) == {0, 255}
    assert (result != mask).sum() < (noisy != mask).sum() / 3


def test_a_dead_column_is_repaired(bench):
    clean = bench.scene(low=3000, high=50000, dtype=np.uint16)
    damaged = clean.copy()
    damaged[20:90, 40] = 0
    np.testing.assert_array_equal(bench.denoise(damaged) != damaged, damaged != clean)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("detect", ["extremes", "outliers"])
@pytest.mark.parametrize("void", [np.nan, np.inf, -9999, "masked"])
def test_voids_stay_and_are_no_neighbours(bench, method, detect, void):
    image = np.full((40, 40), 0.5, np.float32)
    image[:, :15] = image[20, 30] = 77 if void == "masked" else void
    expected = image.copy()
    image[5, 15] = image[20, 31] = 1
    options = {"valid": image != 77} if void == "masked" else {"nodata": -9999}
    result = bench.denoise(image, method=method, detect=detect, **options)
    np.testing.assert_allclose(result, expected, 1e-6)


def test_nodata_equal_to_pepper_stays_unless_holes_are_asked_for(bench):
    clean = bench.scene()
    noisy = bench.spoil(clean, 0.1)
    noisy[:, :40] = 0
    assert "repair_holes" in bench.settle(noisy, nodata=0).warnings[0]
    np.testing.assert_array_equal(bench.denoise(noisy, nodata=0) == 0, noisy == 0)
    result = bench.denoise(noisy, nodata=0, repair_holes=True)
    assert (result[:, :40] == 0).all() and (result[:, 42:] != 0).all()


def test_an_estimate_never_reads_as_nodata(bench):
    image = np.where(np.indices((20, 20))[1] % 2, 99, 101).astype(np.uint8)
    image[5, 5] = 255
    image[4:7, 4:7] = [[99, 101, 99], [99, 255, 101], [101, 99, 101]]
    assert bench.denoise(image, method="paper")[5, 5] == 100
    assert bench.denoise(image, method="paper", nodata=100)[5, 5] in (99, 101)


def test_clean_public_files_are_left_alone(bench, public_data):
    paths = [*public_data.glob("micro/*.tif*"), *public_data.glob("geo/landsat*.tif")]
    shares = {}
    for path in paths:
        with tifffile.TiffFile(path) as tiff:
            image, dims = tiff.asarray(), tiff.series[0].axes
        shares[path.name] = np.mean(bench.denoise(image, dims=dims) != image)
    assert max(shares.values()) <= 0.002
    assert sum(share == 0 for share in shares.values()) > len(shares) / 2


@pytest.mark.parametrize("name", ["micro/fluor_palette_comet.tif", "geo/landsat7_rgba.tif"])
@pytest.mark.parametrize("density", [0.05, 0.2, 0.5])
def test_noisy_public_files_beat_the_medians(bench, public_data, name, density):
    clean = np.atleast_3d(tifffile.imread(public_data / name))[200:700, 200:700, 0]
    noisy = bench.spoil(clean, density)
    assert bench.error(clean, bench.denoise(noisy)) < bench.median_error(clean, noisy)

import imagecodecs
import numpy as np
import pytest
from skimage import data

METHODS = ("paper", "standard", "best")


@pytest.mark.parametrize("density", [0.2, 0.5, 0.8])
def test_each_method_beats_the_one_before(bench, density):
    clean = data.camera()[80:272, 160:352].clip(1, 254)
    noisy = bench.spoil(clean, density)
    errors = [bench.error(clean, bench.denoise(noisy, method=method)) for method in METHODS]
    assert bench.median_error(clean, noisy) > errors[0] > errors[1] > errors[2]


def test_best_carries_stripes_through_dense_noise(bench):
    y, x = np.indices((128, 128))
    clean = (128 + 60 * np.sin(1.1 * x + 0.4 * y)).astype(np.uint8)
    noisy = bench.spoil(clean, 0.8)
    errors = [bench.error(clean, bench.denoise(noisy, method=method)) for method in METHODS[1:]]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("density", [0.97, 0.99])
def test_the_picture_survives_extreme_noise(bench, method, density):
    clean = bench.scene((192, 192))
    result = bench.denoise(bench.spoil(clean, density), method=method)
    assert np.corrcoef(clean.ravel(), result.ravel())[0, 1] > 0.7
    # `paper` keeps the centre of a 3x3 window that is all salt or all pepper.
    assert np.isin(result, (0, 255)).mean() <= (0.005 if method == "paper" else 0)


@pytest.mark.parametrize("method", METHODS)
def test_only_noise_changes_and_the_state_says_where(bench, method):
    clean = bench.scene()
    noisy = bench.spoil(clean, 0.3)
    image, state = bench.run(noisy, method=method)
    np.testing.assert_array_equal(image != noisy, noisy != clean)
    np.testing.assert_array_equal(state, noisy != clean)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-30, 1e-3, 1e30])
def test_units_do_not_matter(bench, method, factor):
    noisy = bench.spoil(bench.scene((64, 64)), 0.3).astype(np.float32)
    scaled = bench.denoise(noisy * np.float32(factor), method=method)
    np.testing.assert_allclose(scaled / factor, bench.denoise(noisy, method=method), atol=0.05)


@pytest.mark.parametrize(
    ("method", "least"), [("standard", (38.0, 31.5, 26.4)), ("best", (39.5, 33.5, 28.4))]
)
def test_psnr_on_the_papers_images(bench, public_data, method, least):
    images = [imagecodecs.imread(path) for path in sorted(public_data.glob("standard/*.png"))]
    for density, bound in zip((0.2, 0.5, 0.8), least, strict=True):
        results = [bench.denoise(bench.spoil(image, density), method=method) for image in images]
        errors = np.array([bench.error(*pair) for pair in zip(images, results, strict=True)])
        assert np.mean(20 * np.log10(255 / errors)) >= bound

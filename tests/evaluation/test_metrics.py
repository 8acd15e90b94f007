import numpy as np
import pytest
from skimage import metrics

from t2ff_dask.errors import InputError
from t2ff_dask.evaluation import add_noise, psnr, ssim


def test_both_agree_with_scikit_image(picture):
    noisy = add_noise(picture, 0.1)
    assert psnr(picture, noisy) == pytest.approx(metrics.peak_signal_noise_ratio(picture, noisy))
    assert ssim(picture, noisy) == pytest.approx(metrics.structural_similarity(picture, noisy))
    assert (psnr(picture, picture), ssim(picture, picture)) == (np.inf, 1)


@pytest.mark.parametrize(
    ("values", "dtype", "peak"),
    [([3, 9], "u1", 255), ([3, 3000], ">u2", 4095), ([0.2, 0.4], "f4", 1), ([-40, 60], "i2", 100)],
)
def test_the_peak_follows_the_data(values, dtype, peak):
    clean = np.array([values], dtype)
    assert psnr(clean, clean - 1) == pytest.approx(20 * np.log10(peak), abs=1e-5)


def test_gaps_and_unselected_pixels_do_not_count(picture):
    clean = picture / 255
    clean[:10] = np.nan
    result = clean.copy()
    result[-5:] = 0
    top = np.indices(clean.shape)[0] < 50
    assert psnr(clean, result, where=top) == np.inf
    assert ssim(clean, result, where=top) == pytest.approx(1)
    assert 0 < psnr(clean, result) < 30


def test_unusable_pairs_are_refused(picture):
    with pytest.raises(InputError, match="shapes"):
        psnr(picture, picture[:1])
    with pytest.raises(InputError, match="colour axis"):
        ssim(*[np.dstack([picture] * 3)] * 2)

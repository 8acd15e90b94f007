"""`cross_channel=True` on blocks: what it gains, what it must not do, and that cuts do not show."""

import dataclasses

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

from t2ff_dask.errors import OptionError
from t2ff_dask.filter import filter_block
from t2ff_dask.filter.model import Group, Options, resolve_layout
from t2ff_dask.filter.repair import _group
from t2ff_dask.filter.survey import settle


@pytest.fixture(scope="module")
def tissue():
    crop = skimage.data.immunohistochemistry()[100:260, 100:292]
    return np.ascontiguousarray(np.moveaxis(crop.clip(1, 254), -1, 0))


def gain(bench, clean, noisy, **options):
    alone, guided = (bench.denoise(noisy, cross_channel=on, **options) for on in (False, True))
    return 20 * np.log10(bench.error(clean, alone) / bench.error(clean, guided))


def fluorescence(seed, shape=(192, 192)):
    generator = np.random.default_rng(seed)
    spots = ndimage.gaussian_filter((generator.random(shape) < 0.01) * 900.0, 1.2)
    return generator.poisson(spots + 20).clip(1, 254).astype(np.uint8)


def detail_correlation(image):
    return np.corrcoef([ndimage.laplace(plane.astype(float)).ravel() for plane in image])[0, 1]


@pytest.mark.parametrize("method", ["standard", "best"])
@pytest.mark.parametrize(("density", "least"), [(0.2, 4), (0.5, 3), (0.8, 1)])
def test_it_gains_on_stained_tissue(bench, tissue, method, density, least):
    assert gain(bench, tissue, bench.spoil(tissue, density), method=method) > least


@pytest.mark.parametrize("detect", ["outliers", "auto", "cosmic-rays"])
def test_it_gains_on_hot_pixels(bench, tissue, detect):
    clean = tissue.astype(np.uint16) * 8
    bad = np.random.default_rng(0).random(clean.shape) < 0.02
    hot = np.where(bad, 9000, clean).astype(np.uint16)
    for more in ({}, {"bad_pixels": bad[0], "also_detect": True}):
        alone, guided = (
            bench.denoise(hot, detect=detect, cross_channel=on, **more) for on in (0, 1)
        )
        assert bench.error(clean[bad], guided[bad]) < bench.error(clean[bad], alone[bad]) / 1.4


def test_it_gains_on_holes(bench, tissue):
    clean = tissue.astype(np.uint16) * 8
    bad = np.random.default_rng(0).random(clean.shape) < 0.001
    bad[:, [0, -1]] = bad[:, :, [0, -1]] = False
    assert gain(bench, clean, clean * ~bad, nodata=0, repair_holes=True) > 4


def test_a_guide_may_have_any_units_or_sign(bench, tissue):
    clean = tissue * np.array([1e-6, -1, 1e6])[:, None, None]
    noisy = np.where(np.random.default_rng(0).random(clean.shape) < 0.05, np.nan, clean)
    results = [bench.denoise(noisy, repair_holes=True, cross_channel=on) for on in (False, True)]
    for truth, alone, guided in zip(clean, *results, strict=True):
        assert np.nanstd(guided - truth) < np.nanstd(alone - truth) / 1.5


@pytest.mark.parametrize("density", [0.2, 0.8])
def test_independent_channels_are_repaired_as_if_alone(bench, density):
    noisy = bench.spoil(np.stack([fluorescence(0), fluorescence(1)]), density)
    np.testing.assert_array_equal(bench.denoise(noisy, cross_channel=True), bench.denoise(noisy))


@pytest.mark.parametrize("density", [0.2, 0.5, 0.8])
def test_nothing_leaks_where_grouped_channels_are_independent(bench, density):
    clean = np.stack([fluorescence(0), fluorescence(1)])
    noisy = bench.spoil(clean, density)
    settings = bench.settle(noisy, cross_channel=True)
    forced = dataclasses.replace(settings, groups=(Group((0, 1), settings.channels),))
    alone, guided = bench.denoise(noisy), filter_block(noisy, forced).image
    assert (alone != guided).any()
    assert bench.error(clean, guided) < bench.error(clean, alone) * 10 ** (0.1 / 20)
    assert abs(detail_correlation(guided) - detail_correlation(alone)) < 0.005


def test_pixels_bad_in_every_channel_keep_their_first_repair(bench, tissue):
    bad = np.random.default_rng(0).random(tissue.shape[1:]) < 0.3
    noisy = np.where(bad, 255, tissue).astype(np.uint8)
    for options in ({}, {"bad_pixels": bad}):
        guided = bench.denoise(noisy, cross_channel=True, **options)
        np.testing.assert_array_equal(guided, bench.denoise(noisy, **options))
    assert gain(bench, tissue, bench.spoil(noisy, 0.2)) > 1


@pytest.mark.parametrize(("dtype", "void"), [(np.int16, -9999), (np.float32, np.nan)])
def test_nodata_in_one_band_stays_and_guides_nothing(bench, tissue, dtype, void):
    noisy = bench.spoil(tissue, 0.3).astype(dtype)
    noisy[1, 40:120, 30:150] = noisy[2, ::7, ::5] = void
    options = {"nodata": void, "pepper": 0, "salt": 255}
    alone, guided = (bench.denoise(noisy, cross_channel=on, **options) for on in (False, True))
    kept = (noisy != 0) & (noisy != 255)
    np.testing.assert_array_equal(guided[kept], noisy[kept])
    under = np.s_[0, 40:120, 30:150]
    assert (
        bench.error(tissue[under], guided[under]) < bench.error(tissue[under], alone[under]) / 1.3
    )


def test_alpha_is_neither_changed_nor_a_guide(bench, tissue):
    colours = np.moveaxis(bench.spoil(tissue, 0.3), 0, -1)
    alpha = np.full((*colours.shape[:2], 1), 255, np.uint8)
    alpha[:40] = 0
    image = np.concatenate([colours, alpha], axis=-1)
    assert [g.numbers for g in bench.settle(image, cross_channel=True).groups] == [(0, 1, 2)]
    guided = bench.denoise(image, cross_channel=True)
    np.testing.assert_array_equal(guided[..., 3], image[..., 3])
    np.testing.assert_array_equal(guided[:40], image[:40])
    assert bench.error(guided[40:, :, 0], tissue[0, 40:]) < 0.7 * bench.error(
        bench.denoise(image)[40:, :, 0], tissue[0, 40:]
    )


def test_a_copied_channel_guides_as_if_it_had_been_repaired(bench, tissue):
    noisy, options = bench.spoil(tissue, 0.3), Options(cross_channel=True)
    layout = resolve_layout(noisy.shape, noisy.dtype, options, dims="cyx", copied_channels=(0, 2))
    result = filter_block(noisy, settle(layout, options, [(noisy, None)]))
    np.testing.assert_array_equal(result.image[1], bench.denoise(noisy, cross_channel=True)[1])
    np.testing.assert_array_equal(result.image[::2], noisy[::2])
    assert not result.state[::2].any()


@pytest.mark.parametrize("count", [48, 200])
def test_each_of_many_bands_finds_its_relatives(bench, count):
    generator, kinds = np.random.default_rng(0), count // 8
    scenes = generator.normal(size=(kinds, 64, 64))[np.arange(count) % kinds]
    clean = (128 + 20 * scenes + generator.normal(0, 2, scenes.shape)).astype(np.uint8)
    noisy = bench.spoil(clean, 0.2)
    settings = bench.settle(noisy, cross_channel=True)
    for number, guides in enumerate(settings.to_dict()["guides"]):
        assert 1 <= len(guides) <= 5 and {guide % kinds for guide in guides} == {number % kinds}
    assert gain(bench, clean, noisy) > 4


@pytest.mark.parametrize("options", [{}, {"method": "best"}, {"detect": "outliers"}])
def test_cuts_do_not_show(bench, monkeypatch, options):
    clean = np.moveaxis(skimage.data.immunohistochemistry()[:90].clip(1, 254), -1, 0)
    noisy = clean.copy()
    noisy[:, :, :300] = bench.spoil(clean, 0.01 if "detect" in options else 0.4)[:, :, :300]
    noisy[0, :, 120:] = clean[0, :, 120:]  # tiles in which one channel, or all, need no repair
    for image in (noisy, noisy.transpose(0, 2, 1)):
        settings = bench.settle(image, cross_channel=True, **options)
        whole, halo = filter_block(image, settings), settings.halo
        assert settings.groups and whole.state.any()
        for start in (64, 255, 256, 299):
            key, core, origin = [slice(None)] * 3, [slice(None)] * 3, [0, 0, 0]
            axis = int(np.argmax(image.shape))
            origin[axis] = max(start - halo, 0)
            key[axis] = slice(origin[axis], start + 2 + halo)
            core[axis] = slice(start - origin[axis], start - origin[axis] + 2)
            part = filter_block(image[tuple(key)], settings, origin, core=(core[1], core[2]))
            for actual, expected in zip(part, whole, strict=True):
                np.testing.assert_array_equal(actual, expected[tuple(key)][tuple(core)])
        with monkeypatch.context() as patch:
            patch.setattr(_group, "GUIDED_TILE", (64, 64))
            np.testing.assert_array_equal(filter_block(image, settings).image, whole.image)


def test_lost_rows_and_identical_channels_do_not_diverge(bench, tissue):
    clean = np.stack([tissue[0]] * 6)
    noisy = bench.spoil(clean, 0.7, pepper=None)
    noisy[:3, ::4] = 255
    repaired = bench.denoise(noisy) != 255  # or else kept as a drawn line
    alone, guided = (bench.denoise(noisy, cross_channel=on)[repaired] for on in (False, True))
    assert bench.error(clean[repaired], guided) < bench.error(clean[repaired], alone) / 1.4


@pytest.mark.parametrize("shape", [(3, 1, 1), (3, 1, 70), (2, 5, 2)])
def test_tiny_and_flat_images(bench, shape):
    flat = np.full(shape, 9, np.uint8)
    np.testing.assert_array_equal(bench.denoise(flat, cross_channel=True, axes=(1, 2)), flat)


def test_what_it_cannot_do_is_refused_with_the_remedy():
    with pytest.raises(OptionError, match='Use method "standard" or "best"'):
        Options(method="paper", cross_channel=True)
    with pytest.raises(OptionError, match="mosaic"):
        Options(bayer=True, cross_channel=True)
    with pytest.raises(OptionError, match="the limit is 1,024"):
        resolve_layout((5000, 64, 64), np.uint8, Options(cross_channel=True))

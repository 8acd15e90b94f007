"""`cross_channel=True` through every entry point."""

import dask.array as da
import numpy as np
import pytest
import skimage.data
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.api import open_inputs
from t2ff_dask.errors import T2ffWarning
from t2ff_dask.formats import open_source
from t2ff_dask.pipeline.cluster import local_budget
from t2ff_dask.pipeline.model import Request
from t2ff_dask.pipeline.plan import geometry_of, make_plan, with_room_for_channels


def spoiled(clean, density=0.3):
    draw = np.random.default_rng(0).random(clean.shape)
    return np.where(draw < density, (draw < density / 2) * 255, clean).astype(np.uint8)


def write(path, image, axes="CYX"):
    tifffile.imwrite(path, image, ome=True, photometric="minisblack", metadata={"axes": axes})
    return path


@pytest.fixture(scope="module")
def tissue():
    return np.moveaxis(skimage.data.immunohistochemistry()[:340, :400].clip(1, 254), -1, 0)


@pytest.fixture(scope="module")
def pair(tissue):
    noisy = spoiled(tissue)
    guided = t2ff.denoise(noisy, cross_channel=True)
    assert (guided != t2ff.denoise(noisy)).mean() > 0.1
    return noisy, guided


@pytest.mark.parametrize("chunks", [(1, 170, 190), (2, 340, 77)])
def test_dask_and_xarray_give_the_same_however_channels_are_chunked(pair, chunks):
    lazy = da.from_array(pair[0], chunks)
    result = t2ff.denoise(lazy, cross_channel=True)
    assert result.chunks == lazy.chunks
    np.testing.assert_array_equal(result, pair[1])
    last = xr.DataArray(lazy, dims=("band", "y", "x")).transpose("y", "x", "band")
    np.testing.assert_array_equal(last.t2ff.denoise(cross_channel=True), pair[1].transpose(1, 2, 0))


def test_a_run_gives_the_same_and_records_the_guides(pair, tmp_path):
    source, dest = write(tmp_path / "in.ome.tif", pair[0]), tmp_path / "out.zarr"
    t2ff.process(source, dest, cross_channel=True, chunks=80, block_size=160)
    np.testing.assert_array_equal(np.squeeze(t2ff.open(dest)), pair[1])
    assert t2ff.provenance(dest)["images"][0]["settings"]["guides"] == [[1, 2], [0, 2], [0, 1]]
    assert t2ff.verify(dest).ok
    t2ff.process(source, tmp_path / "one.zarr", cross_channel=True, channels=[1])
    expected = [pair[0][0], pair[1][1], pair[0][2]]
    np.testing.assert_array_equal(np.squeeze(t2ff.open(tmp_path / "one.zarr")), expected)


def test_each_time_point_is_guided_by_its_own_channels(tissue, tmp_path):
    clean = np.stack([tissue[:, :70, :90], tissue[:, 200:270, 200:290]])
    noisy = spoiled(clean)
    guided = xr.DataArray(noisy, dims=list("tcyx")).t2ff.denoise(cross_channel=True).values
    errors = [np.std(each - clean.astype(float)) for each in (guided, t2ff.denoise(noisy))]
    assert errors[0] < 0.7 * errors[1]
    t2ff.process(
        write(tmp_path / "in.ome.tif", noisy, "TCYX"), tmp_path / "a.zarr", cross_channel=True
    )
    np.testing.assert_array_equal(np.squeeze(t2ff.open(tmp_path / "a.zarr")), guided)


def test_a_preview_of_one_channel_is_guided_by_all(pair):
    [image], box = open_inputs(pair[0], cross_channel=True), np.s_[1:2, 200:230, 300:390]
    before, after, _ = image.filtered(box)
    np.testing.assert_array_equal([before, after], [pair[0][box], pair[1][box]])


def test_an_image_with_no_other_channel_says_so(pair):
    stack = xr.DataArray(pair[0][:, :64, :64], dims=list("zyx"))
    for image in (pair[0][0], stack):
        with pytest.warns(T2ffWarning, match="no other channel"):
            np.testing.assert_array_equal(
                t2ff.denoise(image, cross_channel=True), t2ff.denoise(image)
            )


def test_inspect_recommends_it_only_where_it_would_help(tissue, tmp_path):
    def is_recommended(image, **options):
        found = t2ff.inspect(write(tmp_path / "in.ome.tif", image), **options)
        assert ("colocalisation" in found.advice) == ("--cross-channel" in found.command)
        return "--cross-channel" in found.command

    unrelated = np.stack([tissue[0], tissue[1, ::-1], tissue[2, :, ::-1]])
    assert is_recommended(spoiled(tissue)) and is_recommended(spoiled(tissue, 0.8))
    assert not is_recommended(spoiled(tissue), method="paper")
    assert not is_recommended(spoiled(unrelated))
    assert not is_recommended(np.where(spoiled(tissue)[0] == 255, 255, tissue).astype(np.uint8))
    assert not is_recommended(tissue)


def test_many_bands_are_planned_in_small_blocks_of_them_all(tmp_path):

    path = tmp_path / "cube.zarr"
    zarr.create_array(
        path, shape=(200, 4096, 4096), chunks=(1, 64, 64), dtype="u2", dimension_names=list("cyx")
    )

    request = Request.from_keywords(cross_channel=True, threads=1)
    images = open_source(str(path), request.selection, None).images
    geometry = geometry_of(images[0], with_room_for_channels(request, images))
    plan = make_plan(geometry, local_budget(request.resources))
    assert plan.block == (200, 256, 256) and plan.task_bytes < 1.5 * 2**30

import functools
import http.server
import threading
from unittest.mock import Mock

import ngff_zarr
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationError, InputError
from t2ff_dask.formats.tiff import _pixels as _tiff_reader


@pytest.fixture
def speckled():
    """Two channels of a smooth picture, with salt and pepper on a tenth of the pixels."""
    y, x = np.mgrid[:301, :277]
    image = np.stack([120 + 60 * np.sin(y / 9) * np.cos(x / n) for n in (7, 13)]).astype("uint8")
    draw = np.random.default_rng(0).random(image.shape)
    image[draw < 0.05], image[draw > 0.95] = 0, 255
    return image


def test_the_pyramid_is_rebuilt_from_the_clean_image(tmp_path, speckled):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(speckled, subifds=1, metadata={"axes": "CYX"})
        tiff.write(speckled[:, ::2, ::2], subfiletype=1)
    t2ff.process(tmp_path / "a.ome.tif", tmp_path / "out.zarr")
    yaozarrs.validate_zarr_store(str(tmp_path / "out.zarr"))
    full, half = (
        np.asarray(x.data) for x in ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr").images
    )
    np.testing.assert_array_equal(full, t2ff.denoise(speckled))
    means = full[:, :300, :276].reshape(2, 150, 2, 138, 2).mean(axis=(2, 4))
    assert half.shape == (2, 151, 139)
    assert abs(half[:, :150, :138] - means).max() <= 0.5


@pytest.mark.parametrize("dest", ["out.zarr", "out.ome.tif"])
def test_alpha_is_untouched(tmp_path, speckled, dest):
    image = np.moveaxis(speckled, 0, -1)
    options = {"photometric": "minisblack", "extrasamples": ["unassalpha"]}
    tifffile.imwrite(tmp_path / "a.tif", image, **options)
    t2ff.process(tmp_path / "a.tif", tmp_path / dest)
    result = t2ff.open(tmp_path / dest).values
    np.testing.assert_array_equal(result[..., 1], image[..., 1])
    assert (result[..., 0] != image[..., 0]).mean() > 0.08


def test_only_the_chosen_channel_is_filtered(tmp_path, speckled):
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", speckled, metadata=metadata)
    t2ff.process(tmp_path / "a.ome.tif", tmp_path / "out.zarr", channels=["GFP"])
    result = t2ff.open(tmp_path / "out.zarr")
    np.testing.assert_array_equal(result.sel(c="DAPI"), speckled[0])
    assert result.sel(c="GFP").max() < 255


def test_a_run_decodes_each_strip_once(tmp_path, speckled, monkeypatch):
    tifffile.imwrite(
        tmp_path / "a.tif", np.tile(speckled[0], (8, 8)), compression="zstd", rowsperstrip=1
    )
    decode = Mock(wraps=_tiff_reader._decode_segment)
    monkeypatch.setattr(_tiff_reader, "_decode_segment", decode)
    t2ff.process(tmp_path / "a.tif", tmp_path / "out.zarr", chunks=256)
    assert decode.call_count == 8 * 301


def test_a_two_valued_mask_is_refused(tmp_path):
    mask = np.where(np.hypot(*np.ogrid[-50:50, -60:60]) < 30, 255, 0).astype("uint8")
    tifffile.imwrite(tmp_path / "a.tif", mask, photometric="miniswhite")
    with pytest.raises(InputError, match="mask"):
        t2ff.process(tmp_path / "a.tif", tmp_path / "out.zarr")


def test_ome_zarr_on_a_web_server_keeps_its_labels(tmp_path, ome_image, convert):
    pytest.importorskip("aiohttp")
    pixels = ome_image(zarr.open_group(tmp_path / "a.zarr", zarr_format=2))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            _, dest, _ = convert(f"http://127.0.0.1:{server.server_port}/a.zarr")
        finally:
            server.shutdown()
    yaozarrs.validate_zarr_store(dest)
    np.testing.assert_array_equal(zarr.open_array(dest, path="0"), pixels)
    np.testing.assert_array_equal(zarr.open_array(dest, path="labels/cells/0"), pixels % 3)


def test_a_plane_of_the_source_is_never_the_destination(tmp_path, speckled):
    for number, plane in enumerate(speckled):
        tifffile.imwrite(tmp_path / f"z{number}.tif", plane)
    with pytest.raises(DestinationError):
        t2ff.process(tmp_path / "z*.tif", tmp_path / "z1.tif", stack=True, overwrite=True)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "z1.tif"), speckled[1])

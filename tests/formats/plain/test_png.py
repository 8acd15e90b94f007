import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(
    ("samples", "alpha"), [((), None), ((2,), (2, 1)), ((3,), None), ((4,), (2, 3))]
)
def test_every_depth_and_colour_type(tmp_path, noise, whole, dtype, samples, alpha):
    image = noise((21, 33, *samples), dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(image))
    source = open_source(tmp_path / "a.png")
    np.testing.assert_array_equal(whole(source), image, strict=True)
    assert source.images[0].alpha == alpha


def test_pixel_size_text_and_a_transparent_value(tmp_path, noise, whole):
    info = PngImagePlugin.PngInfo()
    info.add_text("Exposure", "20 ms", zip=True)
    info.add_itxt("Sample", "Zürich µ")
    picture = Image.fromarray(noise((9, 8)))
    picture.save(tmp_path / "a.png", dpi=(25400, 12700), pnginfo=info, transparency=7)
    source = open_source(tmp_path / "a.png")
    np.testing.assert_array_equal(whole(source), noise((9, 8)))
    assert source.images[0].nodata == 7
    assert [axis.scale for axis in source.metadata[0].axes] == [2, 1]
    assert source.metadata[0].original["png_text"] == {"Exposure": "20 ms", "Sample": "Zürich µ"}


@pytest.mark.parametrize("shades", [16, 256])
def test_a_ramp_palette_gives_its_indices(tmp_path, noise, whole, shades):
    indices = (noise((9, 8), "uint16") % shades).astype("uint8")
    picture = Image.fromarray(indices)
    picture.putpalette(np.outer(np.linspace(0, 255, shades), [1, 0, 0]).astype("u1").tobytes())
    picture.save(tmp_path / "a.png")
    source = open_source(tmp_path / "a.png")
    np.testing.assert_array_equal(whole(source), indices)
    assert source.metadata[0].channels[0].color == "FF0000"


def test_class_maps_masks_and_animations_are_refused(tmp_path, noise):
    classes = Image.fromarray(noise((9, 8)) % 3)
    classes.putpalette([0, 0, 0, 255, 0, 0, 0, 0, 255])
    classes.save(tmp_path / "1.png")
    Image.fromarray(noise((9, 8)) > 99).save(tmp_path / "2.png")
    frames = [Image.fromarray(noise((9, 8), seed=seed)) for seed in range(2)]
    frames[0].save(tmp_path / "3.png", save_all=True, append_images=frames[1:])
    for number, reason in enumerate(["classes", "mask", "animated"], 1):
        with pytest.raises(InputError, match=reason):
            open_source(tmp_path / f"{number}.png")


def test_damage_is_named(tmp_path, noise, whole):
    data = bytes(imagecodecs.png_encode(noise((40, 40))))
    for damaged in (data[:20], data[:800], data[:-3], data[:800] + bytes(9) + data[809:]):
        (tmp_path / "a.png").write_bytes(damaged)
        with pytest.raises(InputError, match=r"a\.png is truncated or corrupt"):
            whole(tmp_path / "a.png")


@pytest.mark.parametrize("side", [9000, 2_000_000_000])
def test_an_absurd_size_is_refused_with_the_limit(tmp_path, noise, side):
    data = bytearray(imagecodecs.png_encode(noise((4, 4))))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="limit"):
        open_source(tmp_path / "a.png")

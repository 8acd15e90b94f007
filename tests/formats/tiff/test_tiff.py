import os
import pickle
import struct
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from t2ff_dask.errors import InputError, OptionError, SourceNotFoundError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.arrays import _cache as _tiff_cache
from t2ff_dask.formats.model._source import Selection
from t2ff_dask.formats.tiff import _pixels as _tiff_reader
from t2ff_dask.formats.tiff import _reader as _tiff

STORAGE = {
    "raw": {},
    "raw big-endian": {"byteorder": ">"},
    "raw tiles": {"tile": (32, 48)},
    "tiles": {"tile": (32, 48), "compression": "zlib", "predictor": True},
    "one-row strips": {"rowsperstrip": 1, "compression": "lzw"},
    "uneven strips": {"rowsperstrip": 7, "compression": "zstd", "byteorder": ">"},
    "one strip": {"rowsperstrip": 999, "compression": "zlib"},
    "BigTIFF": {"bigtiff": True, "compression": "packbits"},
    "JPEG 2000": {"tile": (32, 32), "compression": "jpeg2000"},
}
SHAPES = {
    "YX": ((70, 101), {}),
    "ZYX": ((5, 70, 101), {"photometric": "minisblack"}),
    "YXS": ((70, 101, 3), {"photometric": "rgb"}),
    "ZSYX": ((2, 3, 70, 101), {"photometric": "rgb", "planarconfig": "separate"}),
}


def set_tag(path, name, value):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages[0].tags[name].overwrite(value)


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("axes", SHAPES)
def test_any_box_reads_the_same_however_it_is_stored(tmp_path, noise, storage, axes):
    shape, look = SHAPES[axes]
    image = noise(shape, "uint16")
    tifffile.imwrite(tmp_path / "a.tif", image, **look, **STORAGE[storage])
    pixels = open_source(tmp_path / "a.tif").images[0].pixels
    assert (pixels.shape, pixels.dtype) == (shape, np.uint16)

    @settings(max_examples=8)
    @given(st.tuples(*(st.lists(st.integers(0, n), min_size=2, max_size=2) for n in shape)))
    def check(ends):
        box = tuple(slice(*sorted(pair)) for pair in ends)
        np.testing.assert_array_equal(pixels[box], image[box])

    check()
    np.testing.assert_array_equal(pixels[tuple(slice(0, n) for n in shape)], image)


@pytest.mark.parametrize("layout", [{"tile": (32, 32)}, {"rowsperstrip": 16}])
def test_jpeg_is_decoded_to_rgb(tmp_path, noise, whole, layout):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise((70, 101, 3)), compression="jpeg", **layout)
    np.testing.assert_array_equal(whole(path), tifffile.imread(path))
    assert open_source(path).images[0].channel_names == ("red", "green", "blue")


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (1, 500), (500, 1), (1, 9, 8), (9, 8, 1)])
def test_axes_of_length_one_are_kept(tmp_path, noise, whole, shape):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape))
    np.testing.assert_array_equal(whole(tmp_path / "a.tif"), noise(shape), strict=True)


def test_narrow_boxes_of_wide_rows_and_volume_tiles(tmp_path, noise):
    image = noise((6, 20, 30000), "uint16")
    box = np.s_[1:5, 3:17, 20000:20100]
    for name, options in {"raw": {}, "volume": {"volumetric": True, "tile": (4, 16, 512)}}.items():
        tifffile.imwrite(tmp_path / name, image, **options)
        np.testing.assert_array_equal(
            open_source(tmp_path / name).images[0].pixels[box], image[box]
        )


@pytest.mark.parametrize("storage", ["raw big-endian", "tiles", "one-row strips"])
def test_reads_from_a_url(tmp_path, noise, whole, storage):
    image, url = noise((2, 70, 101), "uint16"), f"memory://{tmp_path.name}/a.tif"
    tifffile.imwrite(tmp_path / "a.tif", image, **STORAGE[storage])
    with fsspec.open(url, "wb") as file:
        file.write((tmp_path / "a.tif").read_bytes())
    np.testing.assert_array_equal(whole(url), image)


@pytest.mark.parametrize("rows", [1, 50, 1200])
def test_each_strip_is_decoded_once_by_blocks_with_halos(tmp_path, noise, monkeypatch, rows):
    image, decoded = noise((1200, 2000)), Counter()
    tifffile.imwrite(tmp_path / "a.tif", image, compression="zlib", rowsperstrip=rows)
    decode = _tiff_reader._decode_segment

    def counting(page, number, data):
        decoded[number] += 1
        return decode(page, number, data)

    monkeypatch.setattr(_tiff_reader, "_decode_segment", counting)
    sent = pickle.dumps(open_source(tmp_path / "a.tif").images[0].pixels)
    assert len(sent) < 2000
    boxes = [
        np.s_[max(y - 40, 0) : min(y + 340, 1200), max(x - 40, 0) : min(x + 440, 2000)]
        for y in range(0, 1200, 300)
        for x in range(0, 2000, 400)
    ]
    with ThreadPoolExecutor(4) as pool:
        blocks = list(pool.map(lambda box: pickle.loads(sent)[box], boxes))
    assert all(np.array_equal(b, image[box]) for b, box in zip(blocks, boxes, strict=True))
    assert decoded == dict.fromkeys(range(1200 // rows), 1)


def test_the_cache_is_bounded_and_released(monkeypatch):
    monkeypatch.setattr(_tiff_cache, "MIN_BYTES", 0)
    cache = _tiff_cache.SegmentCache()
    for _ in cache.fetch(7, range(100), lambda key: np.zeros(100, "u1"), budget=1000):
        assert cache.nbytes <= 1000
    assert cache.nbytes == 1000
    cache.forget(7)
    assert cache.nbytes == 0


def test_one_huge_strip_states_its_memory_need(tmp_path):
    image = np.zeros((6000, 6000), "uint8")
    tifffile.imwrite(tmp_path / "a.tif", image, compression="zstd", rowsperstrip=6000)
    [note] = open_source(tmp_path / "a.tif").notes
    assert "34 MiB" in note
    assert "memory" in note


def test_a_slide_gives_full_resolution_and_names_its_other_series(tmp_path, noise, whole):
    slide, label = noise((96, 128, 3)), noise((20, 30, 3), seed=1)
    head = "Aperio Image Library v12\r\n"
    with tifffile.TiffWriter(tmp_path / "a.svs") as tiff:
        plain = {"metadata": None, "description": f"{head}128x96|AppMag = 20|MPP = 0.499"}
        tiff.write(slide, tile=(32, 32), **plain)
        tiff.write(slide[::4, ::4], **plain)
        tiff.write(slide[::2, ::2], tile=(32, 32), **plain)
        tiff.write(label, subfiletype=1, metadata=None, description=f"{head}label 30x20")
    source = open_source(tmp_path / "a.svs")
    np.testing.assert_array_equal(whole(source), slide)
    assert all(text in source.notes[0] for text in ("series 0", "--series", "Label"))
    assert source.metadata[0].axes[0].scale == 0.499
    for series in ("Label", 2, "2"):
        np.testing.assert_array_equal(whole(tmp_path / "a.svs", series=series), label)
    with pytest.raises(OptionError, match=r"no series 9.*Baseline"):
        whole(tmp_path / "a.svs", series=9)


def test_imagej_hyperstack_behind_a_single_ifd(tmp_path, noise, whole):
    image = noise((2, 3, 2, 20, 30), "uint16")
    green = np.outer([0, 1, 0], np.arange(256)).astype("uint8")
    metadata = {
        "axes": "TZCYX",
        "unit": "micron",
        "spacing": 2.5,
        "finterval": 3,
        "tunit": "min",
        "xorigin": -8,
        "LUTs": [green, green[[1, 0, 2]]],
        "Ranges": (0, 100, 5, 900),
        "Labels": ["GFP", "RFP"] * 6,
        "Info": "objective = 60x",
    }
    options = {"imagej": True, "truncate": True, "byteorder": ">", "resolution": (4, 2)}
    tifffile.imwrite(tmp_path / "a.tif", image, metadata=metadata, **options)
    source = open_source(tmp_path / "a.tif", Selection(channels=("RFP",)))
    [description] = source.metadata
    np.testing.assert_array_equal(whole(source), image)
    assert source.images[0].dims == tuple("tzcyx")
    assert source.images[0].copied_channels == (0,)
    assert [axis.scale for axis in description.axes] == [3, 2.5, 1, 0.5, 0.25]
    assert [axis.unit for axis in description.axes[:2]] == ["minute", "micrometer"]
    assert description.axes[-1].origin == 2
    looks = [(channel.color, channel.window) for channel in description.channels]
    assert looks == [("00FF00", (0, 100)), ("FF0000", (5, 900))]
    assert description.original["imagej"]["Info"] == "objective = 60x"


@pytest.mark.parametrize(
    ("resolution", "unit", "scale"),
    [((2e4, 2e4), "centimeter", 0.5), ((254, 254), "inch", 100), ((72, 72), "inch", None)],
)
def test_resolution_tags_are_the_scale_unless_they_are_a_default(tmp_path, resolution, unit, scale):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.ones((4, 4), "u1"), resolution=resolution, resolutionunit=unit)
    axis = open_source(path).metadata[0].axes[0]
    assert (axis.scale, axis.unit) == ((scale, "micrometer") if scale else (1, None))


def test_grey_with_alpha(tmp_path, noise, whole):
    options = {"photometric": "minisblack", "extrasamples": ["unassalpha"]}
    tifffile.imwrite(tmp_path / "a.tif", noise((9, 8, 2)), **options)
    source = open_source(tmp_path / "a.tif")
    assert (source.images[0].alpha, source.images[0].image_axes) == ((2, 1), (0, 1))
    np.testing.assert_array_equal(whole(source), noise((9, 8, 2)))


@pytest.mark.parametrize(
    ("rows", "color", "inverted"),
    [
        ([np.arange(256)] * 3, "FFFFFF", False),
        ([np.arange(256) * 0, np.arange(256), np.arange(256) * 0], "00FF00", False),
        ([np.arange(256)[::-1]] * 3, "FFFFFF", True),
        ([np.arange(256), abs(np.arange(256) - 128), np.arange(256)[::-1]], "FFFFFF", False),
    ],
)
def test_a_ramp_palette_holds_intensities(tmp_path, noise, whole, rows, color, inverted):
    tifffile.imwrite(tmp_path / "a.tif", noise((9, 8)), colormap=np.array(rows, "u2") * 257)
    source = open_source(tmp_path / "a.tif")
    np.testing.assert_array_equal(whole(source), noise((9, 8)))
    [channel] = source.metadata[0].channels
    assert (channel.color, channel.inverted) == (color, inverted)


@pytest.mark.parametrize("classes", [3, 20, 256])
def test_a_class_map_is_refused(tmp_path, noise, classes):
    table = np.zeros((3, 256), "uint16")
    table[:, :classes] = noise((3, classes), "uint16") * 16
    tifffile.imwrite(tmp_path / "a.tif", noise((9, 8)) % 3, colormap=table)
    with pytest.raises(InputError, match="classes"):
        open_source(tmp_path / "a.tif")


def test_a_one_bit_mask_is_refused(tmp_path, noise):
    tifffile.imwrite(tmp_path / "a.tif", noise((9, 8)) > 99)
    with pytest.raises(InputError, match="mask"):
        open_source(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"metadata": None, "compression": "zlib"},
        {"tile": (16, 16), "compression": "lzw"},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {"ome": True, "compression": "zlib", "bigtiff": True},
    ],
    ids=str,
)
def test_a_truncated_file_is_named_wherever_it_ends(tmp_path, noise, options):
    path = tmp_path / "cut.tif"
    tifffile.imwrite(path, noise((5, 40, 40), "uint16"), **options)
    size = path.stat().st_size
    for length in [size - 40, *np.linspace(size * 0.97, 5, 25).astype(int)]:
        os.truncate(path, length)
        with pytest.raises(InputError, match=r"cut\.tif"):
            _tiff.read(str(path), Selection(), None)


def test_a_corrupt_strip_is_named_when_it_is_read(tmp_path, noise, whole):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise((40, 40)), compression="zlib", rowsperstrip=10)
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as file:
        file.seek(tiff.pages[0].dataoffsets[2] + 50)
        file.write(bytes(20))
    with pytest.raises(InputError, match=r"a\.tif.*strip 2 of page 0"):
        whole(path)


@pytest.mark.parametrize("storage", ["raw", "tiles"])
def test_a_file_cut_after_it_was_opened_is_not_filled_in(tmp_path, noise, whole, storage):
    tifffile.imwrite(tmp_path / "a.tif", noise((99, 99)), **STORAGE[storage])
    source = open_source(tmp_path / "a.tif")
    os.truncate(tmp_path / "a.tif", 4000)
    with pytest.raises(InputError, match=r"a\.tif is truncated"):
        whole(source)


def test_a_missing_tile_is_not_filled_in(tmp_path, noise):
    tiles = iter([noise((16, 16)), None, noise((16, 16)), noise((16, 16))])
    tifffile.imwrite(tmp_path / "a.tif", tiles, shape=(32, 32), dtype="u1", tile=(16, 16))
    with pytest.raises(InputError, match="tile 1 of page 0 is missing"):
        open_source(tmp_path / "a.tif")


@pytest.mark.parametrize("storage", ["raw", "tiles", "one strip", "one-row strips"])
def test_an_absurd_size_is_refused_with_the_limit(tmp_path, noise, storage):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise((64, 64)), metadata=None, **STORAGE[storage])
    for name in ["ImageWidth", "ImageLength"] + ["RowsPerStrip"] * (storage == "one strip"):
        set_tag(path, name, 2_000_000_000)
    with pytest.raises(InputError, match="limit"):
        open_source(path)


def test_an_absurd_imagej_stack_is_refused_with_the_limit(tmp_path, noise):
    text = "ImageJ=1.53\nimages=4000000000\nslices=4000000000\n"
    tifffile.imwrite(tmp_path / "a.tif", noise((8, 8)), metadata=None, description=text)
    with pytest.raises(InputError, match="limit"):
        open_source(tmp_path / "a.tif")


def test_what_is_no_image_gets_a_clear_error(tmp_path):
    with pytest.raises(SourceNotFoundError, match=r"none\.tif does not exist"):
        open_source(tmp_path / "none.tif")
    for content in (b"", b"text", b"II*\0" + struct.pack("<I", 99999)):
        (tmp_path / "a.tif").write_bytes(content)
        with pytest.raises(InputError, match=r"a\.tif"):
            open_source(tmp_path / "a.tif")

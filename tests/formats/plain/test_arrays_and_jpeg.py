import io
import pickle
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import zarr
from PIL import Image

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Selection


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["uint8", ">u2", "float32"])
def test_any_box_of_an_npy(tmp_path, noise, whole, order, dtype):
    image = np.asarray(noise((5, 70, 101), dtype), order=order)
    np.save(tmp_path / "a.npy", image)
    source = open_source(tmp_path / "a.npy")
    np.testing.assert_array_equal(whole(source), image)
    box = np.s_[1:4, 9:33, 50:101]
    pixels = pickle.loads(pickle.dumps(source.images[0].pixels))
    np.testing.assert_array_equal(pixels[box], image[box])


@pytest.mark.parametrize("fortran", [False, True])
def test_a_box_of_a_large_npy_takes_little_memory(tmp_path, fortran):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u2", (9000, 9000), fortran)
    pixels = open_source(tmp_path / "a.npy").images[0].pixels
    tracemalloc.start()
    pixels[4000:4500, 4000:4500]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21


def test_pickles_cut_files_and_further_arrays(tmp_path, noise):
    path = tmp_path / "a.npy"
    np.save(path, np.array([[{}, None]], object))
    with pytest.raises(InputError, match="pickled objects"):
        open_source(path)
    np.save(path, noise((30, 30)))
    content = path.read_bytes()
    for length in (7, 40, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"a\.npy is truncated"):
            open_source(path)
    path.write_bytes(content * 2)
    assert "1,028 bytes after its array" in open_source(path).warnings[0]


@pytest.mark.parametrize("name", ["a.npy", "a.zarr"])
@pytest.mark.parametrize(("channels", "axes"), [(2, None), (4, None), (7, None), (20, "0,1")])
def test_channels_last_in_a_bare_array(tmp_path, noisy, run, name, channels, axes):
    image = np.moveaxis(noisy(channels, 24, 30), 0, -1)
    (np.save if name == "a.npy" else zarr.save_array)(tmp_path / name, image)
    result = t2ff.open(run(tmp_path / name, axes=axes))
    assert result.dims == tuple("yxc")
    np.testing.assert_array_equal(result, t2ff.denoise(image, axes="0,1"))
    assert "taken for channels" in "".join(open_source(tmp_path / name).warnings) or axes


def test_alpha_in_a_bare_array_is_told_by_its_values(tmp_path, noise):
    image = noise((30, 40, 4))
    image[..., 3] = 255
    np.save(tmp_path / "a.npy", image)
    source = open_source(tmp_path / "a.npy")
    assert source.images[0].alpha == (2, 3)
    assert "alpha" in source.notes[0]


@pytest.mark.parametrize(("dims", "limit"), [(tuple("cyx"), "65,535"), (None, "67,108,864")])
def test_a_billion_channels_or_planes_are_refused(tmp_path, dims, limit):
    layout = {"shape": (10**9, 32, 32), "chunks": (1, 32, 32), "dimension_names": dims}
    zarr.create_array(tmp_path / "a.zarr", dtype="u1", **layout)
    with pytest.raises(InputError, match=f"the limit is {limit}"):
        open_source(tmp_path / "a.zarr")


def test_a_stray_file_in_an_array_is_named(tmp_path, noise):
    zarr.save_array(tmp_path / "a.zarr", noise((9, 9)))
    assert open_source(tmp_path / "a.zarr").warnings == ()
    (tmp_path / "a.zarr/notes.csv").write_text("a,b")
    assert "notes.csv" in open_source(tmp_path / "a.zarr").warnings[0]


@pytest.mark.parametrize("options", [{}, {"progressive": True, "dpi": (300, 300)}])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_jpeg_is_what_pillow_reads_and_is_never_filled_in(tmp_path, noise, whole, mode, options):
    path, thumbnail = tmp_path / "a.jpg", io.BytesIO()
    picture = Image.fromarray(noise((41, 53, 3))).convert(mode)
    picture.resize((8, 8)).save(thumbnail, "JPEG")
    picture.save(path, comment=thumbnail.getvalue(), subsampling=0, **options)
    source = open_source(path)
    np.testing.assert_allclose(whole(source), np.asarray(Image.open(path), int), atol=1)
    assert (source.metadata[0].axes[0].unit, source.warnings) == (None, ())
    content = path.read_bytes()
    for length in range(len(content) - 1, 3, -97):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"a\.jpg is truncated"):
            open_source(path)


def test_a_deep_jpeg_an_absurd_one_and_a_second_picture(tmp_path, noise, whole):
    path, image = tmp_path / "a.jpg", noise((20, 30), "uint16")
    content = bytes(imagecodecs.jpeg8_encode(image, lossless=True, bitspersample=12))
    path.write_bytes(content * 2)
    np.testing.assert_array_equal(whole(path), image, strict=True)
    assert "further pictures" in open_source(path).warnings[0]
    at = content.index(b"\xff\xc3") + 5
    path.write_bytes(content[:at] + b"\xf0" * 4 + content[at + 4 :])
    with pytest.raises(InputError, match="limit"):
        open_source(path)


@pytest.mark.parametrize("suffix", [".npy", ".JPG"])
def test_a_stack_of_them_counts_the_other_files(tmp_path, noise, whole, suffix):
    image = noise((3, 20, 30))
    for number, plane in zip((1, 2, 10), image, strict=True):
        path = tmp_path / f"z{number}{suffix}"
        if suffix == ".npy":
            np.save(path, plane)
        else:
            path.write_bytes(imagecodecs.jpeg8_encode(plane, lossless=True))
    (tmp_path / "log.txt").write_text("")
    source = open_source(tmp_path, Selection(stack=True))
    np.testing.assert_array_equal(whole(source), image)
    assert source.images[0].dims == tuple("zyx")
    assert "1 of the source's 4 files is left out: log.txt" in source.warnings[0]


@pytest.mark.parametrize("dpi", [96, 220, 300])
def test_a_pngs_print_resolution_is_no_pixel_size(tmp_path, noise, dpi):
    Image.fromarray(noise((9, 9))).save(tmp_path / "a.png", dpi=(dpi, dpi))
    assert open_source(tmp_path / "a.png").metadata[0].axes[0].unit is None


def test_a_place_is_kept_or_its_loss_is_said(tmp_path, noise):
    Image.fromarray(noise((9, 9))).save(tmp_path / "a.jpg")
    (tmp_path / "a.jgw").write_text("30\n0\n0\n-30\n400000\n5300000\n")
    assert open_source(tmp_path / "a.jpg").family == "geo"
    zarr.create_array(
        tmp_path / "a.zarr", data=noise((9, 9)), attributes={"proj:code": "EPSG:4326"}
    )
    assert "no place" in open_source(tmp_path / "a.zarr").warnings[0]

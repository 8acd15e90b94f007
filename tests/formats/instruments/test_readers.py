"""Each instrument format gives the pixels of its library's own full read, and their meaning."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Selection

nd2, liffile, mrcfile, ndstorage, czi, fits = map(
    pytest.importorskip,
    ("nd2", "liffile", "mrcfile", "ndstorage", "pylibCZIrw.czi", "astropy.io.fits"),
)


def noise(*shape, dtype="u2"):
    return np.random.default_rng(0).integers(1, 120, shape).astype(dtype)


def whole(pixels):
    return pixels[tuple(slice(0, n) for n in pixels.shape)]


def opened(path, **selection):
    """The source, its image, its axes by name and its pixels, of which a box is checked too."""
    source = open_source(path, Selection(**selection))
    [image], [description] = source.images, source.metadata
    data, box = whole(image.pixels), tuple(slice(n // 2, n) for n in image.pixels.shape)
    assert_array_equal(image.pixels[box], data[box])
    assert data.dtype == image.pixels.dtype
    return source, image, {axis.name: axis for axis in description.axes}, data


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_positions_are_series_with_their_place(tmp_path, write, compressed):
    path = write.nd2(tmp_path / "a.nd2", noise(3, 2, 2, 9, 11), compressed=compressed)
    source, image, axes, data = opened(path, series="well 1")
    assert_array_equal(data, nd2.imread(path)[:, 1])
    assert (image.dims, image.channel_names) == (tuple("tcyx"), ("dye 0", "dye 1"))
    assert (axes["t"].scale, axes["x"].scale, axes["x"].unit) == (0.25, 0.5, "micrometer")
    assert axes["x"].origin + 5 * 0.5 == 2000
    assert not source.warnings
    [warning] = open_source(path).warnings
    assert "1 of the source's 2 positions is left out: well 1" in warning


@pytest.mark.parametrize("declared", [4, 10**9])
def test_a_stopped_nd2_is_never_zero_filled(tmp_path, write, declared):
    stored = noise(4, 2, 2, 9, 11)
    path = write.nd2(tmp_path / "a.nd2", stored, frames=5, declared_times=declared)
    with pytest.raises(InputError, match=r"a\.nd2 holds 5 of the .* --partial"):
        open_source(path)
    for position, times in ((0, 3), (1, 2)):
        source, _, _, data = opened(path, series=position, partial=True)
        assert_array_equal(data, stored[:times, position])
        assert f"Took the {times} whole steps of t" in source.warnings[0]


def test_lif_images_are_series(tmp_path, write):
    images = {
        "stack": (noise(3, 2, 9, 11), "ZCYX"),
        "colour": (noise(9, 11, 3, dtype="u1"), "YXS"),
        "tiles": (noise(4, 2, 9, 11), "MCYX"),
        "line": (noise(9, 11), "TX"),
    }
    path = write.lif(tmp_path / "a.lif", **images)
    for name in images:
        assert_array_equal(opened(path, series=name)[3], liffile.imread(path, image=name))
    source, image, axes, _ = opened(path)
    assert (image.dims, image.channel_names) == (tuple("zcyx"), ("Green", "Red"))
    assert (axes["z"].scale, axes["x"].scale, axes["x"].origin) == pytest.approx((0.25, 0.25, 10))
    assert "3 of the source's 4 series are left out" in source.warnings[0]
    source, _, axes, _ = opened(path, series="line")
    assert "axes are t and x" in source.warnings[0]
    assert axes["t"].unit is None


def test_czi_scenes_and_mosaics(tmp_path, write):
    tile = noise(2, 20, 30)
    places = [((-10, 5), 0), ((15, 5), 0), ((15, 25), 0), ((500, 0), 1)]
    tiles = [(tile[c], place, {"C": c}, scene) for place, scene in places for c in range(2)]
    path = write.czi(tmp_path / "a.czi", tiles, "zstd1:")
    source, image, axes, data = opened(path)
    with czi.open_czi(str(path)) as file:
        assert_array_equal(data, [file.read(plane={"C": c}, scene=0)[..., 0] for c in range(2)])
    assert_array_equal(whole(image.valid), data > 0)
    assert image.channel_names == ("DAPI", "GFP")
    assert (axes["x"].scale, axes["x"].origin, axes["y"].origin) == (0.5, -5, 2.5)
    said = " ".join(source.warnings)
    assert "5.56 % of their pixels" in said and "gaps" in said and "2 scenes" in said
    source, image, _, data = opened(path, series=1)
    assert_array_equal(data, tile)
    assert image.valid is None and not source.warnings


def test_czi_colour_is_rgb_and_apart_from_grey_channels(tmp_path, write):
    colour, grey = noise(9, 11, 3, dtype="u1"), noise(9, 11)
    tiles = [(colour, (0, 0), {"C": 0}, 0), (grey, (0, 0), {"C": 1}, 0)]
    path = write.czi(tmp_path / "a.czi", tiles)
    source, image, _, data = opened(path)
    assert_array_equal(data, colour[..., ::-1])
    assert image.channel_names == ("red", "green", "blue")
    assert "left out: Gray16" in source.warnings[0]
    assert_array_equal(opened(path, series="Gray16")[3], grey)


def test_ndtiff_positions_channels_and_planes_never_taken(tmp_path, write):
    stored = noise(2, 2, 3, 9, 11)
    planes = [
        ({"position": p, "channel": ("GFP", "DAPI")[c], "z": z - 1}, stored[p, c, z])
        for p, c, z in np.ndindex(2, 2, 3)
    ]
    path = write.ndtiff(tmp_path / "acquisition", planes[:-1])
    source, image, axes, data = opened(path, series=0)
    assert_array_equal(data, stored[0])
    assert (image.dims, image.channel_names) == (tuple("czyx"), ("GFP", "DAPI"))
    assert (axes["z"].scale, axes["x"].scale, source.warnings) == (2, 0.5, ())
    source, image, _, _ = opened(path, series=1)
    assert whole(image.valid).ravel().tolist() == [1, 1, 1, 1, 1, 0]
    assert "Nothing was acquired for 1 plane" in source.warnings[0]


def test_ndtiff_pages_that_its_index_lacks_are_counted(tmp_path, write):
    path = write.ndtiff(tmp_path / "a", [({"time": t}, noise(9, 11)) for t in range(4)])
    index = (path / "NDTiff.index").read_bytes()
    (path / "NDTiff.index").write_bytes(index[: len(index) // 2])
    assert "2 of the source's 4 pages are left out" in open_source(path).warnings[0]


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", "f4"])
@pytest.mark.parametrize("shape", [(9, 11), (3, 9, 11), (2, 3, 9, 11)])
def test_mrc(tmp_path, write, dtype, shape):
    path = write.mrc(tmp_path / "a.map", noise(*shape, dtype=dtype), (1.06, 2.0, 3.0))
    source, _, axes, data = opened(path)
    assert_array_equal(data, mrcfile.read(path))
    assert (axes["x"].scale, axes["y"].scale) == pytest.approx((1.06, 2))
    assert (axes["x"].unit, source.warnings) == ("angstrom", ())


def patched(path, offset, layout, *values):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, *values)
    path.write_bytes(content)
    return path


def test_mrc_oddities(tmp_path, write):
    stored = noise(3, 9, 11, dtype="u1") + 100
    path = patched(write.mrc(tmp_path / "a.mrc", stored.view("i1")), 152, "<ii", 1146047817, 0)
    assert_array_equal(opened(path)[3], stored)
    assert opened(patched(path, 156, "<i", 1))[3].dtype == np.int8
    assert opened(patched(path, 208, "8x"))[0].format == "MRC"
    [warning] = open_source(patched(path, 8, "<i", 2)).warnings
    assert "1 of the source's 3 sections is left out" in warning
    with pytest.raises(InputError, match="holds 4-bit pixels"):
        open_source(patched(path, 12, "<i", 101))


@pytest.mark.parametrize(
    ("offset", "value"), [(0, 2**31 - 1), (8, 10**9), (4, -5), (92, 2**31 - 1)]
)
def test_absurd_mrc_headers_are_refused(tmp_path, write, offset, value):
    path = patched(write.mrc(tmp_path / "a.mrc", noise(3, 9, 11)), offset, "<i", value)
    with pytest.raises(InputError, match=r"a\.mrc is truncated or corrupt"):
        open_source(path)


@pytest.mark.parametrize(
    ("after", "card", "value"),
    [(0, "NAXIS", 10**9), (2880, "NAXIS", 10**9), (0, "NAXIS1", 10**12), (0, "NAXIS1", -320)],
)
def test_absurd_fits_headers_are_refused(tmp_path, write, after, card, value):
    path = write.fits(tmp_path / "a.fits", fits.ImageHDU(noise(9, 11)))
    start = path.read_bytes().index(f"{card:8}=".encode(), after)
    with pytest.raises(InputError, match=r"a\.fits is truncated or corrupt"):
        open_source(patched(path, start + 10, "20s", b"%20d" % value))


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "u4", "f4", "f8"])
def test_fits_types(tmp_path, write, kind, dtype):
    path = write.fits(tmp_path / "a.fits", getattr(fits, kind)(noise(1, 3, 9, 11, dtype=dtype)))
    source, _, _, data = opened(path)
    assert_array_equal(data, fits.getdata(path)[0])
    assert (data.dtype, source.warnings) == (dtype, ())


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize(("scale", "zero"), [(0.5, 10), (1, 32768)])
def test_fits_scaling_and_blanks(tmp_path, write, kind, scale, zero):
    stored = noise(9, 11, dtype="i2")
    stored[2, 3] = -7
    hdu = getattr(fits, kind)(stored, do_not_scale_image_data=True)
    hdu.header.update(BSCALE=scale, BZERO=zero, BLANK=-7)
    source, image, _, data = opened(write.fits(tmp_path / "a.fits", hdu))
    attributes = source.metadata[0].attributes
    meant = data * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0)
    assert_array_equal(meant, stored * float(scale) + zero)
    assert np.argwhere(data == image.nodata).tolist() == [[2, 3]]
    assert bool(source.warnings) == (scale != 1)


def test_fits_takes_the_science_image_and_names_the_rest(tmp_path, write):
    science = fits.ImageHDU(noise(9, 11), name="CCD1")
    science.header.update(CTYPE1="RA---TAN", CRVAL1=83.6)
    table = fits.BinTableHDU(np.zeros(3, [("flux", "f4")]), name="STARS")
    variance, quality = (fits.ImageHDU(noise(9, 11) + 1, name=name) for name in ("VAR", "DQ"))
    source, _, _, data = opened(write.fits(tmp_path / "a.fits", variance, science, quality, table))
    assert_array_equal(data, science.data)
    assert "left out: VAR, DQ" in source.warnings[0] and "left out: STARS" in source.warnings[1]
    header = fits.Header.fromstring(source.metadata[0].original["fits_header"], "\n")
    assert header["CRVAL1"] == 83.6
    with pytest.raises(InputError, match="only errors or flags"):
        open_source(write.fits(tmp_path / "b.fits", variance))


def test_a_fits_cut_inside_a_later_header_is_damaged(tmp_path, write):
    path = write.fits(tmp_path / "a.fits", *(fits.ImageHDU(noise(9, 11)) for _ in range(2)))
    path.write_bytes(path.read_bytes()[: 3 * 2880 + 200])
    with pytest.raises(InputError, match=r"a\.fits is truncated"):
        open_source(path)


def test_public_files_equal_their_libraries_reads(public_data):
    folder = public_data / "formats"
    _, image, axes, data = opened(folder / "nikon_cluster.nd2")
    assert_array_equal(data, nd2.imread(folder / "nikon_cluster.nd2"))
    assert (axes["x"].scale, axes["z"].scale) == pytest.approx((0.16780898, 0.5))
    for n in range(3):
        data = opened(folder / "leica_xz.lif", series=n)[3]
        assert_array_equal(data, liffile.imread(folder / "leica_xz.lif", image=n))
    data = opened(folder / "zeiss_tiles_time_z.czi")[3]
    with czi.open_czi(str(folder / "zeiss_tiles_time_z.czi")) as file:
        for t, c, z in np.ndindex(2, 2, 2):
            assert_array_equal(data[t, c, z], file.read(plane={"T": t, "C": c, "Z": z})[..., 0])
    data = opened(folder / "zeiss_rgb_multichannel.czi")[3]
    with czi.open_czi(str(folder / "zeiss_rgb_multichannel.czi")) as file:
        assert_array_equal(data, [file.read(plane={"C": c})[..., ::-1] for c in range(7)])
    _, image, _, data = opened(folder / "ndtiff_12bit")
    dataset = ndstorage.Dataset(str(folder / "ndtiff_12bit"))
    assert_array_equal(data, dataset.as_array(["time", "channel"]))
    dataset.close()
    assert image.channel_names == ("DAPI", "FITC")
    source, _, _, data = opened(public_data / "faults/cosmic_rays_gmos.fits")
    assert_array_equal(data, fits.getdata(source.location, "SCI"))
    assert "left out: VAR, SKYFIT" in source.warnings[0]

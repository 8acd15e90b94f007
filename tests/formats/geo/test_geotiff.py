"""GeoTIFF in, CF Zarr or GeoTIFF out, read back with rasterio and rioxarray."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, MissingExtraError, OptionError, T2ffWarning
from t2ff_dask.formats import open_source
from t2ff_dask.formats.geo import _pixels as _geotiff_pixels

ROTATED = Affine(9.4, 3.4, 5e5, 3.4, -9.4, 4e6)
PLACES = {
    "utm": {},
    "degrees": {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 7, 0, -0.02, 46)},
    "custom": {"crs": "+proj=laea +lat_0=12.5 +lon_0=-33 +R=6371007 +units=m"},
    "south up": {"transform": Affine(30, 0, 1000, 0, 30, 2000)},
    "point": {"edit": lambda file: file.update_tags(AREA_OR_POINT="Point")},
}


def opened(dest, **options):
    return xr.open_zarr(dest, decode_coords="all", **options)["image"]


def places(points):
    return [(point.row, point.col, point.x, point.y) for point in points]


@pytest.mark.parametrize("place", PLACES)
def test_the_place_on_earth_is_kept(place, geotiff, noisy, run):
    pixels = noisy(2, 40, 50)
    source = geotiff(pixels, **PLACES[place])
    store, tiff = run(source), run(source, "out.tif")
    with rasterio.open(source) as original:
        for path in (store, tiff):
            with rasterio.open(path) as result:
                assert result.crs == original.crs
                assert result.transform.almost_equals(original.transform, 1e-9)
                assert result.tags()["AREA_OR_POINT"] == original.tags()["AREA_OR_POINT"]
                assert (result.nodata, result.dtypes) == (None, original.dtypes)
                np.testing.assert_array_equal(result.read(), t2ff.denoise(pixels))
        assert opened(store).rio.crs == original.crs
        assert opened(store).rio.transform().almost_equals(original.transform, 1e-9)
    np.testing.assert_allclose(opened(store).x, rioxarray.open_rasterio(source).x)


def test_a_rotation_is_kept(geotiff, noisy, run):
    source = geotiff(noisy(1, 40, 50), transform=ROTATED)
    store = run(source)
    assert opened(store).rio.transform() == ROTATED
    for path in (store / "image/image.vrt", run(source, "out.tif"), run(store, "again.tif")):
        with rasterio.open(path) as result:
            assert (result.transform, result.crs.to_epsg()) == (ROTATED, 32633)
    with rasterio.open(store) as result:
        assert rasterio.transform.from_gcps(result.gcps[0]).almost_equals(ROTATED)


def test_control_points_are_kept(geotiff, noisy, run):
    points = [GroundControlPoint(r, c, 8 + c / 99, 47 - r / 77) for r in (0, 40) for c in (0, 50)]
    source = geotiff(noisy(1, 40, 50), gcps=points, crs="EPSG:4326", transform=None)
    store = run(source)
    assert places(opened(store).rio.get_gcps()) == places(points)
    for path in (store, run(source, "out.tif"), run(store, "again.tif")):
        with rasterio.open(path) as result:
            assert (places(result.gcps[0]), result.gcps[1].to_epsg()) == (places(points), 4326)


def test_a_sensor_model_is_kept(geotiff, noisy, run):
    terms = [f"{axis}_{part}_coeff" for axis in ("line", "samp") for part in ("num", "den")]
    axes = ("height", "lat", "long", "line", "samp")
    numbers = {f"{axis}_{part}": 2.0 + len(axis) for axis in axes for part in ("off", "scale")}
    model = RPC(**numbers, **{term: [n / 8 + 1 for n in range(20)] for term in terms})
    source = geotiff(noisy(1, 40, 50), rpcs=model, crs=None, transform=None)
    store = run(source)
    for path in (store / "image/image.vrt", run(source, "out.tif"), run(store, "again.tif")):
        with rasterio.open(path) as result, rasterio.open(source) as original:
            assert result.rpcs.to_dict() == original.rpcs.to_dict()


def describe(scales):
    def edit(file):
        file.descriptions, file.units = ("red <&>", "nir é"), ("W/m2", "W/m2")
        file.scales, file.offsets = scales, (-1.0, -1.0)
        file.update_tags(SENSOR='a "b" & c', scale_factor="text")
        file.update_tags(2, WAVELENGTH="865", STATISTICS_MAXIMUM="255")

    return edit


def test_band_names_scaling_and_nodata_are_kept(geotiff, noisy, run):
    source = geotiff(noisy(2, 40, 50, dtype="int16"), nodata=-9, edit=describe((0.5, 0.5)))
    store, tiff = run(source), run(source, "out.tif")
    for path in (store, tiff, run(store, "again.tif")):
        with rasterio.open(path) as result:
            assert result.descriptions == ("red <&>", "nir é")
            assert (result.scales, result.offsets) == ((0.5, 0.5), (-1, -1))
            assert (result.nodata, result.units) == (-9, ("W/m2", "W/m2"))
            assert result.tags()["SENSOR"] == 'a "b" & c'
    with rasterio.open(tiff) as result:
        assert result.tags(2) == {"WAVELENGTH": "865"}
    image = opened(store)
    assert (image.long_name, image.rio.encoded_nodata) == (["red <&>", "nir é"], -9)
    np.testing.assert_array_equal(image, t2ff.open(store).values * 0.5 - 1)


def test_a_scale_for_each_band_is_kept(geotiff, noisy, run):
    source = geotiff(noisy(2, 40, 50), edit=describe((0.5, 4.0)))
    store = run(source)
    assert opened(store).attrs["scales"] == [0.5, 4.0]
    for path in (store / "image/image.vrt", run(source, "out.tif")):
        with rasterio.open(path) as result:
            assert result.scales == (0.5, 4.0)


@pytest.mark.parametrize("options", [{}, {"zarr_format": 3}, {"chunks": 16, "shards": 32}])
def test_true_zeros_stay_zeros(options, geotiff, noisy, run):
    pixels = noisy(1, 64, 64)
    pixels[:, :32] = 0
    image = opened(run(geotiff(pixels), **options))
    assert (image.dtype, image.rio.nodata, image.rio.crs.to_epsg()) == (np.uint8, None, 32633)
    assert not image[:28].any()


@pytest.mark.parametrize("kind", ["nodata", "nan", "alpha", "mask band"])
@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_what_is_outside_the_scene_stays_and_is_no_neighbour(kind, name, geotiff, noisy, run):
    pixels = noisy(3, 60, 70, dtype="float32" if kind == "nan" else "uint8")
    y, x = np.indices((60, 70))
    inside = x + y > 40
    opacity = inside * np.uint8(255)
    if kind == "alpha":
        pixels = np.concatenate([pixels, opacity[None]])
    filler = np.nan if kind == "nan" else 1
    pixels[:3, ~inside] = filler
    if kind in ("alpha", "mask band"):
        pixels[:3, 5, 5] = 255  # hidden, so it must stay
    profile = {
        "alpha": {"photometric": "RGB", "alpha": "YES"},
        "mask band": {"edit": lambda file: file.write_mask(opacity)},
    }.get(kind, {"nodata": filler})
    dest = run(geotiff(pixels, **profile), name)
    with rasterio.open(dest / "image/image.vrt" if dest.is_dir() else dest) as result:
        clean = result.read()
        np.testing.assert_array_equal(result.read_masks(1), opacity)
        assert (result.colorinterp[-1] == ColorInterp.alpha) == (kind == "alpha")
    np.testing.assert_array_equal(clean[:, ~inside], pixels[:, ~inside])
    np.testing.assert_array_equal(clean[3:], pixels[3:])
    assert clean[:3, inside].min() >= 55 and clean[:3, inside].max() <= 205


def test_zeros_that_are_nodata_stay_with_a_warning(geotiff, noisy, run):
    pixels = noisy(1, 60, 70)
    pixels[:, :20] = 0
    source = geotiff(pixels, nodata=0)
    with pytest.warns(T2ffWarning, match="repair.holes"):
        kept = t2ff.open(run(source)).values
    np.testing.assert_array_equal(kept == 0, pixels[0] == 0)
    mended = t2ff.open(run(source, "holes.zarr", repair_holes=True)).values
    assert not mended[:20].any() and mended[24:].all()


def test_only_the_chosen_bands_are_filtered(geotiff, noisy, run):
    pixels = noisy(3, 40, 50)
    source = geotiff(pixels, edit=lambda f: setattr(f, "descriptions", ("B4", "B8", "QA_PIXEL")))

    def changed(dest):
        return (t2ff.open(dest).values != pixels).any(axis=(1, 2)).tolist()

    assert changed(run(source)) == [True, True, False]
    assert changed(run(source, "chosen.zarr", channels=["B8", 2])) == [False, True, True]
    with pytest.raises(OptionError, match="B4"):
        run(source, "wrong.zarr", channels=["B9"])


def test_the_repaired_mask_has_the_same_place(geotiff, noisy, run, tmp_path):
    pixels = noisy(2, 40, 50)
    source = geotiff(pixels, nodata=7)
    store = run(source, save_mask=True)
    mask = xr.open_zarr(store, decode_coords="all")["image_repaired"]
    np.testing.assert_array_equal(mask, t2ff.open(store).values != pixels)
    assert (mask.dtype, mask.rio.crs.to_epsg()) == (np.uint8, 32633)
    run(source, "out.tif", save_mask=True)
    with rasterio.open(tmp_path / "out.mask.tif") as result:
        assert (result.transform, result.nodata) == (mask.rio.transform(), None)
        np.testing.assert_array_equal(result.read(), mask)


def test_an_export_is_tiled_and_holds_its_provenance(geotiff, noisy, run, tmp_path):
    pixels = noisy(1, 530, 2100)
    tiff = run(geotiff(pixels), "out.tif")
    with rasterio.open(tiff) as result:
        assert (result.block_shapes, result.overviews(1)) == ([(512, 512)], [2, 4, 8])
    assert t2ff.provenance(tiff)["repaired"] == (t2ff.open(tiff).values != pixels[0]).sum() > 0
    assert t2ff.verify(tiff).ok
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.tif", "out.tif"]


def test_a_place_in_a_world_file_is_kept(geotiff, noisy, run):
    source = geotiff(noisy(1, 40, 50), profile="BASELINE", tfw="YES")
    assert opened(run(source)).rio.transform().c == 399960


def test_min_is_white_keeps_its_look(geotiff, noisy, run):
    with tifffile.TiffFile(run(geotiff(noisy(1, 9, 9), photometric="MINISWHITE"), "a.tif")) as tiff:
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE


def test_a_name_is_no_url(geotiff, noisy, run, tmp_path):
    source = geotiff(noisy(1, 40, 50)).rename(tmp_path / "a b!c?d#e;%20.tif")
    with open(run(source, "x!y?z#.tif"), "rb") as file, rasterio.open(file) as result:
        assert result.crs.to_epsg() == 32633


def test_a_later_image_of_the_file_can_be_chosen(geotiff, noisy, run):
    geotiff(noisy(1, 40, 50))
    second = noisy(1, 30, 20)
    source = geotiff(second, append_subdataset="YES")
    assert "--series" in open_source(source).warnings[0]
    np.testing.assert_array_equal(t2ff.open(run(source, series=1)), t2ff.denoise(second[0]))


def test_class_maps_are_refused_but_ramps_are_filtered(geotiff, noisy, run):
    classes = {0: (0, 0, 255), 1: (0, 200, 0), 2: (255, 0, 0)}
    for edit in (
        lambda file: file.write_colormap(1, classes),
        lambda file: file.update_tags(1, LAYER_TYPE="thematic"),
    ):
        with pytest.raises(InputError, match="classes"):
            run(geotiff(noisy(1, 40, 50) % 3, edit=edit))
    ramp = {value: (value, value // 2, 0, 255) for value in range(256)}
    source = geotiff(noisy(1, 40, 50), edit=lambda file: file.write_colormap(1, ramp))
    with rasterio.open(run(source, "out.tif")) as result:
        assert result.colormap(1) == ramp and result.read().min() > 0


def test_ome_tiff_is_refused_for_a_place_on_earth(geotiff, noisy, run):
    with pytest.raises(OptionError, match="GeoTIFF"):
        run(geotiff(noisy(1, 40, 50)), "out.ome.tif")


def test_without_rasterio_the_install_command_is_given(geotiff, noisy, run, monkeypatch):
    source = geotiff(noisy(1, 40, 50))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(MissingExtraError, match=r"pip install .*\[geo\]"):
        run(source)


@pytest.mark.parametrize(
    "layout",
    [
        {"tiled": True, "blockxsize": 16, "blockysize": 32, "compress": "zstd"},
        {"blockysize": 1, "compress": "lzw"},
        {"blockysize": 7, "interleave": "band", "bigtiff": "YES", "endianness": "BIG"},
        {"blockysize": 90, "compress": "lerc"},
    ],
)
def test_any_window_is_read_from_any_thread(layout, geotiff, noisy, monkeypatch):
    monkeypatch.setattr(_geotiff_pixels, "_SLAB_BYTES", 3000)
    monkeypatch.setattr(_geotiff_pixels, "_STRIP_CACHE_BYTES", 9000)
    pixels = noisy(3, 90, 70, dtype="uint16")
    lazy = pickle.loads(pickle.dumps(open_source(geotiff(pixels, **layout)).images[0].pixels))
    random = np.random.default_rng(0)
    keys = [
        tuple(slice(*sorted(random.choice(n + 1, 2, replace=False))) for n in pixels.shape)
        for _ in range(12)
    ]
    with ThreadPoolExecutor(3) as pool:
        for key, window in zip(keys, pool.map(lazy.__getitem__, keys), strict=True):
            np.testing.assert_array_equal(window, pixels[key])


def test_a_source_that_is_dropped_closes_its_file(geotiff, noisy, monkeypatch):
    monkeypatch.setattr(_geotiff_pixels, "_SLAB_BYTES", 100)
    monkeypatch.setattr(_geotiff_pixels, "_idle", [])
    lazy = open_source(geotiff(noisy(1, 40, 50))).images[0].pixels
    lazy[0:9, 0:9]
    assert len(_geotiff_pixels._idle) == 1
    del lazy
    assert not _geotiff_pixels._idle


@pytest.mark.parametrize(
    "name", ["aerial_rgb_maskband", "cog_gcps_uint16", "cog_float32_nan", "landsat7_rgba"]
)
def test_public_scenes_keep_their_metadata(name, public_data, run):
    source = public_data / "geo" / f"{name}.tif"
    with rasterio.open(source) as original, rasterio.open(run(source, "out.tif")) as result:
        for key in ("crs", "transform", "nodata", "descriptions", "colorinterp", "dtypes"):
            assert getattr(result, key) == getattr(original, key)
        assert places(result.gcps[0]) == places(original.gcps[0])
        np.testing.assert_array_equal(result.dataset_mask(), original.dataset_mask())
        assert np.isclose(result.read(), original.read(), equal_nan=True).mean() > 0.98

"""netCDF and xarray Zarr: images are filtered as stored, and all else is copied."""

import json
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, OptionError, T2ffWarning
from t2ff_dask.formats import open_source
from t2ff_dask.formats.arrays import RawPixels
from t2ff_dask.formats.cf import _writer as _cf_writer

KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4", 2, 3]


@pytest.fixture
def save(tmp_path):
    def write(dataset, kind="NETCDF4", **options):
        if kind in (2, 3):
            dataset.to_zarr(tmp_path / "in.zarr", zarr_format=kind, **options)
            return tmp_path / "in.zarr"
        dataset.to_netcdf(tmp_path / "in.nc", format=kind, engine="netcdf4", **options)
        return tmp_path / "in.nc"

    return write


@pytest.mark.parametrize(("kind", "zarr_format"), [*((k, None) for k in KINDS), ("NETCDF4", 3)])
def test_a_dataset_decodes_the_same_but_for_its_noise(kind, zarr_format, cube, save, run):
    source = save(cube, kind, **({} if kind in (2, 3) else {"unlimited_dims": ["time"]}))
    dest = run(source, zarr_format=zarr_format, save_mask=True)
    before, after = xr.load_dataset(source), xr.open_zarr(dest).load()
    assert after.attrs.pop("t2ff")["status"] == "complete"
    for name in ("heat", "counts"):
        repaired = after[f"{name}_repaired"].values == 1
        np.testing.assert_array_equal(repaired, np.isin(cube[name], (0, 255)))
        assert after[name].dtype == before[name].dtype
        before[name].values[repaired] = after[name].values[repaired]
    after = after.drop_vars(["heat_repaired", "counts_repaired"])
    assert after["platform"].values.tolist() == ["Terra", "Aqua é"]
    xr.testing.assert_identical(after.drop_vars("platform"), before.drop_vars("platform"))
    stored = t2ff.open(dest, "heat")
    assert stored.dtype == np.int16 and (stored[:, :6] == -999).all() and stored[:, 6:].min() > 55


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", 2, 3])
def test_unsigned_values_are_filtered_as_unsigned(kind, noisy, save, run):
    pixels = noisy(40, 50)
    pixels[:5] = 254
    attributes = {"_Unsigned": "true", "_FillValue": np.int8(-2), "scale_factor": 2.0}
    source = save(xr.Dataset({"a": (("y", "x"), pixels.view("int8"), attributes)}), kind)
    expected = np.where(pixels == 254, np.nan, t2ff.denoise(pixels, nodata=254) * 2.0)
    dest = run(source)
    np.testing.assert_array_equal(xr.open_zarr(dest)["a"], expected)
    assert zarr.open_array(dest / "a").dtype == np.int8 and t2ff.verify(dest).ok


def test_every_kind_of_missing_value_stays_and_is_no_neighbour(noisy, save, run):
    pixels = noisy(40, 50, dtype="int16")
    pixels[:8], pixels[:, :8], pixels[-8:] = -1, -2, -3
    attributes = {"_FillValue": np.int16(-1), "missing_value": np.array([-2, -3], "int16")}
    clean = t2ff.open(run(save(xr.Dataset({"a": (("y", "x"), pixels, attributes)})))).values
    np.testing.assert_array_equal(clean[pixels < 0], pixels[pixels < 0])
    assert clean[pixels >= 0].min() > 55 and clean.max() < 205


def test_groups_and_unfinished_variables_are_kept(noisy, run, tmp_path):
    pixels = noisy(1, 40, 50)
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        for name, length in {"time": None, "y": 40, "x": 50}.items():
            file.createDimension(name, length)
        file.createVariable("time", "i4", ["time"])[:] = [3, 4]
        group = file.createGroup("level1/optical")
        group.sensor = "MSI"
        group.createVariable("red", "u1", ["time", "y", "x"], fill_value=9)[:1] = pixels
        cover = file.createEnumType("u1", "cover", {"sea": 0, "land": 1, "ice": 2})
        group.createVariable("surface", cover, ["y", "x"])[:] = pixels[0] % 3
    dest = run(tmp_path / "in.nc", variables=["red"])
    group = xr.open_datatree(dest, engine="zarr", mask_and_scale=False)["level1/optical"]
    assert (group.attrs, group.time.values.tolist()) == ({"sensor": "MSI"}, [3, 4])
    assert group.red[0].min() > 55 and (group.red[1] == 9).all()
    np.testing.assert_array_equal(group.surface, pixels[0] % 3)
    assert group.surface.flag_meanings.split() == ["sea", "land", "ice"]


def test_variables_can_be_chosen_but_never_flags(cube, save, run):
    source = save(cube)
    after = xr.open_zarr(run(source, variables=["cloud_mask"]), decode_cf=False)
    assert [name for name in cube if (after[name].values != cube[name].values).any()] == [
        "cloud_mask"
    ]
    for name, cause in {"state": "flags", "height": "coordinates", "nope": "not in"}.items():
        with pytest.raises(OptionError, match=f"{cause}.*heat"):
            run(source, "other.zarr", variables=[name])


def test_a_dataset_of_flags_alone_is_refused(cube, save, run):
    with pytest.raises(InputError, match=r"state \(flags or classes\)"):
        run(save(cube[["state"]]))


def test_the_image_axes_need_not_be_last(noisy, save, run):
    pixels = noisy(5, 40, 50).transpose(2, 1, 0)
    coords = {"lon": np.arange(50.0), "lat": -np.arange(40.0), "band": list("abcde")}
    source = save(xr.Dataset({"a": (("lon", "lat", "band"), pixels)}, coords))
    store, tiff = run(source, channels=["b"]), run(source, "out.tif", channels=["b"])
    clean = t2ff.open(store).values
    assert (clean != pixels).any(axis=(0, 1)).tolist() == [False, True, False, False, False]
    np.testing.assert_array_equal(t2ff.open(tiff), clean)
    with rasterio.open(tiff) as result:
        assert (result.descriptions, result.bounds) == (tuple("abcde"), (-0.5, -39.5, 49.5, 0.5))
        np.testing.assert_array_equal(result.read(), clean.transpose())


def test_a_grid_mapping_reaches_gdal(noisy, save, run):
    coords = {"y": 5e6 - 20 * np.arange(40), "x": 4e5 + 20 * np.arange(50)}
    image = xr.DataArray(noisy(40, 50), coords, ("y", "x"), "a").rio.write_crs(32632)
    image = image.rio.write_transform()[5:]  # leaves a stale GeoTransform behind
    source = save(image.to_dataset(), 3)
    for dest in (run(source), run(source, "out.tif")):
        with rasterio.open(dest) as result:
            assert (result.crs.to_epsg(), result.bounds.top) == (32632, 5e6 - 90)


def test_one_variable_is_exported_as_a_geotiff(cube, save, run):
    source = save(cube)
    with pytest.raises(OptionError, match="--variable"):
        run(source, "out.tif")
    with pytest.warns(T2ffWarning, match="leaves out counts, state"):
        tiff = run(source, "out.tif", variables=["heat"])
    with rasterio.open(tiff) as result:
        assert (result.count, result.nodata, result.scales) == (2, -999, (0.5, 0.5))
        assert (result.crs.to_epsg(), result.xy(0, 0)) == (4326, (10, 50))
        assert result.tags(2)["time"] == "1 days since 2020-01-01"
        assert result.tags()["title"] == cube.title
    uneven = cube.assign_coords(lon=np.arange(50.0) ** 2)
    with pytest.raises(OptionError, match="lon is not evenly spaced"):
        run(save(uneven, 2), "uneven.tif", variables=["heat"])


@pytest.mark.parametrize("attribute", ["GeoTransform", "crs_wkt"])
def test_a_senseless_place_is_copied_but_not_exported(attribute, noisy, save, run):
    image = (("y", "x"), noisy(9, 9), {"grid_mapping": "crs"})
    source = save(xr.Dataset({"a": image, "crs": ((), 0, {attribute: "junk"})}))
    assert xr.open_zarr(run(source))["crs"].attrs == {attribute: "junk"}
    with pytest.raises(InputError, match="cannot be put in a GeoTIFF"):
        run(source, "out.tif")


def test_a_swath_is_exported_with_control_points(noisy, save, run):
    row, column = np.indices((40, 50))
    lat = (("along", "across"), 50 - row / 10 + column / 90, {"units": "degrees_north"})
    lon = (("along", "across"), 7 + column / 10, {"units": "degrees_east"})
    source = save(xr.Dataset({"a": (lat[0], noisy(40, 50))}, {"lat": lat, "lon": lon}))
    with rasterio.open(run(source, "out.tif")) as result:
        last = result.gcps[0][-1]
        assert (last.row, last.col, last.x, last.y) == (39.5, 49.5, lon[1][-1, -1], lat[1][-1, -1])


def test_a_group_without_a_place_needs_no_geo_extra(noisy, tmp_path):
    group = zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)
    images = {"a": noisy(40, 50), "b": noisy(30, 20)}
    for name, pixels in images.items():
        group.create_array(name, data=pixels)
    script = (
        "import sys; sys.modules |= dict.fromkeys(['rasterio', 'rioxarray', 'pyproj', 'h5py']);"
        "import t2ff_dask as t2ff;"
        "t2ff.process('in.zarr', 'out.zarr'); t2ff.process('in.zarr', 'out.ome.tif')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for series, (name, pixels) in enumerate(images.items()):
        clean = t2ff.denoise(pixels)
        assert xr.open_zarr(tmp_path / "out.zarr")[name].dtype == np.uint8
        np.testing.assert_array_equal(xr.open_zarr(tmp_path / "out.zarr")[name], clean)
        np.testing.assert_array_equal(
            tifffile.imread(tmp_path / "out.ome.tif", series=series), clean
        )


def test_an_unfinished_output_is_no_source(cube, save, run):
    dest = run(save(cube))
    attributes = json.loads((dest / ".zattrs").read_text())
    attributes["t2ff"]["status"] = "running"
    (dest / ".zattrs").write_text(json.dumps(attributes))
    with pytest.raises(InputError, match="not finished"):
        run(dest, "again.zarr")


def test_a_damaged_copy_is_found_and_mended(cube, save, run):
    source = save(cube)
    dest = run(source)
    (dest / "state/0/0/0").write_bytes(b"lost")
    assert not t2ff.verify(dest).ok
    run(source, mend=True)
    assert t2ff.verify(dest).ok
    np.testing.assert_array_equal(xr.open_zarr(dest)["state"], cube["state"])


def test_copies_are_made_piece_by_piece(cube, save, run, monkeypatch):
    monkeypatch.setattr(_cf_writer, "_COPY_BYTES", 1024)
    sizes, read = [], RawPixels.__getitem__
    source = save(cube, "NETCDF3_64BIT")

    copying, copy = [], _cf_writer._copy

    def spied_copy(values, array):
        copying[:] = [True] * (array.basename == "state")
        copy(values, array)
        copying.clear()

    def spy(values, key):
        piece = read(values, key)
        sizes.extend([piece.nbytes] if copying and values.shape == cube["state"].shape else [])
        return piece

    monkeypatch.setattr(_cf_writer, "_copy", spied_copy)
    monkeypatch.setattr(RawPixels, "__getitem__", spy)
    np.testing.assert_array_equal(xr.open_zarr(run(source, chunks=16))["state"], cube["state"])
    assert max(sizes) <= 1024 and sum(sizes) == cube["state"].nbytes


@pytest.mark.parametrize("names", [["a"], ["a", "b"]])
def test_classic_records_are_read_in_any_window(names, noisy, save):
    pixels = noisy(4, 5, 7, dtype="int16")  # a record of this size needs padding
    dataset = xr.Dataset(dict.fromkeys(names, (("t", "y", "x"), pixels)))
    lazy = open_source(save(dataset, "NETCDF3_CLASSIC", unlimited_dims=["t"])).images[-1].pixels
    for key in (np.s_[0:4, 0:5, 0:7], np.s_[1:4, 2:5, 3:5], np.s_[3:4, 4:5, 6:7]):
        np.testing.assert_array_equal(lazy[key], pixels[key])


@pytest.mark.parametrize("name", ["geo/modis_int16.nc", "zarr/sic_daily_sample.zarr"])
def test_public_datasets_decode_the_same(name, public_data, run):
    before, after = xr.open_dataset(public_data / name), xr.open_zarr(run(public_data / name))
    for key in before.coords:
        xr.testing.assert_identical(after[key], before[key])
    for key, variable in before.items():
        assert after[key].rio.crs == variable.rio.crs
        assert np.isclose(after[key], variable, equal_nan=True).mean() > 0.998

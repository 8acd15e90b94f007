"""Every way of telling a place puts the output where GDAL puts the source, or warns."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Selection

GEOSTATIONARY = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786023.0,
    "longitude_of_projection_origin": -75.0,
    "latitude_of_projection_origin": 0.0,
    "sweep_angle_axis": "x",
}
LAMBERT = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "longitude_of_projection_origin": 10.0,
    "latitude_of_projection_origin": 52.0,
    "false_easting": 4321.0,
    "false_northing": 3210.0,
}
POLE = {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
ELLIPSOID = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}


def degrees_at(path, row=0, column=0):
    with rasterio.open(path) as opened:
        if points := opened.gcps[0]:
            return next((p.x, p.y) for p in points if (p.row, p.col) == (row + 0.5, column + 0.5))
        crs = opened.crs.to_wkt(version="WKT2_2019")
        project = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
        return project(*opened.xy(row, column))


@pytest.mark.parametrize(
    ("mapping", "units", "start", "step", "is_packed"),
    [
        (GEOSTATIONARY, "rad", 0.05, 5.6e-5, True),
        (GEOSTATIONARY, "microradian", 50000, 56, False),
        (LAMBERT, "km", 4000, 2, False),
        (LAMBERT, "m", 4000, 30, True),
        (POLE, "degrees", 5, 0.11, False),
    ],
)
def test_the_output_lies_where_gdal_puts_the_source(
    mapping, units, start, step, is_packed, noisy, tmp_path
):
    def axis(name, length, sign):
        attributes = {"units": units, "standard_name": f"projection_{name}_coordinate"}
        if not is_packed:
            return name, start + sign * step * np.arange(length, dtype=float), attributes
        packing = {"scale_factor": sign * float(step), "add_offset": float(start)}
        return name, np.arange(length, dtype="int16"), attributes | packing

    image = (("y", "x"), noisy(20, 30, dtype="int16"), {"grid_mapping": "crs"})
    dataset = xr.Dataset(
        {"a": image, "crs": ((), np.int32(0), mapping | ELLIPSOID)},
        {"y": axis("y", 20, -1), "x": axis("x", 30, 1)},
        {"Conventions": "CF-1.7"},
    )
    dataset.to_netcdf(source := tmp_path / "in.nc", format="NETCDF3_CLASSIC")
    for dest in (tmp_path / "out.zarr", tmp_path / "out.tif"):
        report = t2ff.process(source, dest)
        for corner in ((0, 0), (19, 29)):
            assert degrees_at(dest, *corner) == pytest.approx(degrees_at(source, *corner), abs=1e-6)
    assert any("control points" in text for text in report.warnings) == (mapping is POLE)
    assert any("false easting" in text for text in report.warnings) == (units == "km")
    before, after = xr.load_dataset(source), xr.open_zarr(tmp_path / "out.zarr")
    for name in "yx":
        xr.testing.assert_identical(after[name], before[name])


@pytest.mark.parametrize("key", ["proj:transform", "spatial:transform", None])
def test_proj_attributes_give_the_place(key, noisy, run, tmp_path):
    grid = {"y": 4999995 - 10 * np.arange(20), "x": 400005 + 10 * np.arange(30)}
    placed = {"proj:code": "EPSG:32633"} | ({key: [10, 0, 4e5, 0, -10, 5e6]} if key else {})
    dataset = xr.Dataset({"a": (("y", "x"), noisy(20, 30))}, {} if key else grid, placed)
    dataset.to_zarr(source := tmp_path / "in.zarr")
    for dest in (run(source), run(source, "out.tif")):
        with rasterio.open(dest) as opened:
            assert (opened.crs.to_epsg(), opened.xy(0, 0)) == (32633, (400005, 4999995))


@pytest.mark.parametrize(
    ("attributes", "units", "warning"),
    [
        ({}, "m", "no CRS, so the TIFF has no place"),
        ({"grid_mapping": "dropped"}, "m", "CRS is missing"),
        ({"proj:code": "EPSG:1"}, "m", "not understood"),
        ({"proj:code": "EPSG:32633"}, "furlong", "units of x and y"),
    ],
)
def test_a_place_that_is_lost_is_said(attributes, units, warning, noisy, tmp_path):
    grid = {name: (name, 30.0 * np.arange(20), {"units": units}) for name in "yx"}
    xr.Dataset({"a": (("y", "x"), noisy(20, 20), attributes)}, grid).to_zarr(tmp_path / "in.zarr")
    assert warning in " ".join(t2ff.process(tmp_path / "in.zarr", tmp_path / "out.tif").warnings)


def test_a_swath_finds_its_latitudes_in_another_group(noisy, run, tmp_path):
    swath, (row, column) = ("downtrack", "crosstrack"), np.indices((20, 30))
    cube = noisy(12, 20, 30).transpose(1, 2, 0)
    location = {
        "lat": (swath, 50 - row / 10, {"units": "degrees north"}),
        "lon": (swath, 7 + column / 10, {"units": "degrees east"}),
        "elev": (swath, cube[..., 0]),
        "glt_x": (("ortho_y", "ortho_x"), noisy(33, 33)),
    }
    groups = {"/": xr.Dataset({"a": ((*swath, "bands"), cube)}), "location": xr.Dataset(location)}
    xr.DataTree.from_dict(groups).to_netcdf(source := tmp_path / "in.nc")
    with rasterio.open(dest := run(source, "out.tif")) as opened:
        np.testing.assert_array_equal(opened.read(), t2ff.denoise(cube.transpose(2, 0, 1)))
    assert degrees_at(dest, 19, 29) == pytest.approx((9.9, 48.1))


@pytest.mark.parametrize(
    ("dims", "axes", "is_guess"),
    [
        (("line", "band", "sample"), (0, 2), False),
        (("u", "wavelengths", "v"), (0, 2), False),
        (("u", "v", "number_of_bands"), (0, 1), False),
        (("time", "u", "v"), (1, 2), False),
        (("u", "v", "w"), None, True),
    ],
)
def test_axes_are_told_by_name_or_said_to_be_guessed(dims, axes, is_guess, noisy, tmp_path):
    xr.Dataset({"a": (dims, noisy(20, 21, 22))}).to_zarr(path := tmp_path / "in.zarr")
    source = open_source(path)
    assert (source.images[0].image_axes, bool(source.warnings)) == (axes, is_guess)
    chosen = open_source(path, Selection(axes=(0, 1)))
    assert (chosen.images[0].image_axes, chosen.warnings) == ((0, 1), ())


def test_a_billion_bands_are_refused(tmp_path):
    layout = {"shape": (10**9, 20, 20), "chunks": (1, 20, 20), "dtype": "u1"}
    zarr.open_group(tmp_path).create_array("a", dimension_names=("band", "y", "x"), **layout)
    with pytest.raises(InputError, match="1,000,000,000 bands"):
        open_source(tmp_path)


def test_other_files_of_a_store_are_copied(noisy, run, tmp_path):
    xr.Dataset({"a": (("y", "x"), noisy(20, 30))}).to_zarr(source := tmp_path / "in.zarr")
    files = {"README.md": b"notes", "points.parquet/part.0.parquet": b"PAR1"}
    for key, content in files.items():
        (source / key).parent.mkdir(exist_ok=True)
        (source / key).write_bytes(content)
    dest = run(source)
    assert {key: (dest / key).read_bytes() for key in files} == files and t2ff.verify(dest).ok
    assert "leaves out README.md" in t2ff.process(source, tmp_path / "out.tif").warnings[0]

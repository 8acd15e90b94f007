"""HDF5 that is not netCDF: microscopy stacks, radar products, HDF-EOS grids and odd files."""

import json

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.formats import open_source

STRUCTURE = """GROUP=SwathStructure
END_GROUP=SwathStructure
GROUP=GridStructure
GROUP=GRID_1
GridName="tile"
XDim=30
YDim=20
UpperLeftPointMtrs=(500000.0,4000600.0)
LowerRightMtrs=(500900.0,4000000.0)
Projection=HE5_GCTP_UTM
ZoneCode=32
SphereCode=12
GridOrigin=HE5_HDFE_GD_UL
GROUP=DataField
OBJECT=DataField_1
DataFieldName="red"
DataType=H5T_NATIVE_UCHAR
DimList=("YDim","XDim")
END_OBJECT=DataField_1
END_GROUP=DataField
END_GROUP=GRID_1
END_GROUP=GridStructure
END
"""


@pytest.fixture
def hdf5(tmp_path):
    """Write arrays by path, each alone or with its attributes."""

    def write(arrays, name="in.h5", **options):
        with h5py.File(tmp_path / name, "w", **options) as file:
            for path, given in arrays.items():
                file[path], attributes = given if isinstance(given, tuple) else (given, {})
                for key, value in attributes.items():
                    file[path].attrs[key] = value
        return tmp_path / name

    return write


def test_a_stack_becomes_ome_zarr_with_its_voxel_size(hdf5, noisy, run, ome, tmp_path):
    stack, voxel = noisy(5, 30, 40), {"element_size_um": [0.5, 0.2, 0.1]}
    source = hdf5({"raw": (stack, voxel), "label": (stack, voxel)})
    [multiscale] = ome(dest := run(source))["multiscales"]
    assert [(a["name"], a["unit"]) for a in multiscale["axes"]] == [
        (n, "micrometer") for n in "zyx"
    ]
    scale = multiscale["datasets"][0]["coordinateTransformations"][0]["scale"]
    assert scale == pytest.approx([0.5, 0.2, 0.1])
    assert (t2ff.open(dest) != stack).any() and t2ff.verify(dest).ok
    np.testing.assert_array_equal(zarr.open_array(dest / "source_data/label"), stack)
    assert "leaves out label" in t2ff.process(source, tmp_path / "out.tif").warnings[0]


@pytest.mark.parametrize(
    ("shape", "attributes", "dims", "is_guess"),
    [
        ((2, 5, 30, 40), {"element_size_um": [1, 1, 1]}, "czyx", True),
        ((5, 30, 40, 2), {"element_size_um": [1, 1, 1]}, "zyxc", True),
        ((1, 30, 40), {"element_size_um": [1, 1, 1]}, "zyx", False),
        ((30, 40), {"element_size_um": [1, 1, 1]}, "yx", False),
        ((40, 30, 5), {"DIMENSION_LABELS": ["x", "y", "time"]}, "xyt", False),
        ((5, 30, 40), {"axes": "ZYX"}, "zyx", False),
        (
            (30, 5, 40),
            {"axistags": json.dumps({"axes": [{"key": k} for k in "ycx"]})},
            "ycx",
            False,
        ),
    ],
)
def test_attributes_name_the_axes(shape, attributes, dims, is_guess, hdf5):
    source = open_source(hdf5({"volume/data": (np.ones(shape, "u1"), attributes)}))
    assert (source.family, source.images[0].dims) == ("microscopy", tuple(dims))
    assert bool(source.warnings) == is_guess


def test_several_stacks_keep_their_own_sizes(hdf5, noisy, run):
    sizes = {"a": 1.0, "b": 2.0}
    stacks = {k: (noisy(3, 20, 20), {"element_size_um": [v, 1, 1]}) for k, v in sizes.items()}
    result = xr.open_zarr(run(hdf5(stacks)))
    assert {name: float(result[result[name].dims[0]][1]) for name in sizes} == sizes


def test_tables_and_flags_are_copied(hdf5, noisy):
    others = {
        "state/position": noisy(100, 3),
        "state/covariance": noisy(100, 6, 6),
        "swaths/validSamples": noisy(40, 2),
        "swaths/QF1_SCAN": noisy(40, 50),
        "swaths/QFpixel": noisy(40, 50),
        "metadata/dopplerCentroid": noisy(60, 50),
        "swaths/HH": noisy(40, 50).astype("complex64"),
    }
    source = open_source(hdf5({"swaths/amplitude": noisy(40, 50), **others}))
    assert [image.name for image in source.images] == ["swaths/amplitude"]
    assert [text.split(":")[0] for text in source.warnings] == ["Complex values are never filtered"]


def test_what_is_left_out_is_counted(hdf5, noisy):
    odd = {"events": np.zeros(3, "i4,f4"), "gone": h5py.ExternalLink("other.h5", "/a")}
    first, second = open_source(hdf5({"a": noisy(20, 30), **odd})).warnings
    assert first.startswith("1 of the source's 3 variables is left out: events")
    assert "left out: gone" in second


def test_a_virtual_dataset_needs_and_covers_its_members(hdf5, noisy, whole, tmp_path):
    member = hdf5({"a": (pixels := noisy(20, 30))}, "part.h5")
    layout = h5py.VirtualLayout(pixels.shape, pixels.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "a", pixels.shape)
    with h5py.File(path := tmp_path / "in.h5", "w") as file:
        file.create_virtual_dataset("a", layout)
    before = open_source(path)
    np.testing.assert_array_equal(whole(before), pixels)
    hdf5({"a": pixels, "more": pixels}, "part.h5")
    assert open_source(path).fingerprint != before.fingerprint
    member.unlink()
    with pytest.raises(FileNotFoundError, match=r"part\.h5, which is missing"):
        open_source(path)


def test_an_hdf_eos_grid_keeps_its_place(hdf5, noisy, run):
    field = "HDFEOS/GRIDS/tile/Data Fields/red"
    arrays = {field: noisy(20, 30), "HDFEOS INFORMATION/StructMetadata.0": np.bytes_(STRUCTURE)}
    source = hdf5(arrays)
    for dest in (run(source) / field, run(source, "out.tif")):
        with rasterio.open(dest) as opened:
            assert (opened.crs.to_epsg(), opened.xy(0, 0)) == (32632, (500015, 4000585))


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": True}, {"swmr": True}])
def test_a_file_that_this_process_has_open_is_read(options, hdf5, noisy, whole):
    path = hdf5({"a": (pixels := noisy(20, 30))}, libver="latest")
    with h5py.File(path, **options) as file:
        np.testing.assert_array_equal(whole(path), pixels)
        np.testing.assert_array_equal(file["a"], pixels)


@pytest.mark.parametrize("size", [512, 2**17])
def test_netcdf_behind_a_user_block_is_read(size, cube, whole, tmp_path):
    cube.to_netcdf(path := tmp_path / "in.nc")
    path.write_bytes(b"a bulletin".ljust(size, b"\0") + path.read_bytes())
    assert open_source(path).images[0].dims == cube["heat"].dims
    np.testing.assert_array_equal(whole(path), cube["heat"])

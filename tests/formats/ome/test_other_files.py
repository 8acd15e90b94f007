"""What lies beside the images of a store."""

import json

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import T2ffWarning

FILES = ("points/spots/points.parquet/part.0.parquet", "shapes/cells/shapes.parquet", "README")


@pytest.fixture(params=[2, 3])
def spatial(request, tmp_path, ome_image):
    path = tmp_path / "in.zarr"
    root = zarr.open_group(path, mode="w", zarr_format=request.param)
    ome_image(root.create_group("images/one"), paths=["0"], shape=(2, 300, 40), labels=False)
    ome_image(root.create_group("images/two"), labels=False)
    root.create_group("shapes/cells").attrs["axes"] = ["x", "y"]
    root.create_array("tables/table/X", data=np.eye(9) * 255)
    if request.param == 2:
        zarr.consolidate_metadata(path)
        (path / ".zmetadata").rename(path / "zmetadata")
    for name in FILES:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(name)
    return path


def files(store):
    return {str(path.relative_to(store)): path for path in store.rglob("*") if path.is_file()}


def test_spatialdata_keeps_every_file_and_its_levels(spatial, run, ome):
    dest = run(spatial, chunks=16)
    assert all((dest / name).read_text() == name for name in FILES)
    np.testing.assert_array_equal(zarr.open_array(dest / "tables/table/X"), np.eye(9) * 255)
    assert zarr.open_group(dest / "shapes/cells").attrs["axes"] == ["x", "y"]
    levels = [len(ome(dest, f"images/{n}")["multiscales"][0]["datasets"]) for n in ("one", "two")]
    assert levels == [1, 2]
    if (spatial / "zmetadata").exists():
        index = json.loads((dest / "zmetadata").read_text())["metadata"]
        assert index["images/one/0/.zarray"]["chunks"] == [1, 16, 16]
    assert t2ff.verify(dest).ok


def test_a_tiff_says_what_it_cannot_hold(spatial, run):
    with pytest.warns(T2ffWarning, match="4 parts of the source: README, points, shapes, tables"):
        run(spatial, "out.ome.tif")


def test_a_real_spatialdata_store(public_data, run):
    source = public_data / "formats/spatialdata_blobs.zarr"
    before, after = files(source), files(run(source))
    for name, path in before.items():
        if not name.startswith("images") and not path.name.startswith((".z", "zmetadata")):
            assert after[name].read_bytes() == path.read_bytes()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_opens_a_pyramid_by_the_documented_calls(tmp_path, noisy, run, zarr_format):
    tifffile.imwrite(tmp_path / "a.tif", noisy(600, 40))
    dest = run(tmp_path / "a.tif", zarr_format=zarr_format, save_mask=True)
    lower = list(zarr.open_group(dest, mode="r")["pyramid"])
    tree = xr.open_datatree(dest, engine="zarr", drop_variables=lower)
    assert tree["0"].shape == tree["repaired/0"].shape == (600, 40)
    others = [name for name in lower if name != "2"]
    assert xr.open_zarr(dest, group="pyramid", drop_variables=others)["2"].shape == (150, 10)

import imagecodecs
import ngff_zarr
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

from t2ff_dask.formats import export_tiff, open_result

STORES = [
    "bioformats2raw_mitotic.ome.zarr",
    "idr6001240_v05_labels.zarr",
    "mitosis_v04.ome.zarr",
    "plate_v04_fractal.zarr",
    "plate_v05_tiny.zarr",
]


def test_microscopy_files_come_through_unchanged(public_data, convert, tmp_path):
    paths = sorted((public_data / "micro").iterdir())
    assert paths
    for path in paths:
        expected = imagecodecs.imread(path) if path.suffix == ".png" else tifffile.imread(path)
        source, dest, targets = convert(path, f"{path.name}.zarr")
        yaozarrs.validate_zarr_store(dest)
        stored = ngff_zarr.from_ngff_zarr(dest).images[0].data.compute()
        assert np.array_equal(stored, expected.transpose(targets[0].axes)), path.name
        export_tiff(source, dest, targets, str(tmp_path / "out.ome.tif"), {})
        assert np.array_equal(tifffile.imread(tmp_path / "out.ome.tif"), expected), path.name


@pytest.mark.parametrize("name", STORES)
def test_ome_zarr_stores_come_out_valid(public_data, convert, name):
    path = public_data / "zarr" / name
    _, dest, [target] = convert(path)
    yaozarrs.validate_zarr_store(dest)
    expected = zarr.open_array(path / target.path, mode="r")[...]
    assert np.array_equal(open_result(dest, target.path), expected)

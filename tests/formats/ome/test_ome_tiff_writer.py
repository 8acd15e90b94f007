import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr

from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.formats import (
    check_output,
    create_output,
    export_tiff,
    open_result,
    open_source,
    read_tiff_provenance,
)
from t2ff_dask.formats.model._output_options import OutputOptions
from t2ff_dask.formats.ome import _tiff_tiles

PROVENANCE = {"status": "complete", "source": {"location": '/a "b" <&> é\x01.tif'}}


@pytest.fixture
def export(tmp_path, convert):
    def run(location, name="out.ome.tif", **output):
        source, store, targets = convert(location, f"{name}.zarr", **output)
        mask = str(tmp_path / "mask.ome.tif") if output.get("save_mask") else None
        export_tiff(source, store, targets, str(tmp_path / name), PROVENANCE, mask_path=mask)
        return tmp_path / name

    return run


def test_a_hyperstack_keeps_pixels_calibration_and_provenance(tmp_path, noise, export):
    image = noise((2, 3, 2, 41, 601), "uint16")
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 2, "finterval": 5, "Info": "60x oil"}
    metadata["Labels"] = ["DAPI", "GFP <µ>"] * 6
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(4, 2), metadata=metadata)
    path = export(tmp_path / "a.tif", save_mask=True)
    with tifffile.TiffFile(path) as tiff:
        [series] = tiff.series
        assert (series.kind, series.axes, series.keyframe.is_tiled) == ("ome", "TZCYX", True)
        np.testing.assert_array_equal(series.asarray(), image, strict=True)
        np.testing.assert_array_equal(series.levels[2].asarray(), image[..., ::4, ::4])
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert "60x oil" in tiff.ome_metadata
        assert series.keyframe.resolution == (40000, 20000)
    assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.25, 0.5, 2]
    assert (pixels["PhysicalSizeXUnit"], pixels["TimeIncrement"]) == ("µm", 5)
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP <µ>"]
    assert read_tiff_provenance(path) == PROVENANCE
    assert read_tiff_provenance(tmp_path / "a.tif") is None
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.ome.tif"), image % 2)
    np.testing.assert_array_equal(open_result(path).sel(c="DAPI"), image[:, :, 0])


RAMP = np.outer([0, 1, 0], np.arange(256) * 257).astype("uint16")


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((530, 1100, 3), {"photometric": "rgb"}),
        ((2, 4, 30, 20), {"photometric": "rgb", "planarconfig": "separate", "extrasamples": [1]}),
        ((30, 20, 4), {"photometric": "rgb"}),
        ((30, 20, 2), {"photometric": "minisblack", "extrasamples": ["assocalpha"]}),
        ((30, 20), {"photometric": "miniswhite"}),
        ((30, 20), {"colormap": RAMP}),
        ((2, 30, 20, 3), {"ome": True, "metadata": {"axes": "CYXS"}}),
    ],
)
def test_the_look_is_kept(tmp_path, noise, export, shape, options):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape), **options)
    path = export(tmp_path / "a.tif", save_mask=True)
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(path) as after:
        np.testing.assert_array_equal(after.asarray(), noise(shape))
        for tag in ("photometric", "extrasamples", "colormap"):
            np.testing.assert_array_equal(
                getattr(after.pages[0], tag), getattr(before.pages[0], tag)
            )
    np.testing.assert_array_equal(open_result(path), noise(shape))
    np.testing.assert_array_equal(open_result(tmp_path / "mask.ome.tif"), noise(shape) % 2)


@pytest.mark.parametrize(
    "shape",
    [(1, 1), (20, 1), (1, 20), (1, 5, 1, 9, 8), (9, 8, 4), (2, 9, 3), (3, 5, 9, 1)],
    ids=str,
)
def test_any_bare_array_comes_back_in_its_shape(tmp_path, noise, export, shape):
    zarr.create_array(tmp_path / "a.zarr", data=noise(shape, "float32"))
    result = open_result(export(tmp_path / "a.zarr"))
    np.testing.assert_array_equal(result, noise(shape, "float32"), strict=True)


def test_the_source_s_own_ome_xml_is_carried_on(tmp_path, noise, export):
    channels = {"Name": ["a", "b"], "EmissionWavelength": [461, 509]}
    metadata = {"axes": "CYX", "Channel": channels, "Plane": {"ExposureTime": [0.1, 0.2]}}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(noise((2, 9, 8)), metadata=metadata)
        tiff.write(noise((5, 5)))
    path = export(export(tmp_path / "a.ome.tif"), "twice.ome.tif")
    with tifffile.TiffFile(path) as tiff:
        root = ElementTree.fromstring(tiff.ome_metadata)
        np.testing.assert_array_equal(tiff.asarray(), noise((2, 9, 8)))
    [image] = root.findall("{*}Image")
    assert [c.get("EmissionWavelength") for c in image.findall(".//{*}Channel")] == ["461", "509"]
    assert [p.get("ExposureTime") for p in image.findall(".//{*}Plane")] == ["0.1", "0.2"]
    assert len(image.findall("{*}AnnotationRef")) == len(root.findall(".//{*}MapAnnotation")) == 1


def test_a_collection_becomes_series_and_warns_of_its_labels(tmp_path, ome_image, export):
    root = zarr.open_group(tmp_path / "a.zarr", zarr_format=2)
    root.attrs["bioformats2raw.layout"] = 3
    pixels = [ome_image(root.create_group(str(n)), seed=n) for n in range(2)]
    with pytest.warns(T2ffWarning, match="labels"):
        path = export(tmp_path / "a.zarr")
    np.testing.assert_array_equal(tifffile.imread(path, series=1), pixels[1])
    second = open_result(path, "1/0")
    np.testing.assert_array_equal(second, pixels[1])
    assert second.x[:2].values.tolist() == [-20, -19.75]


@pytest.mark.parametrize(("shape", "dtype"), [((9, 8), "int64"), ((2, 2, 2, 2, 9, 8), "uint8")])
def test_what_ome_tiff_cannot_hold_is_refused_up_front(tmp_path, noise, shape, dtype):
    zarr.create_array(tmp_path / "a.zarr", data=noise(shape, dtype))
    source = open_source(tmp_path / "a.zarr")
    check_output(source, "out.zarr", OutputOptions())
    with pytest.raises(OptionError, match=r"\.zarr instead"):
        check_output(source, "out.TIF", OutputOptions())


def test_memory_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(_tiff_tiles, "_CACHE_BYTES", 0)
    zarr.create_array(tmp_path / "a.zarr", shape=(4096, 40960), dtype="uint8")
    source, store = open_source(tmp_path / "a.zarr"), str(tmp_path / "out.zarr")
    targets = create_output(source, store, OutputOptions())
    zarr.open_array(store, path=targets[0].path)[:] = 1
    tracemalloc.start()
    try:
        export_tiff(source, store, targets, str(tmp_path / "out.tif"), {})
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4096 * 40960 / 2


@pytest.mark.parametrize("shape", [(2, 1100, 4200), (40, 64, 64)])
def test_each_chunk_of_the_store_is_read_once(tmp_path, noise, export, monkeypatch, shape):
    read, values = _tiff_tiles.Tiles._read, []

    def counting(tiles, cell):
        block = read(tiles, cell)
        values.append(block.size if tiles.file_shape == shape else 0)
        return block

    monkeypatch.setattr(_tiff_tiles.Tiles, "_read", counting)
    tifffile.imwrite(tmp_path / "a.tif", noise(shape))
    np.testing.assert_array_equal(tifffile.imread(export(tmp_path / "a.tif")), noise(shape))
    assert sum(values) == np.prod(shape)

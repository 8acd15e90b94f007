import json
import shutil
from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import yaozarrs
import zarr

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.formats import create_output, open_result, open_source
from t2ff_dask.formats.model._output_options import OutputOptions
from t2ff_dask.formats.model._source import Selection


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.fixture
def image_v04(tmp_path, ome_image):
    ome_image(zarr.open_group(tmp_path / "a.zarr", zarr_format=2))
    return tmp_path / "a.zarr"


@pytest.mark.parametrize(
    ("zarr_format", "paths", "storage"),
    [
        (2, ("s0", "s1", "s2"), {}),
        (3, ("2", "3"), {"chunks": (1, 8, 8), "shards": (1, 16, 16)}),
        (3, ("scale0/image", "scale1/image"), {}),
    ],
)
def test_version_paths_and_labels_are_kept(
    tmp_path, ome_image, convert, ome, zarr_format, paths, storage
):
    path = tmp_path / "a.zarr"
    pixels = ome_image(zarr.open_group(path, zarr_format=zarr_format), paths, **storage)
    source, dest, [target] = convert(path, selection=Selection(channels=("GFP",)))
    yaozarrs.validate_zarr_store(dest)
    assert (target.path, *(level.path for level in target.levels)) == paths
    assert source.images[0].copied_channels == (0,)
    assert zarr.open_group(dest, mode="r").metadata.zarr_format == zarr_format
    assert ome(dest)["omero"] == ome(path)["omero"]
    assert files(f"{dest}/labels/cells/{paths[0]}") == files(path / "labels/cells" / paths[0])
    full, half, *_ = ngff_zarr.from_ngff_zarr(dest).images
    np.testing.assert_array_equal(full.data, pixels)
    assert (full.translation["y"], half.translation["y"], half.scale["y"]) == (10, 10.25, 1)


@pytest.mark.parametrize("inside", ["", "a.zarr"])
def test_a_zipped_store(tmp_path, image_v04, convert, whole, inside):
    root = image_v04.parent if inside else image_v04
    archive = shutil.make_archive(tmp_path / "zipped" / "b.zarr", "zip", root, inside or None)
    _, dest, _ = convert(archive)
    yaozarrs.validate_zarr_store(dest)
    np.testing.assert_array_equal(open_result(dest), whole(image_v04))
    assert files(f"{dest}/labels/cells/0") == files(image_v04 / "labels/cells/0")


@pytest.mark.parametrize(("given", "version"), [(2, "0.5"), (3, "0.4"), (2, None)])
def test_labels_and_tables_follow_a_change_of_version(tmp_path, ome_image, convert, given, version):
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=given)
    pixels = ome_image(group)
    table = group.create_group("tables/rois", attributes={"encoding-type": "anndata"})
    table.create_array("X", data=np.eye(3))
    table.create_array("names", shape=(2,), dtype=str)[:] = ["cell é", "b"]
    table.create_array("ordered", data=np.array(True))
    (tmp_path / "a.zarr" / "README.txt").write_text("notes")
    _, dest, _ = convert(tmp_path / "a.zarr", ome_version=version)
    yaozarrs.validate_zarr_store(dest)
    result = zarr.open_group(dest, mode="r")
    assert result.metadata.zarr_format == (3 if version == "0.5" else 2)
    np.testing.assert_array_equal(result["labels/cells/0"], pixels % 3)
    np.testing.assert_array_equal(result["tables/rois/X"], np.eye(3))
    assert result["tables/rois/names"][:].tolist() == ["cell é", "b"]
    assert result["tables/rois/ordered"][()]
    assert result["tables/rois"].attrs["encoding-type"] == "anndata"
    assert Path(dest, "README.txt").read_text() == "notes"


def test_a_transformation_of_all_levels_is_kept(image_v04, convert, ome):
    shared = [{"type": "scale", "scale": [1, 2, 2]}]
    edit(
        image_v04 / ".zattrs",
        lambda d: d["multiscales"][0].update(coordinateTransformations=shared),
    )
    _, dest, _ = convert(image_v04)
    assert ome(dest)["multiscales"][0]["coordinateTransformations"] == shared
    assert open_result(dest).y[:2].values.tolist() == [20, 21]


@pytest.mark.parametrize(
    ("shape", "factors", "rebuilt"),
    [
        ((2, 18, 25), (1, 2, 2), (2, 18, 25)),
        ((2, 13, 17), (1, 3, 3), (2, 13, 17)),
        ((2, 25, 34), (1, 2, 2), (2, 19, 26)),
    ],
)
def test_levels_keep_their_shape_where_it_is_a_whole_reduction(
    image_v04, convert, shape, factors, rebuilt
):
    zarr.open_group(image_v04).create_array("1", shape=shape, dtype="u2", overwrite=True)
    _, dest, [target] = convert(image_v04)
    assert target.levels[0].factors == factors
    assert zarr.open_array(dest, path="1").shape == rebuilt


def test_no_noisy_pixel_is_copied(tmp_path, image_v04):
    create_output(open_source(image_v04), str(tmp_path / "out"), OutputOptions())
    for path in "01":
        assert zarr.open_array(tmp_path / "out" / path).nchunks_initialized == 0


@pytest.fixture
def plate(tmp_path, ome_image):
    """Two of four wells, one with two fields, and no metadata on the rows."""
    root, pixels = zarr.open_group(tmp_path / "plate.zarr"), {}
    wells = {"A/2": ["0", "1"], "B/1": ["0"]}
    root.attrs["ome"] = {
        "version": "0.5",
        "plate": {
            "rows": [{"name": "A"}, {"name": "B"}],
            "columns": [{"name": "1"}, {"name": "2"}],
            "wells": [{"path": path} for path in wells],
        },
    }
    for path, fields in wells.items():
        well = {"version": "0.5", "well": {"images": [{"path": name} for name in fields]}}
        root.create_group(path, attributes={"ome": well})
        for name in fields:
            field = root.create_group(f"{path}/{name}")
            pixels[f"{path}/{name}"] = ome_image(field, seed=len(pixels), labels=not pixels)
    (tmp_path / "plate.zarr/A/zarr.json").unlink()
    return tmp_path / "plate.zarr", pixels


@pytest.mark.parametrize("version", [None, "0.4"])
def test_every_field_of_a_plate(plate, convert, version):
    path, pixels = plate
    source, dest, targets = convert(path, ome_version=version, save_mask=True)
    yaozarrs.validate_zarr_store(dest)
    assert [image.name for image in source.images] == list(pixels)
    for target, expected in zip(targets, pixels.values(), strict=True):
        np.testing.assert_array_equal(open_result(dest, target.path), expected)
        np.testing.assert_array_equal(open_result(dest, target.mask_path), expected % 2)


def test_one_field_of_a_plate(plate, convert):
    path, pixels = plate
    source, dest, _ = convert(path, selection=Selection(series="A/2/0"))
    yaozarrs.validate_zarr_store(dest)
    assert "A/2/0" in source.notes[0]
    np.testing.assert_array_equal(open_result(dest), pixels["A/2/0"])
    assert Path(dest, "labels/cells").is_dir()
    with pytest.raises(OptionError, match="B/1/0"):
        open_source(path, Selection(series="C/1/0"))


@pytest.mark.parametrize("part", ["B/1", "A/2/1", "A/2/1/0"])
def test_a_missing_well_field_or_array_is_named(plate, part):
    shutil.rmtree(plate[0] / part)
    with pytest.raises(InputError, match=f"{part} is named in the metadata"):
        open_source(plate[0])


def test_a_damaged_or_missing_label_image_is_named(image_v04, convert):
    (image_v04 / "labels/cells/1/0.0.0").write_bytes(b"cut")
    with pytest.raises(InputError, match=r"labels/cells/1/0\.0\.0"):
        convert(image_v04)
    shutil.rmtree(image_v04 / "labels/cells/1")
    with pytest.raises(InputError, match="labels/cells/1"):
        convert(image_v04)


@pytest.mark.parametrize("listed", [True, False])
def test_a_bioformats2raw_collection(tmp_path, ome_image, convert, listed):
    path = tmp_path / "a.zarr"
    root = zarr.open_group(path, zarr_format=2, attributes={"bioformats2raw.layout": 3})
    pixels = [ome_image(root.create_group(str(n)), seed=n, labels=False) for n in range(2)]
    root.create_group("OME", attributes={"series": ["0", "1"]} if listed else {})
    (path / "OME/METADATA.ome.xml").write_text("<OME/>")
    _, dest, targets = convert(path)
    yaozarrs.validate_zarr_store(dest)
    assert Path(dest, "OME/METADATA.ome.xml").read_text() == "<OME/>"
    np.testing.assert_array_equal([open_result(dest, target.path) for target in targets], pixels)


def test_an_old_version_is_brought_up_to_date(image_v04, convert):
    old = {"version": "0.3", "axes": ["c", "y", "x"], "datasets": [{"path": 0}, {"path": 1}]}
    edit(image_v04 / ".zattrs", lambda d: d.update(multiscales=[old]))
    _, dest, _ = convert(image_v04)
    yaozarrs.validate_zarr_store(dest)
    assert ngff_zarr.from_ngff_zarr(dest).images[1].scale["x"] == 2


def test_label_images_and_broken_metadata_are_refused(image_v04):
    with pytest.raises(InputError, match="label image"):
        open_source(image_v04 / "labels/cells")
    edit(image_v04 / ".zattrs", lambda d: d["multiscales"][0]["datasets"][1].update(path="../x"))
    with pytest.raises(InputError, match=r"'\.\./x'"):
        open_source(image_v04)
    edit(image_v04 / ".zattrs", lambda d: d["multiscales"][0].update(datasets=[]))
    with pytest.raises(InputError, match="cannot be read"):
        open_source(image_v04)
    (image_v04 / ".zattrs").write_text('{"multisc')
    with pytest.raises(InputError, match=r"a\.zarr"):
        open_source(image_v04)

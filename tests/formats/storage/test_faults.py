"""What servers answer besides a file, and names that look like patterns."""

import ast
import collections
import json
import pathlib

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, RunError, SourceNotFoundError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.storage import (
    Store,
    _bucket,
    _remote,
    _retry,
    _web,
    local_path,
    matching,
    open_file,
    open_group,
)

pytestmark = pytest.mark.usefixtures("no_pauses")


@pytest.fixture
def scene(geotiff, noisy):
    return geotiff(noisy(1, 40, 50), "scene.tif")


def test_only_storage_talks_to_fsspec():
    package, found = pathlib.Path(t2ff.__file__).parent, []
    calls = {"isfile", "isdir", "exists", "ls", "glob", "find", "rm", "rm_file", "cat_file"}
    for file in set(package.rglob("*.py")) - set(package.glob("formats/storage/*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            words = ast.unparse(node) if isinstance(node, ast.Import | ast.ImportFrom) else ""
            is_import = any(word in words for word in ("fsspec", "Fsspec", "s3fs", "filesystem"))
            is_call = isinstance(node, ast.Attribute) and node.attr in calls
            if is_import or (
                is_call and ast.unparse(node.value).rpartition(".")[2] in ("fs", "_fs")
            ):
                found.append(f"{file.relative_to(package)}:{node.lineno}")
    assert not found


def test_opening_a_remote_geotiff_asks_each_thing_once(website, scene):
    open_source(f"{website}/{scene.name}")
    assert len(set(website.traffic.requests)) == len(website.traffic.requests) <= 12
    assert not [name for _, name, _ in website.traffic.requests if "/" in name]


def test_opening_a_remote_store_asks_for_each_document_once(website, noisy, tmp_path):
    xr.Dataset({"a": (("y", "x"), noisy(9, 9))}).to_zarr(tmp_path / "in.zarr")
    open_source(f"{website}/in.zarr")
    assert max(collections.Counter(website.traffic.requests).values()) == 1


def test_nothing_is_remembered_from_one_opening_to_the_next(website, scene, geotiff, noisy):
    before = open_source(f"{website}/{scene.name}")
    geotiff(pixels := noisy(2, 60, 50), scene.name)
    after = open_source(f"{website}/{scene.name}")
    assert after.fingerprint != before.fingerprint
    np.testing.assert_array_equal(after.images[0].pixels[0:2, 0:60, 0:50], pixels)


@pytest.mark.parametrize(
    ("name", "status", "error", "words"),
    [
        ("scene.tif", 404, SourceNotFoundError, "does not exist"),
        ("scene.tif", 403, InputError, "permission denied.*403 Forbidden"),
        ("scene.tif", 401, InputError, "permission denied.*401"),
        ("scene.tif", 503, RunError, "503 Service Unavailable"),
        ("scene.tif.aux.xml", 403, InputError, r"aux\.xml cannot be read.*403"),
        ("scene.tfw", 500, RunError, "500.*scene.tfw"),
    ],
)
def test_a_lasting_refusal_is_called_what_it_is(name, status, error, words, website, scene, run):
    website.statuses[name] = status
    with pytest.raises(error, match=words):
        run(f"{website}/{scene.name}")


def test_a_line_that_drops_midway_is_tried_again(website, scene):
    website.cuts_short = 2
    assert Store(f"{website}/{scene.name}").read(start=10, end=900) == scene.read_bytes()[10:900]
    assert len(website.traffic.requests) == 3


def test_retries_do_not_multiply(website, scene):
    website.statuses[scene.name] = 503
    with pytest.raises(OSError, match="503"):
        _retry.retried(Store(f"{website}/{scene.name}").exists)
    assert len(website.traffic.requests) == len(_retry.PAUSES) + 1


def test_a_server_that_forbids_absent_files_is_read_with_a_warning(website, scene):
    website.absent = 403
    source = open_source(f"{website}/{scene.name}")
    assert source.format == "GeoTIFF" and "scene.tif.aux.xml" in "".join(source.warnings)
    with pytest.raises(InputError, match="403"):
        open_source(f"{website}/other.tif")


def test_a_store_whose_index_is_forbidden_is_read(website, noisy, tmp_path, run):
    website.folder_index, website.has_head = 403, False
    zarr.create_array(
        tmp_path / "in.zarr", data=(pixels := noisy(30, 30)), shards=(20, 20), chunks=(10, 10)
    )
    np.testing.assert_array_equal(t2ff.open(run(f"{website}/in.zarr")), t2ff.denoise(pixels))


@pytest.mark.parametrize("is_large", [False, True])
def test_a_server_that_ignores_ranges_is_read(is_large, website, noisy, tmp_path, run, monkeypatch):
    website.has_ranges = False
    monkeypatch.setattr(_remote, "_HEADER_BLOCK", 500)
    monkeypatch.setattr(_web, "MOST_SKIPPED", 1000 if is_large else 10**6)
    tifffile.imwrite(tmp_path / "a.tif", pixels := noisy(64, 64), tile=(32, 32), compression="zlib")
    np.testing.assert_array_equal(t2ff.open(run(f"{website}/a.tif")), t2ff.denoise(pixels))


def test_without_ranges_or_dates_the_cause_is_given(website, scene, monkeypatch):
    website.has_ranges = website.has_dates = False
    monkeypatch.setattr(_web, "MOST_SKIPPED", 100)
    with pytest.raises(OSError, match="ignores range requests"):
        open_source(f"{website}/{scene.name}")


def test_a_remote_file_reads_like_a_local_one(website, tmp_path, monkeypatch):
    monkeypatch.setattr(_remote, "_HEADER_BLOCK", 64)
    (tmp_path / "a").write_bytes(content := np.random.default_rng(0).bytes(1000))
    with open_file(f"{website}/a") as file:
        for start, count in [(0, 10), (60, 10), (100, 500), (990, 50), (2000, 5)]:
            file.seek(start)
            assert file.read(count) == content[start : start + count]
        assert (file.seek(-3, 2), file.read(), file.tell()) == (997, content[-3:], 1000)


def test_a_local_copy_follows_its_source(s3, bucket, options):
    s3.pipe({f"{bucket}/a.img": b"old", f"{bucket}/a.hdr": b"", f"{bucket}/d/e/f": b"deep"})

    def copy(name, *beside):
        return pathlib.Path(local_path(f"{bucket}/{name}", options, beside))

    first = copy("a.img", f"{bucket}/a.hdr")
    assert first == copy("a.img", f"{bucket}/a.hdr") and first.with_suffix(".hdr").exists()
    s3.pipe_file(f"{bucket}/a.img", b"new")
    assert copy("a.img", f"{bucket}/a.hdr").read_bytes() == b"new"
    assert (copy("d") / "e/f").read_bytes() == b"deep"


@pytest.mark.parametrize("is_remote", [False, True])
def test_patterns_match_alike_everywhere(is_remote, bucket, options, tmp_path):
    home = Store(bucket if is_remote else str(tmp_path), options)
    for name in ("a[1]/z1.tif", "a1/z2.tif", "a1/b/z3.tif", "a1/.z4.tif", "a1/z5.png"):
        home.write(name, b"")

    def names(pattern):
        found = matching(f"{home}/{pattern}", options)
        return [match.removeprefix(f"{home}/") for match in found]

    assert names("a[1]/*.tif") == ["a[1]/z1.tif"]
    assert names("a?/**/*.tif") == ["a1/b/z3.tif", "a1/z2.tif"]
    assert names("*/z5.png") == ["a1/z5.png"] and names("none/*") == []


@pytest.mark.parametrize("name", ["scene[1].zarr", "scene?.zarr", "scene*.zarr"])
def test_zarr_never_takes_a_name_for_a_pattern(name, bucket, options):
    for each in ("scene1.zarr", name, name):
        group = open_group(f"{bucket}/{each}", "a", options)
        group.create_array("x", data=np.arange(1, 5), overwrite=True)
    group["x"][:] = 0  # which deletes the chunk
    assert open_group(f"{bucket}/scene1.zarr", "r", options)["x"][:].tolist() == [1, 2, 3, 4]


def test_a_dest_with_brackets_leaves_its_neighbour(bucket, options, scene):
    neighbour, dest = Store(f"{bucket}/scene1.zarr", options), f"{bucket}/scene[1].zarr"
    t2ff.process(scene, neighbour.location, storage_options=options)
    before = neighbour.files()
    t2ff.process(scene, dest, storage_options=options)
    assert neighbour.files() == before
    t2ff.process(dest, neighbour.location, overwrite=True, storage_options=options)
    assert t2ff.verify(dest, storage_options=options).ok


def test_deletes_are_batched(s3, s3_traffic, bucket, options, monkeypatch):
    monkeypatch.setattr(_bucket, "_KEYS_PER_DELETE", 10)
    s3.pipe({f"{bucket}/a/{name}": b"" for name in range(18)} | {f"{bucket}/ab": b""})
    s3_traffic.restart()
    Store(f"{bucket}/a", options).delete()
    assert [method for method, _ in s3_traffic.requests] == ["GET", "POST", "POST"]
    assert Store(bucket, options).files() == ["ab"]


def refuse(word):
    raise AssertionError(f"{word} is not JSON")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_attributes_that_are_not_finite_give_valid_json(zarr_format, noisy, tmp_path, run):
    pixels = noisy(20, 20).astype("float32")
    pixels[0, :3] = np.nan, -9, -np.inf
    odd = {"range": [-np.inf, np.inf], "mean": np.nan}
    dataset = xr.Dataset({"a": (("y", "x"), pixels, odd)}, attrs=odd)
    dataset.to_netcdf(tmp_path / "in.nc", encoding={"a": {"_FillValue": -np.inf}})
    with h5py.File(tmp_path / "in.nc", "r+") as file:
        file["a"].attrs["missing_value"] = np.array([-9, np.nan], "float32")
    dest = run(tmp_path / "in.nc", zarr_format=zarr_format)
    for document in (*dest.rglob("*.json"), *dest.rglob(".z*")):
        json.loads(document.read_text(), parse_constant=refuse)
    with pytest.warns(xr.SerializationWarning, match="multiple fill"):
        clean = xr.open_zarr(dest)["a"]
    assert np.isnan(clean[0, :3]).all() and np.isfinite(clean[1:]).all()
    assert (clean.attrs["range"], clean.attrs["mean"]) == (["-Infinity", "Infinity"], "NaN")
    assert t2ff.verify(dest).ok


def test_a_bare_fill_value_is_stored_as_xarray_reads_it(tmp_path):
    open_group(tmp_path / "a", "a").create_array(
        "a", data=np.array([1, np.inf]), dimension_names=["x"], attributes={"_FillValue": np.inf}
    )
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "a", consolidated=False).a, [1, np.nan])

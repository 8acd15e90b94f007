"""Formats read through GDAL: whole, in place, and never with zeros for what is lost."""

import gzip
import os
import pickle
import shutil
import sys
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationExistsError, InputError, MissingExtraError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Selection
from t2ff_dask.formats.storage import fingerprint
from t2ff_dask.pipeline.run import _job

LOSSLESS = {"REVERSIBLE": "YES", "QUALITY": 100, "BLOCKXSIZE": 64, "BLOCKYSIZE": 64}
FORMATS = [
    ("ENVI", "dat", {"INTERLEAVE": "BSQ"}),
    ("ENVI", "dat", {"INTERLEAVE": "BIL"}),
    ("ENVI", "dat", {"INTERLEAVE": "BIP"}),
    ("JP2OpenJPEG", "jp2", LOSSLESS),
    ("HFA", "img", {}),
    ("NITF", "ntf", {}),
    ("VICAR", "vic", {}),
    ("ISIS3", "cub", {}),
    ("EHdr", "bil", {}),
    ("PCIDSK", "pix", {}),
]


@pytest.fixture
def converted(geotiff, noisy, tmp_path):
    """Write two named bands in another format, alone in a folder."""

    def write(driver, suffix, options, **profile):
        def name_bands(file):
            file.descriptions = ("red", "nir")

        original = geotiff(noisy(2, 150, 130), edit=name_bands, **profile)
        (tmp_path / "a #1").mkdir()
        path = tmp_path / "a #1" / f"scene.{suffix}"
        rasterio.shutil.copy(original, path, driver=driver, **options)
        return path

    return write


def mosaic(path, *members, width=40, kind="Byte"):
    """Members of 30 x 40 pixels, side by side."""
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        '<SourceBand>1</SourceBand><SrcRect xOff="0" yOff="0" xSize="40" ySize="30"/>'
        f'<DstRect xOff="{40 * n}" yOff="0" xSize="40" ySize="30"/></SimpleSource>'
        for n, name in enumerate(members)
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{width * len(members)}" rasterYSize="30">'
        f'<VRTRasterBand dataType="{kind}" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )
    return path


def save_statistics(path):
    with rasterio.open(path) as opened:
        opened.stats()


@pytest.mark.parametrize(("driver", "suffix", "options"), FORMATS)
def test_pixels_are_those_of_rasterio_until_the_file_is_cut(
    driver, suffix, options, converted, whole
):
    path = converted(driver, suffix, options)
    with rasterio.open(path) as opened:
        expected = opened.read()
    source = open_source(path)
    np.testing.assert_array_equal(whole(source), expected)
    window = np.s_[1:2, 60:140, 63:66]
    travelled = pickle.loads(pickle.dumps(source.images[0].pixels))
    np.testing.assert_array_equal(travelled[window], expected[window])
    save_statistics(path)
    assert open_source(path).fingerprint == source.fingerprint
    os.truncate(path, path.stat().st_size * 6 // 10)
    with pytest.raises(InputError, match=rf"scene\.{suffix} is truncated"):
        whole(path)


@pytest.mark.parametrize(("dest", "workers"), [("out.zarr", 2), ("out.tif", None)])
def test_names_nodata_and_place_reach_the_output(dest, workers, converted, run):
    path = converted("ENVI", "dat", {}, nodata=100)
    result = run(path, dest, workers=workers)
    with rasterio.open(path) as before, rasterio.open(result) as after:
        assert (after.descriptions, after.nodata) == (("red", "nir"), 100)
        assert (after.crs.to_epsg(), after.transform) == (32633, before.transform)
        np.testing.assert_array_equal(after.read(), t2ff.denoise(before.read(), nodata=100))


def test_compressed_envi_is_checked_by_what_it_unpacks_to(converted, whole, tmp_path):
    path = converted("ENVI", "dat", {})
    expected, content = whole(path), path.read_bytes()
    with path.with_suffix(".hdr").open("a") as header:
        header.write("file compression = 1\n")
    path.write_bytes(gzip.compress(content))
    vrt = mosaic(tmp_path / "a.vrt", path)
    np.testing.assert_array_equal(whole(vrt), expected[0, :30, :40])
    for damaged in (gzip.compress(content[:-9]), gzip.compress(content)[:-900]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="truncated"):
            open_source(vrt)


def test_special_pixels_of_isis_are_no_neighbours(geotiff, noisy, tmp_path):
    pixels = noisy(1, 30, 40, dtype="int16")
    pixels[0, 4:9, 4:9] = -32765
    rasterio.shutil.copy(geotiff(pixels), tmp_path / "a.cub", driver="ISIS3")
    source = open_source(tmp_path / "a.cub")
    np.testing.assert_array_equal(source.images[0].valid[np.s_[0:30, 0:40]], pixels[0] >= 0)
    assert "IsisCube" in source.metadata.variables["image"].attributes["ISIS3_label"]


def test_a_mosaic_covers_its_members_at_any_depth(geotiff, noisy, whole, tmp_path):
    tiles = [noisy(1, 30, 40, seed=seed) for seed in range(3)]
    first, second, third = (geotiff(tile, f"{n}.tif") for n, tile in enumerate(tiles))
    with zipfile.ZipFile(tmp_path / "old.zip", "w") as archive:
        archive.write(third, "2.tif")
    mosaic(tmp_path / "inner.vrt", second.name)
    zipped = mosaic(tmp_path / "zipped.vrt", f"/vsizip/{tmp_path}/old.zip/2.tif")
    np.testing.assert_array_equal(whole(zipped), tiles[2][0])
    assert str(tmp_path / "old.zip") in open_source(zipped).parts
    source = open_source(path := mosaic(tmp_path / "all.vrt", first.name, "inner.vrt"))
    np.testing.assert_array_equal(whole(source), np.concatenate(tiles[:2], axis=2)[0])
    for each in (path, first):
        save_statistics(each)
    assert "STATISTICS" in path.read_text()
    assert open_source(path).fingerprint == source.fingerprint
    os.utime(second, (1, 1))
    assert open_source(path).fingerprint != source.fingerprint
    os.truncate(second, second.stat().st_size - 100)
    with pytest.raises(InputError, match=r"1\.tif is truncated"):
        open_source(path)
    second.unlink()
    with pytest.raises(FileNotFoundError, match=r"1\.tif, a member of .*inner\.vrt"):
        open_source(path)


def test_a_mosaic_of_itself_is_refused(tmp_path):
    with pytest.raises(InputError, match="lead back"):
        open_source(mosaic(tmp_path / "a.vrt", "a.vrt"))


def test_cut_raw_members_are_named(converted, tmp_path):
    path = converted("ENVI", "dat", {})
    raw = tmp_path / "raw.vrt"
    raw.write_text(
        '<VRTDataset rasterXSize="130" rasterYSize="300"><VRTRasterBand dataType="Byte" band="1" '
        f'subClass="VRTRawRasterBand"><SourceFilename>{path}</SourceFilename></VRTRasterBand>'
        "</VRTDataset>"
    )
    assert open_source(raw).images[0].pixels.shape == (300, 130)
    os.truncate(path, path.stat().st_size - 1)
    for each in (raw, mosaic(tmp_path / "a.vrt", path)):
        with pytest.raises(InputError, match=r"scene\.dat is truncated"):
            open_source(each)


def test_bands_may_differ_in_type_and_nodata(geotiff, noisy, whole, tmp_path):
    pixels = noisy(2, 30, 40)
    bands = "".join(
        f'<VRTRasterBand dataType="{kind}" band="{n}"><NoDataValue>{nodata}</NoDataValue>'
        f"<SimpleSource><SourceFilename>{geotiff(pixels)}</SourceFilename>"
        f"<SourceBand>{n}</SourceBand></SimpleSource></VRTRasterBand>"
        for n, kind, nodata in [(1, "Byte", 0), (2, "Int16", 255)]
    )
    path = tmp_path / "a.vrt"
    path.write_text(f'<VRTDataset rasterXSize="40" rasterYSize="30">{bands}</VRTDataset>')
    source = open_source(path)
    np.testing.assert_array_equal(whole(source), pixels.astype("int16"), strict=True)
    valid = source.images[0].valid[np.s_[0:2, 0:30, 0:40]]
    np.testing.assert_array_equal(valid, [pixels[0] != 0, pixels[1] != 255])
    assert ["different nodata" in text for text in source.warnings] == [True, False]


def test_other_subdatasets_are_counted(geotiff, noisy, whole, tmp_path):
    path, tables = tmp_path / "a.gpkg", {"one": noisy(1, 30, 40), "two": noisy(1, 20, 50)}
    for name, pixels in tables.items():
        options = {"RASTER_TABLE": name, "APPEND_SUBDATASET": "YES"}
        rasterio.shutil.copy(geotiff(pixels.astype("int16")), path, driver="GPKG", **options)
    assert "1 of the source's 2 subdatasets is left out" in open_source(path).warnings[0]
    second = open_source(path, Selection(series=1))
    np.testing.assert_array_equal(whole(second), tables["two"][0])
    assert not second.warnings


def test_a_billion_bands_are_refused(converted, tmp_path):
    header = converted("ENVI", "dat", {}).with_suffix(".hdr")
    header.write_text(header.read_text().replace("bands   = 2", f"bands = {10**9}"))
    with pytest.raises(InputError, match="1,000,000,000 bands; the limit is 65,535"):
        open_source(header.with_suffix(".dat"))


@pytest.mark.parametrize(("format", "name"), [(FORMATS[0], "ENVI"), (FORMATS[3], "JPEG 2000")])
def test_a_missing_extra_is_named_with_the_format(format, name, converted, monkeypatch):
    path = converted(*format)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(MissingExtraError, match=rf"Reading {name} needs rasterio.*\[geo\]"):
        open_source(path)


def test_only_what_matters_in_aux_xml_voids_an_output(geotiff, noisy, run):
    path = geotiff(noisy(1, 30, 40))
    run(path)
    save_statistics(path)
    aux = path.with_name("in.tif.aux.xml")
    run(path)
    band = '<PAMRasterBand band="1">'
    aux.write_text(aux.read_text().replace(band, f"{band}<NoDataValue>0</NoDataValue>"))
    with pytest.raises(DestinationExistsError, match="source has changed"):
        run(path)


def test_an_output_that_knows_its_source_with_aux_xml_is_done(geotiff, noisy, run, monkeypatch):
    save_statistics(path := geotiff(noisy(1, 30, 40)))
    stamp = fingerprint([path, f"{path}.aux.xml"])
    released = _job.replace(open_source(path), fingerprint=stamp, former_fingerprint=None)
    with monkeypatch.context() as patch:
        patch.setattr(_job, "open_source", lambda *_: released)
        dest = run(path)
    written = (dest / ".zattrs").read_bytes()
    assert (run(path) / ".zattrs").read_bytes() == written


def test_a_remote_file_is_fetched_with_its_header(converted, whole, tmp_path):
    path = converted("ENVI", "dat", {})
    archive = shutil.make_archive(tmp_path / "remote", "zip", path.parent)
    np.testing.assert_array_equal(whole(f"zip://scene.dat::file://{archive}"), whole(path))


@pytest.mark.parametrize(
    "name", ["formats/erdas.jp2", "formats/envi_aea.dat", "faults/galileo_C0003061900R.IMG"]
)
def test_public_files_are_read_as_rasterio_does(name, public_data, whole):
    with rasterio.open(public_data / name) as opened:
        np.testing.assert_array_equal(whole(public_data / name), opened.read(1))

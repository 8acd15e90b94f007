"""The pixel size is the instrument's, and never a print resolution."""

import struct
import zipfile

import numpy as np
import pytest
import tifffile

from t2ff_dask.formats import open_source

PLANE = np.ones((20, 512), "u1")


def text(code, content):
    data = content.encode("latin-1")
    return {"extratags": [(code, "B", len(data), data, True)]}


def metaseries(state):
    values = {"state": state, "x": 0.325, "y": 0.325, "units": "um"}
    props = [
        f'<prop id="spatial-calibration-{k}" type="a" value="{v}"/>' for k, v in values.items()
    ]
    return {"description": f"<MetaData><PlaneInfo>{''.join(props)}</PlaneInfo></MetaData>"}


def gatan(unit):
    units = [(code, "s", 0, unit, True) for code in (65003, 65004)]
    return {"extratags": [*units, *((code, "d", 1, 0.25, True) for code in (65009, 65010))]}


SIGHTX = (
    "<TemReporter><Eos><EosMode>eosTEM</EosMode></Eos><ImageFormingSystem><ModeString>{}"
    "</ModeString><SelectorValue>1000</SelectorValue></ImageFormingSystem></TemReporter>"
)
ZEISS_HEADER = "0\r\n0\r\n0\r\n2e-008\r\n"
CALIBRATED = {
    "FEI": (text(34682, "[Scan]\r\nPixelWidth=3.37e-006\r\nPixelHeight=3.37e-006\r\n"), 3.37),
    "FEI XL": (text(34680, "[EScan]\r\nPixelWidth=2e-9\r\nPixelHeight=2e-9\r\n"), 0.002),
    "Phenom": (text(34683, '<FeiImage><pixelWidth unit="nm">52.5</pixelWidth></FeiImage>'), 0.0525),
    "Zeiss": (text(34118, "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.615 µm\r\n"), 2.615),
    "Zeiss, nm": (text(34118, "AP_PIXEL_SIZE\r\nPixel Size = 11.6 nm\r\n"), 0.0116),
    "old Zeiss": (text(34118, f"{ZEISS_HEADER}AP_PIXEL_SIZE\r\nPixel Size = 20 nm\r\n"), 0.04),
    "Gatan": (gatan("nm"), 0.00025),
    "ImageXpress": (metaseries("on"), 0.325),
    "JEOL": ({"description": SIGHTX.format("MAG")}, 25400 / 300 / 1000),
    "Tescan": (text(50431, "\0\0PixelSizeX=4.5e-8\r\nPixelSizeY=4.5e-8\r\n"), 0.045),
    "Pilatus": ({"software": "TVX TIFF", "description": "# Pixel_size 172e-6 m x 172e-6 m"}, 172),
}
UNCALIBRATED = {
    "FEI": text(34682, "[User]\r\nUser=me\r\n"),
    "Gatan": gatan("1/nm"),
    "MetaSeries": metaseries("off"),
    "JEOL": {"description": SIGHTX.format("DIFF")},
}


@pytest.fixture
def written(tmp_path):
    def write(**options):
        defaults = {"resolution": (300, 300), "resolutionunit": "inch", "metadata": None}
        tifffile.imwrite(tmp_path / "a.tif", PLANE, **defaults | options)
        return tmp_path / "a.tif"

    return write


def micrometers(path):
    """The size along y and x; None where there is no unit."""
    factors = {"micrometer": 1, "nanometer": 1e-3}
    axes = [axis for axis in open_source(path).metadata[0].axes if axis.name in "yx"]
    return [axis.unit and axis.scale * factors[axis.unit] for axis in axes]


@pytest.mark.parametrize("vendor", CALIBRATED)
def test_the_vendors_size_wins_over_print_dpi(written, vendor):
    options, size = CALIBRATED[vendor]
    assert micrometers(written(**options)) == pytest.approx([size, size])


@pytest.mark.parametrize("vendor", UNCALIBRATED)
def test_a_vendor_without_a_length_gives_none_and_a_warning(written, vendor):
    path = written(resolution=(5e4, 5e4), **UNCALIBRATED[vendor])
    assert micrometers(path) == [None, None]
    assert vendor in open_source(path).warnings[0]


def test_lsm(tmp_path):
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    values = {"MagicNumber": 67127628, "StructureSize": info.itemsize, "DimensionX": 512}
    values |= {"DimensionY": 20, "DimensionZ": 2, "DimensionChannels": 1, "DimensionTime": 1}
    for key, value in (
        values | {"VoxelSizeX": 2e-7, "VoxelSizeY": 3e-7, "VoxelSizeZ": 1e-6}
    ).items():
        info[key] = value
    tag = (34412, "B", info.itemsize, info.tobytes(), True)
    with tifffile.TiffWriter(tmp_path / "a.lsm") as tiff:
        for _ in range(2):
            tiff.write(PLANE, metadata=None, extratags=[tag])
            tiff.write(PLANE[:4, :16], metadata=None, subfiletype=1)
    axes = open_source(tmp_path / "a.lsm").metadata[0].axes
    assert [(axis.name, axis.scale) for axis in axes] == [("z", 1), ("y", 0.3), ("x", 0.2)]


def test_olympus_sis(written):
    def with_block_at(offset):
        head = struct.pack("<4s6x5h6x32sHhhI", b"SIS0", 0, 0, 1, 0, 120, b"", 1, 1, 0, offset + 68)
        block = head + struct.pack("<10xhdd8xd2x34s32s", -9, 2.5, 2.5, 1000, b"", b"")
        return written(extratags=[(33560, "B", len(block), block, True)])

    path = with_block_at(with_block_at(0).read_bytes().index(b"SIS0"))
    assert micrometers(path) == pytest.approx([0.0025] * 2)


@pytest.mark.parametrize(
    ("content", "size"),
    [
        (b"$CM_FULL_SIZE 512 20\r\n$$SM_MICRON_BAR 200\r\n$$SM_MICRON_MARKER 100nm\r\n", 0.0005),
        ("[SemImageFile]\r\nDataSize=512x20\r\nPixelSize=12.4\r\n".encode("utf-16"), 0.0124),
        (b"$CM_FULL_SIZE 1024 40\r\n$$SM_MICRON_BAR 200\r\n$$SM_MICRON_MARKER 1um\r\n", None),
        (b"Notes: PixelSize=3", None),
    ],
)
def test_a_text_file_beside_the_image(written, content, size):
    written().with_suffix(".txt").write_bytes(content)
    assert micrometers(written()) == pytest.approx([size, size])


@pytest.mark.parametrize(
    ("count", "unit", "size"),
    [
        *((dpi, "inch", None) for dpi in (64, 96, 150, 300, 1200, 4800)),
        *((count, "centimeter", None) for count in (28, 37.8, 118.11, 0.01)),
        (39370, "inch", 0.645161),
        (100, "centimeter", 100),
    ],
)
def test_print_dpi_is_no_pixel_size(written, count, unit, size):
    path = written(resolution=(count, count), resolutionunit=unit)
    assert micrometers(path) == [size and pytest.approx(size, 1e-5)] * 2


def test_a_unit_that_is_no_length_is_warned_of(written):
    assert "'1/nm'" in open_source(written(imagej=True, metadata={"unit": "1/nm"})).warnings[0]


def test_print_dpi_saved_by_imagej_is_no_pixel_size(written):
    assert micrometers(written(imagej=True, metadata={"unit": "inch"})) == [None, None]


@pytest.mark.parametrize(
    ("name", "size"),
    [("gatan_dm.tif", 0.168675), ("metamorph.tif", 0.645), ("olympus_sis.tif", 2.39279e-5)],
)
def test_real_files(public_data, name, size):
    assert micrometers(public_data / "formats" / name) == pytest.approx([size, size], 1e-5)


def test_real_fei_files(public_data, tmp_path):
    with zipfile.ZipFile(public_data / "formats/sem_fei_helios.zip") as archive:
        archive.extractall(tmp_path)
    sizes = {"Ebeam-16bits": 3.3724, "navcam": 263.97, "navcam-with-no-IRBeam": None}
    for name, size in sizes.items():
        assert (
            micrometers(tmp_path / f"FEI-Helios-{name}.tif")
            == [size and pytest.approx(size, 1e-4)] * 2
        )

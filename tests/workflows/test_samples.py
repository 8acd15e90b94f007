from pathlib import Path

import pytest

SHEET = "path,method,detect,threshold,save_mask\na b.tif,best,,,true\nZoë.tif,,outliers,4.5,\n"
SAVED_AS = {
    "plain": SHEET.encode(),
    "excel-bom": SHEET.replace("\n", "\r\n").encode("utf-8-sig"),
    "excel-unicode-text": SHEET.replace(",", "\t").encode("utf-16"),
    "utf-16-unmarked": SHEET.encode("utf-16-be"),
    "old-mac": SHEET.replace("\n", "\r").encode(),
    "semicolons": ("sep=;\n" + SHEET.replace(",", ";").replace("4.5", "4,5")).encode(),
    "title-and-gaps": (
        "Run 7, tuesday\n\n" + SHEET.replace("\n", ",\n,,,\n\n# skipped\n")
    ).encode(),
    "header-case": SHEET.replace("path,m", " File Name ,M").replace("save_m", "Save M").encode(),
    "value-case": SHEET.replace("best", "Best\xa0").replace("true", "YES").encode(),
    "decomposed": SHEET.replace("ë", "e\u0308").replace("a b", ".\\a b").encode(),
}


@pytest.fixture
def from_sheet(load, tmp_path):
    (tmp_path / "raw").mkdir()
    for name in ("a b.tif", "Zoë.tif"):
        (tmp_path / "raw" / name).touch()

    def read(content, **settings):
        (tmp_path / "raw" / "sheet.csv").write_bytes(content)
        return load(sheet="raw/sheet.csv", **settings)

    return read


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_sheet_reads_the_same_however_it_was_saved(from_sheet, tmp_path, form):
    found = {name: (s.source, s.flags) for name, s in from_sheet(SAVED_AS[form]).items()}
    assert found == {
        "a_b": (str(tmp_path / "raw" / "a b.tif"), ["--method=best", "--save-mask"]),
        "Zoë": (str(tmp_path / "raw" / "Zoë.tif"), ["--detect=outliers", "--threshold=4.5"]),
    }


def test_a_code_page_is_never_guessed(from_sheet):
    with pytest.raises(ValueError, match=r"line 3: byte 0xeb.*sheet_encoding"):
        from_sheet(SHEET.encode("cp1252"))
    assert "Zoë" in from_sheet(SHEET.encode("cp1252"), sheet_encoding="cp1252")


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("path,methd\na b.tif,best", "Did you mean 'method'"),
        ("path,method\na b.tif,fast", "line 2: method: 'fast' is not one of"),
        ("path;salt\na b.tif;4.095", "salt=4.095 could be thousands or decimals"),
        ("path,threshold\na b.tif,4,5", "'5' is under no heading"),
        ("path,method\n,best", "line 2 has no path"),
        ("path\nlost.tif", "'lost.tif' does not exist"),
        ('path,notes\na b.tif,"oops\nZoë.tif,', "never closed"),
        ("sample,path\nx,a b.tif\nX,Zoë.tif", "both be called"),
        ("path,Path\na b.tif,Zoë.tif", "two 'path' columns"),
        ("path\n", "lists no file"),
        ("", 'no "path" column'),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_mistakes_in_a_sheet_are_named(from_sheet, sheet, message):
    with pytest.raises(ValueError, match=message):
        from_sheet(sheet.encode())


def test_rows_override_shared_options_and_inputs_add_the_rest(from_sheet):
    samples = from_sheet(
        b"path,method,save_mask,channels,operator\na b.tif,paper,no,DAPI;2,someone",
        inputs="raw/*.tif",
        options={"method": "best", "save_mask": "true", "pepper": False},
    )
    assert samples["a_b"].flags == [
        "--channel=DAPI",
        "--channel=2",
        "--method=paper",
        "--pepper=off",
    ]
    assert samples["Zoë"].flags == ["--method=best", "--pepper=off", "--save-mask"]


def test_equal_stems_never_collide_and_outputs_are_never_inputs(load):
    for name in ("a/x.tif", "b/X.ome.tif", "results/clean/x.tif"):
        Path(name).parent.mkdir(parents=True)
        Path(name).touch()
    samples = load(inputs=["**/*.tif", "a/x.tif"])
    assert [Path(sample.source).name for sample in samples.values()] == ["x.tif", "X.ome.tif"]
    assert len({name.lower() for name in samples}) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"input": "x"}, "'input' was unexpected"),
        ({"threads": 0}, "threads: 0 is less than"),
        ({"options": {"method": "fast"}}, "options.method"),
        ({"inputs": "*.tif"}, "matches nothing"),
    ],
)
def test_mistakes_in_the_configuration_are_named(load, settings, message):
    with pytest.raises(ValueError, match=message):
        load(**settings)


def test_each_camera_learns_from_its_darks_or_its_own_samples(from_sheet, tmp_path):
    import samples

    (tmp_path / "darks").mkdir()
    sheet = "path,camera,bayer,nodata\na b.tif,left,yes,0\nZoë.tif,right,,0".encode()
    config = samples.settings({"cameras": {"left": "darks", "right": [], "unused": "lost"}})
    found = from_sheet(sheet, cameras=config["cameras"])
    assert found["Zoë"].flags == [f"--bad-pixels={tmp_path}/results/maps/right.tif", "--nodata=0"]
    frames = samples.load_cameras(config, found)
    assert {name: [each.arguments for each in frames[name]] for name in frames} == {
        "left": [["--bayer", str(tmp_path / "darks")]],
        "right": [["--nodata=0", found["Zoë"].source]],
    }
    decomposed = sheet.replace(b"right", "e\u0301".encode())
    assert from_sheet(decomposed, cameras={"left": [], "é": []})["Zoë"].camera == "é"
    assert from_sheet(sheet)["Zoë"].flags == ["--nodata=0"]
    with pytest.raises(ValueError, match=r"camera 'right'.*it has: left"):
        from_sheet(sheet, cameras={"left": []})
    with pytest.raises(ValueError, match="both a camera and bad_pixels"):
        from_sheet(sheet, cameras=config["cameras"], options={"bad_pixels": "darks"})
    mixed = from_sheet(sheet.replace(b"right", b"left"), cameras=config["cameras"])
    with pytest.raises(ValueError, match="differ in bayer"):
        samples.load_cameras(config, mixed)


def test_the_schema_has_every_option_of_the_filter(load):
    import samples

    from t2ff_dask.keywords import FilterKeywords

    assert FilterKeywords.__annotations__.keys() <= samples.OPTIONS["properties"].keys()

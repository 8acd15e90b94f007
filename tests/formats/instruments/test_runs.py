"""What holds for every instrument format: whole runs, remote files, cuts and missing libraries."""

import sys
import threading
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_array_equal

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, MissingExtraError, T2ffWarning
from t2ff_dask.evaluation import add_noise
from t2ff_dask.formats import open_source

fits = pytest.importorskip("astropy.io.fits")

NOISY = add_noise(np.random.default_rng(0).integers(900, 1100, (2, 40, 50), np.uint16), 0.1)
KINDS = ("nd2", "packed.nd2", "czi", "lif", "mrc", "fits", "packed.fits", "ndtiff")
LIBRARIES = {
    "nd2": "nd2",
    "czi": "pylibCZIrw.czi",
    "lif": "liffile",
    "mrc": "mrcfile",
    "fits": "astropy.io.fits",
    "ndtiff": "ndstorage",
}


@pytest.fixture
def sample(write, tmp_path):
    """Writes `NOISY` in a format."""

    def make(kind):
        path = tmp_path / f"sample.{kind}"
        if kind.endswith("nd2"):
            return write.nd2(path, NOISY[None, None], compressed=kind != "nd2")
        if kind.endswith("fits"):
            return write.fits(path, (fits.ImageHDU if kind == "fits" else fits.CompImageHDU)(NOISY))
        if kind == "czi":
            return write.czi(path, [(NOISY[c], (0, 0), {"C": c}, 0) for c in range(2)])
        if kind == "ndtiff":
            return write.ndtiff(path, [({"channel": "AB"[c]}, NOISY[c]) for c in range(2)])
        return write.lif(path, a=(NOISY, "CYX")) if kind == "lif" else write.mrc(path, NOISY)

    return make


@pytest.fixture(scope="module")
def client():
    with Client(
        n_workers=1, host="127.0.0.1", dashboard_address=None, set_as_default=False
    ) as client:
        yield client


def everything(location):
    pixels = open_source(location).images[0].pixels
    return pixels[tuple(slice(0, n) for n in pixels.shape)]


@pytest.mark.parametrize("kind", KINDS)
def test_to_zarr_on_a_worker_and_to_tiff_on_threads(sample, client, tmp_path, kind):
    source = sample(kind)
    for dest, how in (("out.zarr", {"client": client}), ("out.ome.tif", {"threads": 2})):
        assert not t2ff.process(source, tmp_path / dest, chunks=32, block_size=32, **how).warnings
        result = t2ff.open(tmp_path / dest)
        assert_array_equal(result, t2ff.denoise(NOISY))
        if "fits" not in kind:
            step = {"lif": 0.25, "mrc": 1.06}.get(kind, 0.5)
            assert np.diff(result.x) == pytest.approx(step)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_over_http(sample, tmp_path, kind):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/{sample(kind).name}"
            assert_array_equal(everything(url), NOISY)
        finally:
            server.shutdown()


@pytest.mark.filterwarnings("ignore:File may have been truncated")
@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_anywhere_names_the_file_or_costs_no_pixel(sample, kind):
    source = sample(kind)
    file = next(source.glob("*.tif")) if kind == "ndtiff" else source
    content, refused = file.read_bytes(), 0
    for length in np.linspace(16, len(content) - 1, 40, dtype=int):
        file.write_bytes(content[:length])
        try:
            assert_array_equal(everything(source), NOISY)
        except InputError as error:
            assert f"{file.name} is truncated" in str(error)
            refused += 1
    assert refused >= 30


@pytest.mark.parametrize("kind", LIBRARIES)
def test_a_missing_library_names_the_format_and_its_extra(sample, monkeypatch, kind):
    source = sample(kind)
    monkeypatch.setitem(sys.modules, LIBRARIES[kind], None)
    with pytest.raises(MissingExtraError, match=rf"(?i) is [a-z ]*{kind}\. .*install.*\[{kind}\]"):
        open_source(source)


def test_what_is_left_out_is_said_once_before_the_run_and_kept(write, tmp_path):
    source = write.lif(tmp_path / "a.lif", first=(NOISY, "CYX"), second=(NOISY, "CYX"))
    [expected] = t2ff.inspect(source).warnings
    assert "left out: second" in expected
    with warnings.catch_warnings(action="error", category=T2ffWarning), pytest.raises(T2ffWarning):
        t2ff.process(source, tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()
    for _ in range(2):  # the second finds it done
        with pytest.warns(T2ffWarning) as said:
            report = t2ff.process(source, tmp_path / "out.zarr")
        assert [str(w.message) for w in said if w.category is T2ffWarning] == [expected]
        assert list(report.warnings) == t2ff.provenance(report.dest)["warnings"] == [expected]

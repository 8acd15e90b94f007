"""What is written directly must be what Zarr would write, and read."""

import itertools
import json

import numcodecs
import numpy as np
import pytest
import zarr
from zarr.core.buffer import default_buffer_prototype

from t2ff_dask.errors import RunError
from t2ff_dask.formats.model import OutputOptions
from t2ff_dask.formats.model._output_options import CODECS
from t2ff_dask.formats.output import OutputArray, OutputGroup, create_array

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata|Object at")

SHAPE = (2, 37, 50)
WHOLE = tuple(slice(0, side) for side in SHAPE)
LAYOUTS = [{"zarr_format": 2}, {"zarr_format": 3}, {"shards": 32}]


def created(folder, dtype="u2", fill_value=None, path="a/b", **options):
    output = OutputOptions(chunks=16, **options)
    root = OutputGroup.created(str(folder), None, output.format_or(3))
    given = {"shape": SHAPE, "dims": "zyx", "image_axes": (1, 2), "attributes": {"unit": "µm"}}
    create_array(root, path, dtype=dtype, output=output, fill_value=fill_value, **given)
    return root, OutputArray(root.store, path, "r+")


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("codec", CODECS)
def test_zarr_and_we_read_each_others_chunks(tmp_path, codec, layout):
    for dtype in ("u1", ">i2", "f2", "f4", "q"):
        _, ours = created(tmp_path / dtype[-2:], dtype, codec=codec, **layout)
        theirs = zarr.open_array(ours.store.location, path="a/b", mode="r+")
        assert (ours.chunks, ours.cell) == (theirs.chunks, theirs.shards or theirs.chunks)
        pixels = np.random.default_rng(0).integers(1, 99, SHAPE).astype(dtype)
        ours.write(WHOLE, pixels)
        np.testing.assert_array_equal(theirs[:], pixels)
        theirs[:] = pixels[::-1]
        for box in (WHOLE, np.s_[1:, 5:33, 15:999]):
            np.testing.assert_array_equal(ours.read(box), pixels[::-1][box])


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("u1", None), ("?", None), ("i2", -9.0), ("u8", 2**64 - 1), ("f4", 0.1), ("f4", None)]
    + [("f8", value) for value in (np.nan, np.inf, -np.inf)],
)
def test_an_arrays_document_is_what_zarr_makes_of_it(tmp_path, dtype, fill, layout):
    for codec in CODECS:
        root, _ = created(tmp_path / codec, dtype, fill, codec=codec, **layout)
        array = zarr.open_array(root.store.location, path="a/b")
        documents = array.metadata.to_buffer_dict(default_buffer_prototype())
        for name, theirs in documents.items():
            assert root.store.read_json(f"a/b/{name}") == json.loads(theirs.to_bytes())
        if fill is not None:
            np.testing.assert_array_equal(array.fill_value, np.dtype(dtype).type(fill))


@pytest.mark.parametrize("version", [2, 3])
def test_the_index_is_the_one_that_zarr_gathers(tmp_path, version):
    for path in ("top", "a/x", "A/y", "a/z", "a b/c/d", "a/c/d", "a-b/e"):
        root, _ = created(tmp_path, path=path, zarr_format=version)
    root.require_group("empty").update_attributes({"note": 1})
    root.write("plain/.zattrs", b"{}")
    root.consolidate()
    root.update_attributes({"later": 2})

    def seen(use_consolidated):
        group = zarr.open_group(tmp_path, mode="r", use_consolidated=use_consolidated)
        nodes = [("", group), *group.members(max_depth=None)]
        return {path: (dict(node.attrs), getattr(node, "shape", None)) for path, node in nodes}

    assert seen(True) == seen(False)
    assert seen(True)[""] == ({"later": 2}, None)
    assert len(seen(True)) == 15


@pytest.mark.parametrize(("codec", "keep"), list(itertools.product(CODECS, (None, 0, 20))))
def test_a_lost_or_cut_chunk_is_never_read_as_black(tmp_path, codec, keep):
    _, array = created(tmp_path, codec=codec)
    array.write(WHOLE, np.random.default_rng(0).integers(0, 999, SHAPE, np.uint16))
    chunk = tmp_path / "a/b/c/1/2/0"
    chunk.unlink() if keep is None else chunk.write_bytes(chunk.read_bytes()[:keep])
    with pytest.raises(RunError, match=r"a/b/c/1/2/0 is missing or damaged.*--mend"):
        array.read(WHOLE)


def test_chunks_of_another_codec_are_left_to_zarr(tmp_path):
    root = OutputGroup.created(str(tmp_path), None, 2)
    pixels = np.arange(np.prod(SHAPE), dtype="u2").reshape(SHAPE)
    root.in_zarr().create_array("a", data=pixels, compressors=numcodecs.Zlib())
    np.testing.assert_array_equal(OutputArray(root.store, "a").read(WHOLE), pixels)

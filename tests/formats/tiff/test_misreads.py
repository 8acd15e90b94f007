"""Ordinary TIFFs that are easily read as something else."""

import os
import pickle

import numpy as np
import pytest
import tifffile

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Selection

PARTIAL = Selection(partial=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def redescribe(path, old, new):
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new))


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}], ids=str)
@pytest.mark.parametrize("shape", [(40, 50, 2), (40, 50, 7), (60, 50, 12), (3, 20, 30, 5)])
def test_a_short_last_axis_is_channels_and_the_guess_is_said(path, noise, whole, shape, options):
    tifffile.imwrite(path, noise(shape, "uint16"), **options)
    source = open_source(path)
    if "metadata" not in options or len(shape) == 3:  # else the file keeps no fourth axis
        np.testing.assert_array_equal(whole(source), noise(shape, "uint16"))
    assert source.images[0].dims[-3:] == ("y", "x", "c")
    assert "taken for channels" in source.warnings[0]


@pytest.mark.parametrize("shape", [(5, 40, 50), (300, 40, 20), (2, 9, 8)])
def test_a_stack_stays_a_stack(path, noise, shape):
    tifffile.imwrite(path, noise(shape))
    source = open_source(path)
    assert (source.images[0].image_axes, source.warnings) == ((1, 2), ())


@pytest.mark.parametrize("dest", ["out.zarr", "out.ome.tif"])
@pytest.mark.parametrize(
    ("shape", "options", "axes", "dims"),
    [
        ((24, 30, 5), {}, None, "yxc"),
        ((24, 30, 20), {}, "0,1", "yxc"),
        ((24, 30, 5), {}, "1,2", "zyx"),
        ((24, 30, 5), {"ome": True}, "0,1", "yxc"),
    ],
)
def test_the_output_is_labelled_as_it_was_filtered(
    path, noisy, run, dest, shape, options, axes, dims
):
    image = np.moveaxis(noisy(shape[2], *shape[:2]), 0, -1)
    tifffile.imwrite(path, image, **options)
    result = t2ff.open(run(path, dest, axes=axes))
    assert result.dims == tuple(dims)
    np.testing.assert_array_equal(result, t2ff.denoise(image, axes=axes or "0,1"))


def test_declared_axes_win_but_narrow_planes_are_pointed_out(path, noise):
    tifffile.imwrite(path, noise((40, 50, 5)), imagej=True)
    source = open_source(path)
    assert source.images[0].dims == tuple("cyx")
    assert "--axes 0,1" in source.warnings[0]


@pytest.mark.parametrize("shape", [(40, 50, 4), (4, 40, 50)])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_tifffiles_default_alpha_is_judged_by_its_values(path, noise, shape, dtype):
    image, axis = noise(shape, dtype), shape.index(4)
    layout = {"photometric": "rgb", "planarconfig": "contig" if axis else "separate"}
    tifffile.imwrite(path, image, **layout)
    source = open_source(path)
    assert (source.images[0].alpha, source.images[0].channel_names) == (None, ())
    fourth = np.moveaxis(image, axis, 0)[3]
    fourth[:10], fourth[10:] = 0, 65535 if dtype == "uint16" else 1
    tifffile.imwrite(path, image, **layout)
    source = open_source(path)
    assert source.images[0].alpha == (axis, 3)
    assert "alpha by its values" in source.notes[0]


@pytest.mark.parametrize(
    "options", [{"extrasamples": ["assocalpha"]}, {"software": "GIMP", "metadata": None}]
)
def test_alpha_that_was_marked_on_purpose_is_kept_unless_it_is_chosen(path, noise, options):
    tifffile.imwrite(path, noise((40, 50, 4), "uint16"), photometric="rgb", **options)
    source = open_source(path)
    assert source.images[0].alpha == (2, 3)
    assert "copied unfiltered" in source.notes[0]
    assert open_source(path, Selection(channels=("0", "3"))).images[0].alpha is None


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"metadata": {"gain": 2}}])
@pytest.mark.parametrize("frame", [(20, 30), (20, 30, 3), (2, 20, 30)])
def test_appended_frames_are_one_stack(path, noise, whole, frame, options):
    movie = noise((20, *frame))
    for each in movie:
        tifffile.imwrite(path, each, append=True, **options)
    source = open_source(path)
    np.testing.assert_array_equal(whole(source), movie)
    assert source.warnings == ()
    again = pickle.loads(pickle.dumps(source.images[0].pixels))
    np.testing.assert_array_equal(again[tuple(map(slice, movie.shape))], movie)
    np.testing.assert_array_equal(whole(path, series=7), movie[7])


def test_appended_batches_are_joined_and_another_image_is_counted(path, noise, whole):
    movie = noise((13, 20, 30))
    for piece in (movie[:5], movie[5:10], movie[10:12], movie[12], noise((9, 9))):
        tifffile.imwrite(path, piece, append=True)
    source = open_source(path)
    np.testing.assert_array_equal(whole(source), movie)
    [warning] = source.warnings
    assert "1 of the source's 2 series is left out: 1 (9x9)" in warning


def test_pages_that_the_ome_xml_forgets_are_counted_and_can_be_had(path, noise, whole):
    image = noise((10, 20, 30))
    tifffile.imwrite(path, image, ome=True, metadata={"axes": "TYX"})
    redescribe(path, 'SizeT="10"', 'SizeT="6"')
    source = open_source(path)
    np.testing.assert_array_equal(whole(source), image[:6])
    [warning] = source.warnings
    assert "4 of the source's 10 pages" in warning and "--series 1" in warning
    np.testing.assert_array_equal(whole(path, series=1), image[6:])


def test_pages_that_imagej_forgets_are_counted(path, noise):
    tifffile.imwrite(path, noise((10, 20, 30)), imagej=True, metadata={"axes": "TYX"})
    redescribe(path, "=10", "=6")
    assert "4 of the source's 10 pages" in open_source(path).warnings[0]


@pytest.mark.parametrize(
    ("options", "old", "new"),
    [
        ({"ome": True}, 'SizeT="6"', 'SizeT="100"'),
        ({"imagej": True}, "frames=6", "frames=100"),
        ({"imagej": True, "compression": "zlib"}, "frames=6", "frames=100"),
        ({}, "[6,", "[100,"),
        ({"compression": "zlib"}, "[6,", "[100,"),
    ],
)
def test_an_acquisition_that_stopped_early(path, noise, whole, options, old, new):
    image = noise((6, 2, 20, 30), "uint16")
    tifffile.imwrite(path, image, metadata={"axes": "TCYX"}, **options)
    redescribe(path, old, new)
    with pytest.raises(InputError, match=r"a\.tif.*12 of its 200.*--partial.*6 of 100 frames"):
        open_source(path)
    source = open_source(path, PARTIAL)
    np.testing.assert_array_equal(whole(source), image)
    assert source.images[0].dims == tuple("tcyx")
    assert source.warnings == (
        "Took the first 6 of 100 frames, which makes 6 x 2 x 20 x 30: the next is not whole.",
    )


def test_a_frame_that_lacks_a_channel_is_left_out_and_counted(path, noisy, run):
    image = noisy(6, 2, 20, 30)
    tifffile.imwrite(path, image, imagej=True, truncate=True, metadata={"axes": "TCYX"})
    os.truncate(path, path.stat().st_size - 2 * 600 - 100)
    assert "leaves out 1 plane" in open_source(path, PARTIAL).warnings[0]
    np.testing.assert_array_equal(t2ff.open(run(path, partial=True)), t2ff.denoise(image[:4]))


@pytest.mark.parametrize("options", [{"metadata": None}, {}, {"compression": "zlib"}], ids=str)
def test_a_movie_cut_anywhere_gives_only_whole_frames(path, noise, whole, options):
    movie = noise((12, 20, 30))
    with tifffile.TiffWriter(path) as tiff:
        for frame in movie:
            tiff.write(frame, **options)
    size = path.stat().st_size
    for length in range(size - 40, size // 4, -131):
        os.truncate(path, length)
        with pytest.raises(InputError, match="--partial"):
            open_source(path)
        source = open_source(path, PARTIAL)
        taken = whole(source)
        np.testing.assert_array_equal(taken, movie[: len(taken)])
        assert source.warnings and len(taken) >= 12 * length // size - 1


@pytest.mark.parametrize("drawn", [[0, 1, 2], [100, 101], [255], list(range(240, 256))], ids=str)
@pytest.mark.parametrize("hue", [(1, 1, 1), (0, 1, 0)])
def test_colours_drawn_on_a_ramp_are_found(path, noise, drawn, hue):
    table = np.outer(hue, np.arange(256))
    table[:, drawn] = np.resize([[255, 0, 0], [255, 0, 255], [0, 0, 255]], (len(drawn), 3)).T
    image = noise((30, 40)) + 6
    tifffile.imwrite(path, image, colormap=table.astype("u2") * 257)
    valid = open_source(path).images[0].valid
    np.testing.assert_array_equal(valid[:, :], ~np.isin(image, drawn))


def test_an_overlay_is_kept_while_the_picture_is_filtered(path, noisy, run):
    table = np.outer((1, 1, 1), np.arange(256))
    table[:, 1], table[:, 2] = (255, 0, 0), (0, 255, 0)
    image = noisy(40, 50)
    image[20, 5:45], image[5, 5] = 1, 2
    tifffile.imwrite(path, image, colormap=table.astype("u2") * 257)
    clean = t2ff.open(run(path, detect="outliers")).values
    assert (clean[20, 5:45] == 1).all() and clean[5, 5] == 2
    assert (clean == 255).sum() < (image == 255).sum() / 2


def test_a_few_classes_in_a_table_padded_with_greys_are_still_refused(path, noise):
    table = np.outer((1, 1, 1), np.arange(256))
    table[:, 1:4] = np.eye(3) * 255
    tifffile.imwrite(path, noise((30, 40)) % 4, colormap=table.astype("u2") * 257)
    with pytest.raises(InputError, match="classes"):
        open_source(path)


def test_a_billion_channels_are_refused_with_the_limit(path, noise):
    tifffile.imwrite(path, noise((2, 9, 9)), ome=True, metadata={"axes": "CYX"})
    redescribe(path, 'SizeC="2"', 'SizeC="1000000000"')
    with pytest.raises(InputError, match="the limit is"):
        open_source(path, PARTIAL)

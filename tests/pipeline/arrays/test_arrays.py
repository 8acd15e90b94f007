import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, OptionError, T2ffWarning

pytestmark = pytest.mark.filterwarnings("ignore::t2ff_dask.errors.T2ffWarning")


@st.composite
def grids(draw):
    """A shape and an uneven cut of it, slivers included."""
    plane = [draw(st.sampled_from([1, 2, 37, 190, 333, 471])) for _ in range(2)]
    shape = draw(st.sampled_from([plane, [2, *plane], [*plane, 3]]))
    chunks = []
    for length in shape:
        cuts = draw(st.sets(st.integers(1, length), max_size=4))
        chunks.append(tuple(np.diff(sorted({0, length, *cuts})).tolist()))
    return tuple(shape), tuple(chunks)


@pytest.mark.parametrize("detect", ["extremes", "outliers"])
@pytest.mark.parametrize("method", ["paper", "standard", "best"])
@settings(max_examples=8)
@given(
    grid=grids(),
    dtype=st.sampled_from(["uint8", "uint16", ">u2", "float32"]),
    density=st.sampled_from([0.002, 0.2, 0.8, 0.99]),
    max_window=st.sampled_from([5, 41]),
)
def test_chunked_equals_whole(noisy, method, detect, grid, dtype, density, max_window):
    shape, chunks = grid
    image = noisy(shape, dtype, density)
    options = {"method": method, "detect": detect, "max_window": max_window, "return_mask": True}
    lazy = t2ff.denoise(da.from_array(image, chunks), **options)
    clean, mask = t2ff.denoise(image, **options)
    chunked, chunked_mask = dask.compute(*lazy, scheduler="synchronous")
    assert lazy[0].chunks == chunks
    assert clean.dtype == lazy[0].dtype == image.dtype
    np.testing.assert_array_equal(chunked, clean)
    np.testing.assert_array_equal(chunked_mask, mask)
    np.testing.assert_array_equal(clean[~mask], image[~mask])


@pytest.mark.parametrize("chunks", [(1, 420), (16, 16), (299, 419)])
def test_thin_chunks(image, chunks):
    lazy = t2ff.denoise(da.from_array(image, chunks))
    np.testing.assert_array_equal(lazy.compute(), t2ff.denoise(image))


def test_dask_input_is_not_computed(image):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        clean, mask = t2ff.denoise(da.from_array(image, 128), return_mask=True)
    assert (clean.shape, mask.dtype) == (image.shape, bool)


def test_different_options_do_not_share_keys(image):
    lazy = da.from_array(image, 128)
    paper, standard = dask.compute(t2ff.denoise(lazy, method="paper"), t2ff.denoise(lazy))
    assert (paper != standard).any()
    assert t2ff.denoise(lazy).name == t2ff.denoise(lazy).name


def test_a_slice_of_the_result_reads_a_bounded_sample(image):
    read = set()

    def chunk(block_id):
        read.add(block_id)
        return image[:256, :256]

    lazy = da.map_blocks(chunk, chunks=((256,) * 40,) * 2, meta=image[:0, :0])
    t2ff.denoise(lazy)[:10, :10].compute()
    assert len(read) <= 16 + 4


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_pixels_stay_and_are_no_neighbours(image, lazy):
    hidden = np.zeros(image.shape, bool)
    hidden[100:220, 150:] = True
    other = np.where(hidden, 77, image).astype(image.dtype)
    inputs = [np.ma.MaskedArray(pixels, hidden) for pixels in (image, other)]
    inputs = [da.from_array(each, 150, asarray=False) if lazy else each for each in inputs]
    first, second = dask.compute(*map(t2ff.denoise, inputs))
    np.testing.assert_array_equal(first.mask, hidden)
    np.testing.assert_array_equal(first.data[hidden], image[hidden])
    np.testing.assert_array_equal(first.data[~hidden], second.data[~hidden])


def test_the_input_is_not_written_to(image):
    image.flags.writeable = False
    assert (t2ff.denoise(image) != image).any()


def test_a_mask_is_copied_with_the_reason():
    mask = np.zeros((64, 64), np.uint8)
    mask[10:40, 20:50] = 255
    with pytest.warns(T2ffWarning, match="mask"):
        np.testing.assert_array_equal(t2ff.denoise(mask), mask)


def test_bad_input_is_named(image):
    lazy = da.from_array(image, 100)
    with pytest.raises(InputError, match="compute_chunk_sizes"):
        t2ff.denoise(lazy[lazy[:, 0] > 0])
    with pytest.raises(InputError, match="process"):
        t2ff.denoise("in.tif")
    with pytest.raises(OptionError, match="Did you mean method"):
        t2ff.denoise(image, metod="paper")

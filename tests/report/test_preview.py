import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr

import t2ff_dask as t2ff
from t2ff_dask.errors import OptionError
from t2ff_dask.evaluation import add_noise
from t2ff_dask.report._pictures import display_limits, to_screen


def panels(figure):
    return [np.asarray(axes.images[0].get_array()) for axes in figure.axes]


@pytest.mark.parametrize("kind", ["numpy", "dask", "xarray", "file"])
def test_a_region_looks_as_it_does_in_a_full_run(texture, tmp_path, kind):
    noisy = add_noise(texture(2, 300, 340), 0.8)
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy, metadata=metadata)
    rows, columns = slice(130, 170), slice(-50, None)
    source, region = {
        "numpy": (noisy, (1, rows, columns)),
        "dask": (da.from_array(noisy, 100), (-1, rows, columns)),
        "xarray": (xr.DataArray(noisy, dims=("z", "y", "x")), (rows, columns)),
        "file": (tmp_path / "a.ome.tif", {"C": "GFP", "y": rows, "x": columns}),
    }[kind]
    whole = t2ff.denoise(xr.DataArray(noisy, dims=("z" if kind == "xarray" else "c", "y", "x")))
    old, new = noisy[1, rows, columns], whole.values[1, rows, columns]
    expected = [to_screen(pixels, display_limits(new, None), None) for pixels in (old, new)]
    for shown, wanted in zip(
        panels(t2ff.preview(source, region)), [*expected, old != new], strict=True
    ):
        np.testing.assert_array_equal(shown, wanted)


def test_little_of_a_huge_image_is_computed(texture):
    tile, calls = add_noise(texture(500, 500), 0.2), []

    def make():
        calls.append(1)
        return tile

    huge = da.map_blocks(make, chunks=((500,) * 100,) * 2, meta=tile[:0, :0])
    figure = t2ff.preview(huge, method="paper")
    assert len(calls) < 80
    assert panels(figure)[2].mean() == pytest.approx(0.2, abs=0.02)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_rgb_is_shown_in_colour_and_masked_pixels_are_left_alone(texture):
    noisy = add_noise(np.moveaxis(texture(3, 60, 70), 0, -1), 0.2)
    hidden = np.indices(noisy.shape)[0] < 20
    _, after, repaired = panels(t2ff.preview(np.ma.MaskedArray(noisy, hidden)))
    assert (after[..., 0] != after[..., 1]).mean() > 0.9
    assert repaired[20:].any() and not repaired[:20].any()


@pytest.mark.parametrize(
    "region",
    [np.s_[::2, :9], np.s_[6000:, :9], np.s_[3, 4], np.s_[:, :], np.s_[:, :9, :9], {"t": 0}, 7],
)
def test_regions_that_cannot_be_shown_are_refused(region):
    with pytest.raises(OptionError, match="region"):
        t2ff.preview(da.zeros((2, 5000, 5000), dtype="u1"), region)


def test_an_undeclared_fill_value_does_not_set_the_display_range(texture):
    image = texture(64, 64).astype(np.float32)
    image[:20] = np.finfo(np.float32).min
    assert display_limits(image, None) == display_limits(image[20:], None)


def test_an_array_that_was_read_is_previewed_like_its_file(texture, tmp_path):
    colour = add_noise(np.moveaxis(texture(3, 90, 90), 0, -1), 0.2)
    alpha = np.full((90, 90, 1), 255, np.uint8)
    alpha[:45] = 0
    path = tmp_path / "rgba.tif"
    tifffile.imwrite(
        path, np.dstack([colour, alpha]), photometric="rgb", extrasamples=["unassalpha"]
    )
    of_file, of_array = (t2ff.preview(each).axes[2] for each in (path, t2ff.read(path)))
    repaired = of_array.images[0].get_array()
    assert np.array_equal(repaired, of_file.images[0].get_array())
    assert repaired[45:].any() and not repaired[:45].any()

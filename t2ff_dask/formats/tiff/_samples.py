"""What the samples of a TIFF's pixels are: grey, colours, alpha or entries of a palette."""

from dataclasses import replace

import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from t2ff_dask.formats.model import RGB, Channel, Image, Selection, alpha_by_values, alpha_note
from t2ff_dask.formats.tiff._palette import ramp_look, with_palette

_JPEG = (6, 7, 33003, 33005, 33007, 34892)
_NOT_ALPHA = (
    "The fourth channel is marked as alpha, as its writer marks any fourth, but holds data: "
    "it is filtered."
)


def with_samples(
    image: Image, page: tifffile.TiffPage, axes: str, selection: Selection, location: str
) -> tuple[Image, list[Channel], tuple[str, ...]]:
    """The image with its alpha or overlay, the look of each channel, and notes."""
    count = image.pixels.shape[image.dims.index("c")] if "c" in image.dims else 1
    if page.colormap is not None and page.colormap.ndim == 2:
        table = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        if page.photometric == PHOTOMETRIC.PALETTE:
            image, look, notes = with_palette(image, table, location)
            return image, [look] * count, notes
        if count == 1 and page.photometric != PHOTOMETRIC.MINISWHITE:
            return image, [ramp_look(table)], ()  # ImageJ's table for 16 and 32 bits
    alpha, notes = _alpha(image, page, axes, selection)
    channels = [Channel(inverted=page.photometric == PHOTOMETRIC.MINISWHITE)] * count
    if count == page.samplesperpixel:
        is_decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG
        is_rgb = page.photometric == PHOTOMETRIC.RGB or is_decoded_to_rgb
        if is_rgb and count >= 3 and (alpha or not _is_rgba_by_default(page)):
            channels[:3] = RGB
        if alpha:
            channels[alpha[1]] = Channel("alpha")
    return replace(image, alpha=alpha), channels, notes


def _is_rgba_by_default(page: tifffile.TiffPage) -> bool:
    """tifffile writes any four channels as RGBA, and older programs write RGBA without a mark."""
    if page.photometric != PHOTOMETRIC.RGB or page.samplesperpixel != 4:
        return False
    by_tifffile = page.is_shaped or page.software.startswith("tifffile")
    return not page.extrasamples or (by_tifffile and page.extrasamples[0] == EXTRASAMPLE.UNASSALPHA)


def _marked_alpha(page: tifffile.TiffPage) -> int | None:
    extra = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    marked = (index for index, meaning in extra if meaning != EXTRASAMPLE.UNSPECIFIED)
    return 3 if _is_rgba_by_default(page) else next(marked, None)


def _alpha(
    image: Image, page: tifffile.TiffPage, axes: str, selection: Selection
) -> tuple[tuple[int, int] | None, tuple[str, ...]]:
    index, plane = _marked_alpha(page), image.image_axes
    if index is None or "S" not in axes or plane is None or axes.index("S") in plane:
        return None, ()
    alpha = axes.index("S"), index
    if str(index) in map(str, selection.channels) and "C" not in axes:
        return None, ()
    is_picture = image.pixels.dtype == "uint8" and axes.endswith("S")
    if is_picture or not _is_rgba_by_default(page):
        return alpha, (alpha_note(alpha, "the file's tags"),)
    if alpha_by_values(image.pixels, plane, alpha[0]):
        return alpha, (alpha_note(alpha, "its values"),)
    return None, (_NOT_ALPHA,)

"""How an image's axes are laid out in the pages of an OME-TIFF."""

from dataclasses import dataclass

from t2ff_dask.errors import OptionError
from t2ff_dask.formats.model import RGB, Axis, Description, Image
from t2ff_dask.formats.ome._axes import ome_axes

PIXEL_TYPES = {
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)},
    "float32": "float",
    "float64": "double",
}


@dataclass(frozen=True)
class TiffLayout:
    image: Image
    description: Description
    axes: tuple[Axis, ...]
    """The image's axes, in its order, named t, c, z, y, x, and s for the samples of a pixel."""
    order: tuple[int, ...]
    """The image's axes in the file's order."""

    def size(self, name: str) -> int:
        names = [axis.name for axis in self.axes]
        return self.image.pixels.shape[names.index(name)] if name in names else 1

    @property
    def letters(self) -> str:
        return "".join(self.axes[axis].name for axis in self.order)

    @property
    def planes(self) -> int:
        return self.size("t") * self.size("c") * self.size("z")

    @property
    def is_rgb(self) -> bool:
        colors = [channel.color for channel in self.description.channels[:3]]
        unknown = not colors or "c" in self.letters
        return self.size("s") >= 3 and (unknown or colors == [each.color for each in RGB])


def tiff_layout(image: Image, description: Description) -> TiffLayout:
    """Settle the layout, or say why OME-TIFF cannot hold the image."""
    if image.pixels.dtype.name not in PIXEL_TYPES:
        raise OptionError(
            f"OME-TIFF has no pixel type {image.pixels.dtype.name}. Write to a .zarr instead."
        )
    axes = ome_axes(image, description)
    names = [axis.name for axis in axes]
    samples = description.samples
    if not description.channels and names[-3:] == list("yxc") and image.pixels.shape[-1] == 3:
        samples = len(names) - 1
    if samples is not None:
        names[samples] = "s"
    free = [letter for letter in "czt" if letter not in names]
    for axis, name in enumerate(names):
        if name not in (*"tczyx",) and axis != samples:
            if not free:
                raise OptionError(
                    f"OME-TIFF has no place for the axis {name} of ({', '.join(image.dims)}). "
                    "Write to a .zarr instead."
                )
            names[axis] = free.pop(0)
    order = [axis for axis, name in enumerate(names) if name in "tcz"]
    separate = samples is not None and samples < names.index("y")
    order += [names.index(name) for name in ("syx" if separate else "yxs") if name in names]
    named = (Axis(n, a.type, a.unit, a.scale, a.origin) for n, a in zip(names, axes, strict=True))
    return TiffLayout(image, description, tuple(named), tuple(order))

"""Which axes of a variable are y, x and the bands."""

import re

from t2ff_dask.formats.cf._model import Dataset, Variable
from t2ff_dask.support import channel_axis, ends_in_channels

_COUNT = r"(?:n|nr|num|number)?_?(?:of_)?"
_DIM_NAMES = {
    "Y": re.compile(
        rf"(?i){_COUNT}(y|ydim|r?lat|latitude|rows?|n[yj]|(scan_?)?lines?|northing|south_north|"
        r"(down|along)_?track)([\d_].*)?"
    ),
    "X": re.compile(
        rf"(?i){_COUNT}(x|xdim|r?lon|longitude|cols?|columns?|n[xi]|(ground_)?pixels?|samples?|"
        r"easting|west_east|a?cross_?track)([\d_].*)?"
    ),
}
_BAND_NAME = re.compile(
    r"(?i)(.*_|n)?(bands?|chan(nel)?s?|(center|central)?_?wave_?(length|number)s?|wl|lambda|"
    r"spectral)(dim|[\d_].*)?"
)
_WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wavenumber", "wavenumbers", "wvl", "wl")
_SEQUENCE_NAME = re.compile(r"(?i)t|z|(.*_)?time|depth|frames?|lev(el)?s?|theta")
_UNNAMED = re.compile(r"(phony_)?dim_[\d_]+")
_STANDARD_NAMES = {
    "Y": (
        "latitude",
        "grid_latitude",
        "projection_y_coordinate",
        "projection_y_angular_coordinate",
    ),
    "X": (
        "longitude",
        "grid_longitude",
        "projection_x_coordinate",
        "projection_x_angular_coordinate",
    ),
}
_DEGREES = {
    "Y": re.compile(r"(?i)degrees?[_ ]?(north|N)"),
    "X": re.compile(r"(?i)degrees?[_ ]?(east|E)"),
}
_SWATH_NAMES = {"Y": ("lat", "latitude"), "X": ("lon", "longitude")}


def is_unnamed(dim: str) -> bool:
    """Whether a reader made this name up."""
    return bool(_UNNAMED.fullmatch(dim))


def is_degrees(variable: Variable, axis: str) -> bool:
    """Whether this holds latitudes (`axis` "Y") or longitudes ("X")."""
    named = variable.text("standard_name") == _STANDARD_NAMES[axis][0]
    return named or bool(_DEGREES[axis].fullmatch(variable.text("units")))


def _is_along(variable: Variable, axis: str) -> bool:
    """Whether the attributes say that this is a coordinate along "Y" or "X"."""
    named = variable.text("standard_name") in _STANDARD_NAMES[axis]
    return named or variable.text("axis").upper() == axis or is_degrees(variable, axis)


def declared_axes(dataset: Dataset, variable: Variable) -> tuple[int, int] | None:
    """The positions of y and x, told by coordinates, by names or by a swath's latitudes."""
    y, x = (_position(dataset, variable, axis) for axis in "YX")
    if y is not None and x is not None and y != x:
        return y, x
    if (latitude := swath_coordinate(dataset, variable, "Y")) is not None:
        return variable.dims.index(latitude.dims[0]), variable.dims.index(latitude.dims[1])
    return None


def image_axes(dataset: Dataset, variable: Variable) -> tuple[int, int] | None:
    """The declared axes; or else a choice among those that are no bands and no sequence."""
    if declared := declared_axes(dataset, variable):
        return declared
    free = free_axes(dataset, variable)
    if len(free) < 2 or len(free) == len(variable.dims):
        return None
    shape = [variable.values.shape[axis] for axis in free]
    x = len(free) - 1 - (band_axis(dataset, variable) is None and ends_in_channels(shape))
    return free[x - 1], free[x]


def free_axes(dataset: Dataset, variable: Variable) -> list[int]:
    """The axes that may be y or x. With more than two of them, the choice is a guess."""
    spectral = _spectral_axis(dataset, variable)
    return [
        axis
        for axis, dim in enumerate(variable.dims)
        if axis not in (spectral, channel_axis(variable.dims)) and not _SEQUENCE_NAME.fullmatch(dim)
    ]


def band_axis(dataset: Dataset, variable: Variable) -> int | None:
    """The axis that the filter knows for channels by its name, unless it is y or x."""
    axis = channel_axis(variable.dims)
    return None if axis is None or axis in (declared_axes(dataset, variable) or ()) else axis


def _spectral_axis(dataset: Dataset, variable: Variable) -> int | None:
    """The axis named like bands, or the only one as long as a list of wavelengths."""
    if len(shape := variable.values.shape) < 3:
        return None
    named = (axis for axis, dim in enumerate(variable.dims) if _BAND_NAME.fullmatch(dim))
    if (axis := next(named, None)) is not None:
        return axis
    for other in dataset.named(*_WAVELENGTH_NAMES, near=variable.group):
        if len(other.dims) == 1:
            if not is_unnamed(other.dims[0]) and other.dims[0] in variable.dims:
                return variable.dims.index(other.dims[0])
            if shape.count(other.values.shape[0]) == 1:
                return shape.index(other.values.shape[0])
    return None


def _position(dataset: Dataset, variable: Variable, axis: str) -> int | None:
    for position, dim in enumerate(variable.dims):
        coordinate = dataset.coordinate(dim, variable.group)
        if coordinate and _is_along(coordinate, axis):
            return position
    named = [n for n, dim in enumerate(variable.dims) if _DIM_NAMES[axis].fullmatch(dim)]
    # A sample is a column to some, and a colour or a specimen to others.
    return min(named, key=lambda n: "sample" in variable.dims[n].lower(), default=None)


def swath_coordinate(dataset: Dataset, variable: Variable, axis: str) -> Variable | None:
    """The latitude ("Y") or longitude ("X") of each pixel: as listed, or from any group."""
    lengths = dict(zip(variable.dims, variable.values.shape, strict=True))

    def fits(found: Variable) -> bool:
        on_grid = tuple(map(lengths.get, found.dims)) == found.values.shape
        is_named = found.name.lower() in _SWATH_NAMES[axis]
        return on_grid and len(set(found.dims)) == 2 and (is_named or is_degrees(found, axis))

    listed = (dataset.find(name, variable.group) for name in variable.text("coordinates").split())
    if found := next(filter(fits, filter(None, listed)), None):
        return found
    return next(filter(fits, dataset.named(*_SWATH_NAMES[axis], near=variable.group)), None)

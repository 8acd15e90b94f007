"""Which variables of a dataset are pictures, and which of their axes are y and x."""

import re

from t2ff_dask.formats.cf._model import Dataset, Variable

# Attributes whose words name variables that describe others (CF conventions, appendix A).
_REFERENCES = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
)
_CLASS_WORDS = re.compile(
    r"(?i)(^|[^a-z])(.*flags?|.*masks?|qa|qc|dqf|scl|quality|class(es|if.*)?|labels?|lccs|"
    r"land_?cover|segmentation)([^a-z]|$)"
)
_PLACE_WORDS = re.compile(r"(?i)(^|[^a-z])(lat|lon|latitude|longitude)([^a-z]|$)")
_DIM_NAMES = {
    "Y": re.compile(r"(?i)(y|[nr]?lat|latitude|rows?|n[yj]|lines?|northing|south_north)([\d_].*)?"),
    "X": re.compile(
        r"(?i)(x|[nr]?lon|longitude|cols?|columns?|n[xi]|pixels?|easting|west_east)([\d_].*)?"
    ),
}
_STANDARD_NAMES = {
    "Y": ("latitude", "grid_latitude", "projection_y_coordinate"),
    "X": ("longitude", "grid_longitude", "projection_x_coordinate"),
}
_DEGREES = {"Y": re.compile(r"degrees?_?(north|N)"), "X": re.compile(r"degrees?_?(east|E)")}


def is_degrees(variable: Variable, axis: str) -> bool:
    """Whether this holds latitudes (`axis` "Y") or longitudes ("X")."""
    named = variable.text("standard_name") == _STANDARD_NAMES[axis][0]
    return named or bool(_DEGREES[axis].fullmatch(variable.text("units")))


def is_along(variable: Variable, axis: str) -> bool:
    """Whether the attributes say that this is a coordinate along "Y" or "X"."""
    named = variable.text("standard_name") in _STANDARD_NAMES[axis]
    return named or variable.text("axis").upper() == axis or is_degrees(variable, axis)


def image_axes(dataset: Dataset, variable: Variable) -> tuple[int, int] | None:
    """The positions of y and x, told by coordinates, by names or by a swath's latitudes."""
    y, x = (_position(dataset, variable, axis) for axis in "YX")
    if y is not None and x is not None and y != x:
        return y, x
    if (latitude := swath_coordinate(dataset, variable, "Y")) is not None:
        return variable.dims.index(latitude.dims[0]), variable.dims.index(latitude.dims[1])
    return None


def _position(dataset: Dataset, variable: Variable, axis: str) -> int | None:
    for position, dim in enumerate(variable.dims):
        coordinate = dataset.coordinate(dim, variable.group)
        if coordinate and is_along(coordinate, axis):
            return position
    named = (n for n, dim in enumerate(variable.dims) if _DIM_NAMES[axis].fullmatch(dim))
    return next(named, None)


def swath_coordinate(dataset: Dataset, variable: Variable, axis: str) -> Variable | None:
    """The latitude ("Y") or longitude ("X") of each pixel."""
    for name in variable.text("coordinates").split():
        found = dataset.find(name, variable.group)
        on_grid = found and len(set(found.dims) & set(variable.dims)) == len(found.dims) == 2
        if found and on_grid and is_degrees(found, axis):
            return found
    return None


def describing_variables(dataset: Dataset) -> set[str]:
    """The paths of coordinates, bounds and the like."""
    mentions = [
        (group, str(attrs.get("coordinates", ""))) for group, attrs in dataset.groups.items()
    ]
    mentions += [(v.group, v.text(key)) for v in dataset.variables.values() for key in _REFERENCES]
    found = (dataset.find(name, group) for group, names in mentions for name in names.split())
    return {variable.path for variable in found if variable}


def why_never_filtered(variable: Variable, describing: set[str]) -> str | None:
    """The reason that the file itself gives, if any."""
    shape = variable.values.shape
    if variable.path in describing or is_degrees(variable, "Y") or is_degrees(variable, "X"):
        return "coordinates"
    has_flags = any(f"flag_{key}" in variable.attributes for key in ("values", "masks", "meanings"))
    is_bool = variable.values.dtype.kind == "b" or variable.text("dtype") == "bool"
    if has_flags or is_bool or variable.text("standard_name").endswith(("_flag", "binary_mask")):
        return "flags or classes"
    if len(shape) < 2 or 0 in shape or variable.values.dtype.kind not in "iuf":
        return "no image"
    return "times" if " since " in variable.text("units") else None


def why_left_by_default(variable: Variable) -> str | None:
    """The reason that its name suggests, if any. Choosing the variable overrules it."""
    if _PLACE_WORDS.search(variable.name):
        return "named like coordinates"
    in_labels = "labels" in variable.group.split("/")
    return "named like flags or classes" if in_labels or names_classes(variable.name) else None


def names_classes(name: str) -> bool:
    return bool(_CLASS_WORDS.search(name))

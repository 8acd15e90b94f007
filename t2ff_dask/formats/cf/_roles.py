"""Which variables and bands are pictures. Files and xarray objects are judged by these rules."""

import re
from collections.abc import Sequence

from t2ff_dask.formats.cf._axes import declared_axes, image_axes, is_degrees
from t2ff_dask.formats.cf._model import Attributes, Dataset, Variable
from t2ff_dask.support import ends_in_channels

# Attributes whose words name variables that describe others (CF conventions, appendix A).
REFERENCES = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
)
IN_METADATA = "in a group of metadata"
_CLASS_WORDS = re.compile(
    r"(?i)(^|[^a-z])(.*flags?|.*masks?|qa|qc|qf|dqf|scl|quality|class(es|if.*)?|labels?|lccs|"
    r"land_?cover|segmentations?|ground_?truth)([^a-z]|$)|^(?-i:QF)"
)
_CLASS_TITLE = re.compile(r"(?i)\b(flags?|mask|classification|classes)$")
_PLACE_WORDS = re.compile(r"(?i)(^|[^a-z])(lat|lon|latitude|longitude|glt|bnds|bounds)([^a-z]|$)")
_METADATA_GROUP = re.compile(
    r"(?i)(^|/)(.*metadata|(geo)?locations?([ _]fields)?|navigation(_data)?|orbit|attitude)(/|$)"
)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")
_COLOUR_NAMES = ({"red", "green", "blue", "alpha"}, {"r", "g", "b", "a"})
_TABLE_COLUMNS, _WIDE_TABLE_COLUMNS = 8, 32


def why_never_filtered(dataset: Dataset) -> dict[str, str]:
    """By path, the reasons that the file itself gives."""
    mentions = [(group, str(each.get("coordinates", ""))) for group, each in dataset.groups.items()]
    mentions += [(v.group, v.text(key)) for v in dataset.variables.values() for key in REFERENCES]
    found = (dataset.find(name, group) for group, names in mentions for name in names.split())
    describing = {variable.path for variable in found if variable}
    return {
        path: reason
        for path, variable in dataset.variables.items()
        if (reason := "coordinates" if path in describing else _own_reason(variable))
    }


def _own_reason(variable: Variable) -> str | None:
    shape, kind = variable.values.shape, variable.values.dtype.kind
    if is_degrees(variable, "Y") or is_degrees(variable, "X"):
        return "coordinates"
    if kind == "b" or holds_flags(variable.attributes):
        return "flags or classes"
    if len(shape) < 2 or 0 in shape or kind not in "iuf":
        return "complex" if kind == "c" else "no image"
    return "times" if " since " in variable.text("units") else None


def holds_flags(attributes: Attributes) -> bool:
    return (
        any(f"flag_{key}" in attributes for key in ("values", "masks", "meanings"))
        or str(attributes.get("dtype")) == "bool"
        or str(attributes.get("standard_name")).endswith(("_flag", "binary_mask"))
    )


def reasons_to_copy(dataset: Dataset, axes: Sequence[str] = ()) -> dict[str, str]:
    """By path, why a variable is not filtered unless it is chosen. `axes` name the image grid."""
    reasons = why_never_filtered(dataset)
    others = {path: v for path, v in dataset.variables.items() if path not in reasons}
    wanted = {name.lower() for name in axes}
    gridded = {
        path
        for path, v in others.items()
        if (wanted <= set(map(str.lower, v.dims)) if axes else declared_axes(dataset, v))
    }
    gridded_groups = {others[path].group for path in gridded}
    for path, variable in others.items():
        if reason := _suggested_reason(dataset, variable):
            reasons[path] = reason
        elif path in gridded:
            continue
        elif axes or variable.group in gridded_groups or _is_series(variable):
            reasons[path] = "not on the image grid"
        elif len(others) > 1 and _is_table(dataset, variable):
            reasons[path] = "a table"
    remaining = [variable for path, variable in others.items() if path not in reasons]
    described = [v.path for v in remaining if _METADATA_GROUP.search(v.group)]
    return reasons | dict.fromkeys(described, IN_METADATA)


def _suggested_reason(dataset: Dataset, variable: Variable) -> str | None:
    if _PLACE_WORDS.search(_WORD_START.sub("_", variable.name)):
        return "named like coordinates"
    is_titled = variable.values.dtype.kind != "f" and _CLASS_TITLE.search(
        variable.text("long_name")
    )
    if is_titled or "labels" in variable.group.split("/") or names_classes(variable.name):
        return "named like flags or classes"
    if variable.name.lower() in ("alpha", "a"):
        beside = [v.name for v in dataset.variables.values() if v.group == variable.group]
        return None if alpha_among(beside) is None else "alpha"
    return None


def _is_series(variable: Variable) -> bool:
    return len(variable.dims) == 2 and bool({"time", "t"} & set(map(str.lower, variable.dims)))


def _is_table(dataset: Dataset, variable: Variable) -> bool:
    """Rows of a few numbers each, such as the positions along an orbit."""
    shape = variable.values.shape
    x = len(shape) - 1 - ends_in_channels(shape)
    short, long = sorted(shape[axis] for axis in image_axes(dataset, variable) or (x - 1, x))
    return short <= _TABLE_COLUMNS or short <= min(_WIDE_TABLE_COLUMNS, long // 16)


def names_classes(name: str) -> bool:
    return any(_CLASS_WORDS.search(each) for each in (name, _WORD_START.sub("_", name)))


def alpha_among(names: Sequence[str]) -> int | None:
    """Alpha is an angle in radar images, so the name counts only beside red, green and blue."""
    lowered = [name.lower() for name in names]
    if _COLOUR_NAMES[0] <= set(lowered):
        return lowered.index("alpha")
    return lowered.index("a") if _COLOUR_NAMES[1] == set(lowered) else None

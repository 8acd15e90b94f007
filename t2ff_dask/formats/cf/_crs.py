"""The CRS that a variable declares, in any of the usual ways, and the units of its x and y."""

import contextlib
import math
import re
from collections.abc import Iterator

from t2ff_dask.formats.cf._model import Attributes, Dataset, Variable, numbers

# In order of preference. The "proj:" keys are those of STAC and GeoZarr.
_WKT_KEYS = ("crs_wkt", "spatial_ref", "proj:wkt2")
_OTHER_KEYS = (
    *("proj:projjson", "proj:code", "proj:epsg", "crs", "esri_pe_string", "epsg_code", "epsg"),
    *("proj4", "proj4text", "proj4_params", "proj4_string", "proj4string", "pyproj_srs"),
)
_UNIT = re.compile(r"([\d.]+(?:e[+-]?\d+)?)? ?\*? ?([^\d.].*?)s?")
_METRES = {"m": 1.0, "meter": 1.0, "km": 1e3, "kilometer": 1e3, "cm": 0.01, "centimeter": 0.01}
_METRES |= dict.fromkeys(["ft", "foot", "feet", "international_foot"], 0.3048)
_METRES |= dict.fromkeys(["us_survey_foot", "us_survey_feet", "foot_u", "us-ft"], 1200 / 3937)
_RADIANS = {"rad": 1.0, "radian": 1.0, "mrad": 1e-3, "milliradian": 1e-3}
_RADIANS |= dict.fromkeys(["urad", "µrad", "microrad", "microradian"], 1e-6)
_RADIANS |= dict.fromkeys(["degree", "deg"], math.pi / 180)


def grid_mapping(dataset: Dataset, variable: Variable) -> Attributes:
    name = variable.text("grid_mapping").partition(":")[0].strip() or "spatial_ref"
    mapping = dataset.find(name, variable.group)
    return mapping.attributes if mapping else {}


def scopes(dataset: Dataset, variable: Variable) -> Iterator[Attributes]:
    """The attributes that speak for a variable, the closest first."""
    yield grid_mapping(dataset, variable)
    yield variable.attributes
    parts = variable.group.split("/") if variable.group else []
    for depth in range(len(parts), -1, -1):
        yield dataset.groups.get("/".join(parts[:depth]), {})


def declares_crs(dataset: Dataset, variable: Variable) -> bool:
    keys = {"_CRS", *_WKT_KEYS, *_OTHER_KEYS}
    return bool(grid_mapping(dataset, variable)) or any(
        keys & each.keys() for each in scopes(dataset, variable)
    )


def crs_wkt(dataset: Dataset, variable: Variable) -> str:
    """The declared CRS. Spelling out one that is not WKT yet needs pyproj."""
    mapping, own = grid_mapping(dataset, variable), variable.attributes.get("_CRS")
    for scope in scopes(dataset, variable):
        given = [scope.get(key) for key in _WKT_KEYS]
        given.append(own.get("wkt") if isinstance(own, dict) and scope is not mapping else None)
        if wkt := next((each for each in given if each and isinstance(each, str)), None):
            return wkt
        spelled = [_cf_parameters(mapping)] if mapping and scope is mapping else []
        for each in [*spelled, *(scope[key] for key in _OTHER_KEYS if scope.get(key))]:
            with contextlib.suppress(ImportError, RuntimeError, KeyError, ValueError, TypeError):
                from pyproj import CRS

                return (CRS.from_cf(spelled[0]) if each in spelled else CRS(each)).to_wkt()
    return ""


def _cf_parameters(mapping: Attributes) -> dict[str, object]:
    is_rotated = "grid_north_pole_latitude" in mapping  # some files give no name, and GDAL copes
    return {"grid_mapping_name": "rotated_latitude_longitude" if is_rotated else None, **mapping}


def has_doubtful_origin(mapping: Attributes, x: Variable) -> bool:
    """CF gives a false origin in the units of x and y. GDAL and pyproj take it for metres."""
    origin = numbers(mapping.get("false_easting")) + numbers(mapping.get("false_northing"))
    is_spelled = any(mapping.get(key) for key in _WKT_KEYS)
    return any(origin) and not is_spelled and _size(x.text("units"), _METRES) not in (None, 1)


def _size(units: str, known: dict[str, float]) -> float | None:
    found = _UNIT.fullmatch(units.strip().lower().replace("metre", "meter"))
    name = re.sub(r"^degrees?_.*", "degree", found[2].replace(" ", "_")) if found else ""
    return math.prod(numbers(found[1] or "1")) * known[name] if found and name in known else None


def unit_factor(coordinate: Variable, wkt: str) -> float | None:
    """How many units of the CRS make one of `coordinate`. None if the two do not go together."""
    units = coordinate.text("units")
    if not wkt or units in ("", "1", "unknown"):
        return 1.0
    try:
        from pyproj import CRS

        crs = CRS(wkt)
    except (ImportError, RuntimeError):
        return 1.0 if _size(units, _METRES) == 1 or units.startswith("degree") else None
    size = _size(units, _RADIANS if crs.is_geographic else _METRES)
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    if size is None and operation and (angle := _size(units, _RADIANS)):
        # A geostationary projection's metres are scan angles times the satellite's height.
        heights = (p for p in operation.params if p.name.lower() == "satellite height")
        size = next((angle * float(p.value) * p.unit_conversion_factor for p in heights), None)
    if size is None:
        return None
    factor = size / crs.axis_info[0].unit_conversion_factor
    return 1.0 if math.isclose(factor, 1, rel_tol=1e-9) else factor


def in_units_of(wkt: str, coordinate: Variable) -> str:
    """The same CRS, measured in the coordinate's units; nothing if it cannot be."""
    if (factor := unit_factor(coordinate, wkt)) in (1, None):
        return wkt if factor else ""
    from pyproj import CRS

    crs = CRS(wkt).to_2d()
    document = crs.to_json_dict()
    inner = document.get("source_crs", document)
    inner.pop("id", None)
    for axis in inner["coordinate_system"]["axis"]:
        axis["unit"] = {
            "type": "AngularUnit" if crs.is_geographic else "LinearUnit",
            "name": coordinate.text("units"),
            "conversion_factor": crs.axis_info[0].unit_conversion_factor * (factor or 1),
        }
    return CRS.from_json_dict(document).to_wkt()

"""HDF-EOS5, which names its axes and places its grids in a block of text. GDAL reads the place."""

import re
import warnings
from dataclasses import replace

from t2ff_dask.formats import cf
from t2ff_dask.formats.cf import Dataset, Variable
from t2ff_dask.formats.storage import is_url

_STRUCTURE = "HDFEOS INFORMATION/StructMetadata."
_ENTRY = re.compile(r'(?:Grid|Swath|Za)Name="([^"]*)"|FieldName="([^"]*)"[^(]*?\sDimList=\((.*?)\)')
_UNPLACED = (
    "The place of the HDF-EOS grid could not be read (that takes a local file and the geo extra), "
    "so GDAL finds none in the output. StructMetadata is kept in a Zarr output."
)


def with_grids(dataset: Dataset, location: str) -> tuple[Dataset, dict[str, str]]:
    """The dataset, and by path a warning for each field of a grid that has no place."""
    parts = [each for path, each in dataset.variables.items() if path.startswith(_STRUCTURE)]
    listed = _listed_dims("".join(str(cf.json_safe(part.read())) for part in parts))
    variables, unplaced = dict(dataset.variables), {}
    places: dict[str, dict[str, object]] = {}
    for path, variable in dataset.variables.items() if parts else ():
        _, kind, owner, *_ = [*path.split("/"), "", ""]
        dims = listed.get((owner, variable.name), ())
        if len(set(dims)) == len(variable.dims) > 0:
            variables[path] = variable = replace(variable, dims=dims)
        if kind == "GRIDS" and len(variable.dims) > 1:
            if {"XDim", "YDim"} <= set(variable.dims):
                places[owner] = places.get(owner) or _place(location, variable)
            if place := places.get(owner) if "XDim" in variable.dims else None:
                variables[path] = replace(variable, attributes={**variable.attributes, **place})
            else:
                unplaced[path] = _UNPLACED
    return replace(dataset, variables=variables), unplaced


def _listed_dims(structure: str) -> dict[tuple[str, str], tuple[str, ...]]:
    """By the names of a grid or swath and of its field."""
    listed, owner = {}, ""
    for name, field, dims in _ENTRY.findall(structure):
        owner = name or owner
        listed[owner, field] = tuple(re.findall(r'"([^"/]*)"', dims))
    return listed


def _place(location: str, field: Variable) -> dict[str, object]:
    try:
        import rasterio
    except ImportError:
        return {}
    if is_url(location):
        return {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(f'HDF5:"{location}"://{field.path.replace(" ", "_")}') as opened:
                crs, transform, shape = opened.crs, opened.transform, opened.shape
    except rasterio.errors.RasterioError:
        return {}
    lengths = dict(zip(field.dims, field.values.shape, strict=True))
    if not crs or transform.is_identity or shape != (lengths["YDim"], lengths["XDim"]):
        return {}
    return {"proj:wkt2": crs.to_wkt(version="WKT2_2019"), "proj:transform": list(transform)[:6]}

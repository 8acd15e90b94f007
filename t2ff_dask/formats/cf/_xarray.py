"""Between a `Dataset` and the objects of xarray."""

import dask.array as da
import numpy as np
import xarray as xr

from t2ff_dask.formats.arrays import lazy_array
from t2ff_dask.formats.cf._axes import swath_coordinate
from t2ff_dask.formats.cf._image import measured_dtype, missing_values
from t2ff_dask.formats.cf._model import VALID_MASK, Dataset, Variable, held, safe_attributes
from t2ff_dask.formats.cf._roles import REFERENCES


def data_array(dataset: Dataset, name: str, data: da.Array) -> xr.DataArray:
    """`data`, the values of a variable as `measured_values` gives them, with its labels."""
    variable = dataset.variables[name]
    mapping = variable.text("grid_mapping").partition(":")[0].strip()
    names = [*variable.dims, *variable.text("coordinates").split(), mapping or "spatial_ref"]
    found = [dataset.find(each, variable.group) for each in names]
    found += [swath_coordinate(dataset, variable, axis) for axis in "YX"]
    lengths = dict(zip(variable.dims, data.shape, strict=True))
    coordinates = {
        each.name: (each.dims, _values(each), _attributes(each))
        for each in found
        if each and each is not variable and tuple(map(lengths.get, each.dims)) == each.values.shape
    }
    decoded = xr.decode_cf(xr.Dataset(coords=coordinates), decode_times=False).coords
    attributes = dict(variable.attributes)
    for stale in ("coordinates", "_Unsigned", VALID_MASK):
        attributes.pop(stale, None)
    if variable.fill_value is not None:
        attributes["_FillValue"] = measured_dtype(variable).type(missing_values(variable)[0])
    return xr.DataArray(data, decoded, variable.dims, variable.name, attributes)


def _values(variable: Variable) -> np.ndarray | da.Array:
    if len(variable.dims) > 1:
        return lazy_array(variable.values, "auto")
    values = variable.read()
    return values.astype(object) if values.dtype.kind == "T" else values


def _attributes(variable: Variable) -> dict[str, object]:
    fill = {} if variable.fill_value is None else {"_FillValue": variable.fill_value}
    return {**variable.attributes, **fill}


def from_xarray(labelled: xr.Dataset) -> Dataset:
    """The variables, decoded or not, so that they can be judged as those of a file are."""
    variables = {}
    for name, each in labelled.variables.items():
        moved = {key: each.encoding[key] for key in REFERENCES if key in each.encoding}
        attributes = safe_attributes(moved | each.attrs)
        values, dims = _XarrayValues(each), tuple(map(str, each.dims))
        fill_value = held(attributes.pop("_FillValue", None), values.dtype)
        variables[str(name)] = Variable(str(name), dims, values, attributes, fill_value)
    return Dataset(variables, {"": {"coordinates": " ".join(map(str, labelled.coords))}})


class _XarrayValues:
    def __init__(self, variable: xr.Variable) -> None:
        self._variable, self.shape, self.chunks = variable, variable.shape, variable.shape
        self.dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return self._variable[key].to_numpy()

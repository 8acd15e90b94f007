"""Open an exported GeoTIFF as the variable that it was made from."""

import json

import numpy as np
import xarray as xr

from t2ff_dask.formats.arrays import lazy_array
from t2ff_dask.formats.cf import IMAGE, LAYOUT_TAG, dataset_of, raster_of
from t2ff_dask.formats.geo._geotiff import chosen_image
from t2ff_dask.formats.geo._pixels import GeoPixels
from t2ff_dask.formats.model import Selection
from t2ff_dask.formats.storage import StorageOptions


def open_geotiff(location: str, storage_options: StorageOptions) -> xr.DataArray:
    file, _ = chosen_image([location], Selection(), storage_options)
    with file.opened() as opened:
        pixels = GeoPixels(file, opened)
        dataset = dataset_of(raster_of(opened), pixels, None)
        layout = json.loads(opened.tags().get(LAYOUT_TAG, "{}"))
    image = dataset.variables[IMAGE]
    dims, shape = layout.get("dims", image.dims), layout.get("shape", pixels.shape)
    order = layout.get("order", list(range(len(shape))))
    data = lazy_array(pixels, "16MiB").reshape([shape[axis] for axis in order])
    data = data.transpose(np.argsort(order).tolist())
    renamed = {"y": dims[order[-2]], "x": dims[order[-1]]}
    coordinates = {
        renamed.get(path, path): (
            [renamed.get(dim, dim) for dim in variable.dims],
            variable.read(),
            variable.attributes,
        )
        for path, variable in dataset.variables.items()
        if path != IMAGE and (path != "band" or tuple(dims) == image.dims)
    }
    attributes = {name: value for name, value in image.attributes.items() if name != "coordinates"}
    if image.fill_value is not None:
        attributes["_FillValue"] = pixels.dtype.type(image.fill_value)
    return xr.DataArray(data, coordinates, dims, layout.get("name", IMAGE), attributes)

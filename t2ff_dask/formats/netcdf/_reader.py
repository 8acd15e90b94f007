"""The three classic netCDF formats, netCDF-4, and any other HDF5 file."""

import functools
from dataclasses import replace

from t2ff_dask.formats import cf
from t2ff_dask.formats.model import Extras, Selection, Source, named_axis
from t2ff_dask.formats.storage import StorageOptions, fingerprint, leading_bytes

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF"


def claims(location: str, storage_options: StorageOptions) -> bool:
    return leading_bytes(location, 4, storage_options) in (*_CLASSIC, _HDF5)


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    from t2ff_dask.formats.netcdf import _classic, _eos, _hdf5, _labels

    if leading_bytes(location, 4, storage_options) in _CLASSIC:
        dataset = _classic.read_dataset(location, storage_options)
        return cf.source_of(dataset, location, "netCDF classic", selection, storage_options)
    file = _hdf5.read_file(location, storage_options)
    dataset, unplaced = _eos.with_grids(file.dataset, location)
    dataset, guessed = _labels.with_named_axes(dataset)
    kind = "netCDF-4" if file.is_netcdf else "HDF5"
    source = cf.source_of(dataset, location, kind, selection, storage_options, file.left_out)
    about = {**guessed, **unplaced}
    warnings = dict.fromkeys(about[image.name] for image in source.images if image.name in about)
    source = replace(source, warnings=(*source.warnings, *warnings))
    if file.members:
        stamp = fingerprint([location, *file.members])
        source = replace(
            source, fingerprint=stamp, former_fingerprint=source.fingerprint, parts=(*file.members,)
        )
    variables = [dataset.variables[image.name] for image in source.images]
    if file.is_netcdf or not all(_labels.is_microscopy(dataset, each) for each in variables):
        return source
    if len(variables) == 1:
        return _as_microscopy(source)
    note = "The output keeps the file's groups. One image alone, by --variable, gives OME-Zarr."
    return replace(source, notes=(*source.notes, note))


def _as_microscopy(source: Source) -> Source:
    """The one image as OME-Zarr, with the rest of the file in a group beside it."""
    dataset: cf.Dataset = source.metadata
    [image] = source.images
    variable = dataset.variables[image.name]
    description = cf.description_of(dataset, variable)
    dims = tuple(dim[0] for dim in image.dims)  # without what told it from another image's axis
    axes = tuple(
        replace(axis, name=dim, type=named_axis(dim).type)
        for dim, axis in zip(dims, description.axes, strict=True)
    )
    own = {image.name, *(f"{variable.group}/{dim}".lstrip("/") for dim in image.dims)}
    others = [path for path in dataset.variables if path not in own]
    write = functools.partial(cf.copy_beside, dataset, image.name)
    has_more = others or any(dataset.groups.values())
    notes = [f"A Zarr output has the rest of the file in {cf.OTHERS_GROUP}/."] if others else []
    return replace(
        source,
        family="microscopy",
        images=(replace(image, dims=dims),),
        metadata=(replace(description, axes=axes),),
        notes=(*source.notes, *notes),
        extras=Extras(tuple(others), write) if has_more else None,
    )

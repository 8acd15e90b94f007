"""Write OME-Zarr: the metadata, and empty arrays for the pipeline to fill."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from t2ff_dask.formats.arrays import Tree, join
from t2ff_dask.formats.model import Description, Image, Level, OutputOptions, Source, Target
from t2ff_dask.formats.ome._attributes import axes_json, placement
from t2ff_dask.formats.ome._axes import ome_axes, zarr_order
from t2ff_dask.formats.ome._copy import copy_rest, refresh_index, write_group
from t2ff_dask.formats.ome._omero import omero_json
from t2ff_dask.formats.ome._pyramid import Step, datasets_json, following, halving
from t2ff_dask.formats.ome._schema import (
    Dataset,
    Multiscale,
)
from t2ff_dask.formats.ome._zarr import StoredDescription
from t2ff_dask.formats.output import OutputGroup, create_array
from t2ff_dask.formats.plain import MASK_MEANING, MASK_PATH, ORIGINAL_PATH
from t2ff_dask.formats.storage import StorageOptions
from t2ff_dask.support import default_image_axes

SOURCE_AXES = "source_axes"
"""Array attribute: the source's axis that each axis holds, where the order had to change."""
_METHOD = {"description": "Box means of the level before."}


@dataclass(frozen=True)
class _Plan:
    """How one image is stored."""

    image: Image
    group: str
    order: tuple[int, ...]
    steps: Sequence[Step]
    multiscale: Multiscale
    attributes: Mapping[str, object]


def fits(source: Source) -> bool:
    """Whether OME-Zarr can hold the source's axes."""
    first = source.metadata[0]
    is_stored = isinstance(first, StoredDescription)
    return is_stored or zarr_order(ome_axes(source.images[0], first)) is not None


def check(source: Source, dest: str, output: OutputOptions) -> None:
    """Whatever `fits` can be written."""


def create(
    source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions
) -> list[Target]:
    if isinstance(source.metadata[0], StoredDescription):
        return _create_like(source, dest, output, storage_options)
    [image], [description] = source.images, source.metadata
    plan = _new_plan(image, description)
    names = [axis["name"] for axis in plan.multiscale["axes"]]
    omero = omero_json(image, description, plan.order[names.index("c")] if "c" in names else None)
    root = OutputGroup.created(dest, storage_options, output.format_or(3))
    write_group(root, "", {"multiscales": [plan.multiscale], "omero": omero}, {})
    if description.original:
        write_group(root, ORIGINAL_PATH, {}, description.original)
    target = _create_arrays(root, plan, output, MASK_PATH)
    root.consolidate()
    return [target]


def _new_plan(image: Image, description: Description) -> _Plan:
    unordered = ome_axes(image, description)
    order = zarr_order(unordered) or ()
    axes = [unordered[axis] for axis in order]
    first = Step("0", tuple(image.pixels.shape[axis] for axis in order), (1,) * len(order))
    steps = halving(first, (len(order) - 2, len(order) - 1), description.levels)
    datasets = datasets_json(steps, [a.scale for a in axes], [a.origin for a in axes])
    multiscale = _with_levels(
        {"name": image.name, "axes": axes_json(axes), "datasets": []}, datasets
    )
    nodata = {} if image.nodata is None else {"nodata": image.nodata}
    return _Plan(image, "", order, steps, multiscale, {**description.attributes, **nodata})


def _with_levels(multiscale: Multiscale, datasets: list[Dataset]) -> Multiscale:
    return multiscale | {"datasets": datasets, "type": "mean", "metadata": _METHOD}


def _create_like(
    source: Source, dest: str, output: OutputOptions, storage_options: StorageOptions
) -> list[Target]:
    """Repeat the layout of an OME-Zarr source."""
    hierarchy = source.metadata[0].hierarchy
    tree = Tree(source.location, source.storage_options)
    root = OutputGroup.created(dest, storage_options, output.format_or(hierarchy.zarr_format))
    plans = list(map(_kept_plan, source.images, source.metadata))
    groups = dict(hierarchy.groups)
    rewritten: set[str] = set()
    for plan in plans:
        own = {step.path for step in plan.steps}
        # A second multiscale over the same arrays would describe levels that no longer exist.
        others = groups[plan.group]["multiscales"][1:]
        apart = [m for m in others if not own & {dataset["path"] for dataset in m["datasets"]}]
        groups[plan.group] = groups[plan.group] | {"multiscales": [plan.multiscale, *apart]}
        rewritten |= {join(plan.group, path) for path in own}
    copy_rest(tree, hierarchy.root, root, groups, rewritten)
    targets = [
        _create_arrays(root, plan, output, _free_name(tree, join(hierarchy.root, plan.group)))
        for plan in plans
    ]
    if not hierarchy.root:
        refresh_index(tree, root, Tree(dest, storage_options))
    return targets


def _kept_plan(image: Image, description: StoredDescription) -> _Plan:
    ndim, old = len(image.dims), description.multiscale
    plane = image.image_axes or default_image_axes(image.pixels.shape)
    steps = following(old, description.shapes, plane)
    if len(steps) == 1 and not description.keeps_levels:
        steps = halving(steps[0], plane)
    datasets = datasets_json(steps, *placement(old["datasets"][0], ndim))
    multiscale = _with_levels(old, datasets)
    attributes = {k: v for k, v in description.attributes.items() if k != SOURCE_AXES}
    return _Plan(image, description.group, tuple(range(ndim)), steps, multiscale, attributes)


def _free_name(tree: Tree, group: str) -> str:
    """A name for the mask that leaves the mask of an earlier run in place."""
    name, number = MASK_PATH, 1
    while tree.attributes(join(group, name)) is not None or tree.is_array(join(group, name)):
        number += 1
        name = f"{MASK_PATH}_{number}"
    return name


def _create_arrays(root: OutputGroup, plan: _Plan, output: OutputOptions, mask: str) -> Target:
    image, axes = plan.image, plan.multiscale["axes"]
    plane = image.image_axes or default_image_axes(image.pixels.shape)
    types = [axis.get("type") for axis in axes]
    create = partial(
        create_array,
        root,
        dims=[axis["name"] for axis in axes],
        image_axes=[plan.order.index(axis) for axis in plane],
        channel_axis=types.index("channel") if "channel" in types else None,
        output=output,
    )
    reordered = {SOURCE_AXES: list(plan.order)} if list(plan.order) != sorted(plan.order) else {}
    attributes = {k: v for k, v in plan.attributes.items() if k != "_ARRAY_DIMENSIONS"} | reordered
    paths = [join(plan.group, step.path) for step in plan.steps]
    dtype = image.pixels.dtype
    for path, step in zip(paths, plan.steps, strict=True):
        create(path, shape=step.shape, dtype=dtype, attributes=attributes)
    levels = tuple(Level(p, s.factors) for p, s in zip(paths[1:], plan.steps[1:], strict=True))
    if not output.save_mask:
        return Target(paths[0], plan.order, levels)
    # An image of its own, not a label image: that would need every level of the pyramid.
    dataset = plan.multiscale["datasets"][0] | {"path": "0"}
    multiscale: Multiscale = {"name": mask, "axes": axes, "datasets": [dataset]}
    if shared := plan.multiscale.get("coordinateTransformations"):
        multiscale["coordinateTransformations"] = shared
    write_group(root, join(plan.group, mask), {"multiscales": [multiscale]}, {})
    mask_path, attributes = join(plan.group, mask, "0"), {"long_name": MASK_MEANING, **reordered}
    create(mask_path, shape=plan.steps[0].shape, dtype="u1", attributes=attributes)
    return Target(paths[0], plan.order, levels, mask_path)

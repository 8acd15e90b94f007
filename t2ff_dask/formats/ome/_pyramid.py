"""Choose the levels of a pyramid, and say where their pixels lie."""

from collections.abc import Sequence
from dataclasses import dataclass

from t2ff_dask.formats.ome._attributes import placement
from t2ff_dask.formats.ome._schema import Dataset, Multiscale, Transformation

_TOP_SIDE = 256
# Below a group of their own: xarray cannot open a group whose arrays share names but not sizes.
_LOWER_PATH = "pyramid/{}"


@dataclass(frozen=True)
class Step:
    """One level, and the box of the level before it that each of its pixels averages."""

    path: str
    shape: tuple[int, ...]
    factors: tuple[int, ...]


def halving(first: Step, plane: Sequence[int], at_least: int = 1) -> list[Step]:
    """`first` and its halvings along the axes `plane`, until one fits a thumbnail."""
    steps = [first]
    while (side := max(steps[-1].shape[a] for a in plane)) > _TOP_SIDE or (
        side > 1 and len(steps) < at_least
    ):
        steps.append(_halved(steps[-1], plane, _LOWER_PATH.format(len(steps))))
    return steps


def following(
    multiscale: Multiscale, shapes: Sequence[tuple[int, ...] | None], plane: Sequence[int]
) -> list[Step]:
    """The source's own levels. One that is no whole-number reduction becomes a halving."""
    datasets, shape = multiscale["datasets"], shapes[0] or ()
    scales = [placement(dataset, len(shape))[0] for dataset in datasets]
    steps = [Step(datasets[0]["path"], shape, (1,) * len(shape))]
    for level in range(1, len(datasets)):
        path, wanted = datasets[level]["path"], shapes[level] or ()
        hints = [new / (old or 1) for old, new in zip(*scales[level - 1 : level + 1], strict=True)]
        factors = tuple(map(_factor, steps[-1].shape, wanted, hints))
        fits = len(wanted) == len(shape) and all(factors)
        steps.append(Step(path, wanted, factors) if fits else _halved(steps[-1], plane, path))
    return steps


def datasets_json(
    steps: Sequence[Step], scale: Sequence[float], origin: Sequence[float]
) -> list[Dataset]:
    """OME-Zarr places pixel centres, so a mean of boxes starts half a box further in."""
    datasets: list[Dataset] = []
    sizes = list(scale)
    for step in steps:
        sizes = [size * factor for size, factor in zip(sizes, step.factors, strict=True)]
        shift = [at + (new - old) / 2 for at, new, old in zip(origin, sizes, scale, strict=True)]
        transformations: list[Transformation] = [{"type": "scale", "scale": sizes}]
        if len(steps) > 1 or any(shift):
            transformations.append({"type": "translation", "translation": shift})
        datasets.append({"path": step.path, "coordinateTransformations": transformations})
    return datasets


def _halved(step: Step, plane: Sequence[int], path: str) -> Step:
    factors = tuple(2 if a in plane and n > 1 else 1 for a, n in enumerate(step.shape))
    return Step(path, tuple(-(-n // f) for n, f in zip(step.shape, factors, strict=True)), factors)


def _factor(before: int, after: int, hint: float) -> int:
    """The whole number that divides `before` into `after`, rounding either way; else 0."""
    for factor in (round(hint), round(before / max(after, 1))):
        if factor > 0 and after > 0 and after in (before // factor, -(-before // factor)):
            return factor
    return 0

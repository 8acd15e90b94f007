"""Where the pixels of a variable lie: on a regular grid, or at control points."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from t2ff_dask.errors import OptionError
from t2ff_dask.formats.cf._axes import declared_axes, is_degrees, swath_coordinate
from t2ff_dask.formats.cf._crs import (
    crs_wkt,
    declares_crs,
    grid_mapping,
    has_doubtful_origin,
    scopes,
    unit_factor,
)
from t2ff_dask.formats.cf._gdal import GRID_MAPPING, grid_variables
from t2ff_dask.formats.cf._image import missing_values
from t2ff_dask.formats.cf._model import Dataset, Point, Raster, Variable, numbers

_POINTS_A_SIDE = 16
_UNEVENNESS = 0.01  # of a pixel
_AFFINE_KEYS = ("spatial:transform", "proj:transform", "transform")


def is_georeferenced(dataset: Dataset, variable: Variable) -> bool:
    if dataset.raster or declares_crs(dataset, variable) or is_geographic(dataset, variable):
        return True
    coordinates = filter(None, (dataset.coordinate(dim, variable.group) for dim in variable.dims))
    return any(each.text("standard_name").startswith("projection_") for each in coordinates)


def is_geographic(dataset: Dataset, variable: Variable) -> bool:
    coordinates = filter(None, (dataset.coordinate(dim, variable.group) for dim in variable.dims))
    return bool(swath_coordinate(dataset, variable, "Y")) or any(
        is_degrees(each, "Y") or each.name in ("lat", "latitude") for each in coordinates
    )


def grid_of(
    dataset: Dataset, variable: Variable, axes: tuple[int, int] | None
) -> tuple[Variable, Variable] | None:
    """The coordinates along y and x, if both have numbers for each pixel."""
    found = [
        each
        for axis in axes or ()
        if (each := dataset.coordinate(variable.dims[axis], variable.group))
        and each.values.dtype.kind in "iuf"
        and each.values.shape == (variable.values.shape[axis],)
    ]
    return (found[0], found[1]) if len(found) == 2 else None


def place_of(dataset: Dataset, variable: Variable, axes: tuple[int, int]) -> Raster:
    """The CRS with a transform or control points. Raises for a grid that is uneven."""
    grid, declared = grid_of(dataset, variable, axes), _declared_transform(dataset, variable)
    crs, transform = crs_wkt(dataset, variable), declared or None
    has_swath = swath_coordinate(dataset, variable, "Y") is not None
    in_degrees = bool(grid and (is_degrees(grid[0], "Y") or grid[0].name in ("lat", "latitude")))
    # Coordinates come first: cropping a dataset leaves its `GeoTransform` as it was.
    if (
        grid
        and (crs or in_degrees or not has_swath)
        and not (declared and (declared[2] or declared[4]))
    ):
        y, x = (unit_factor(each, crs) for each in grid)
        left, width = _edge_and_step(grid[1], x or 1, declared[:2])
        top, height = _edge_and_step(grid[0], y or 1, declared[3::2])
        crs, transform = crs if x and y else "", (left, width, 0.0, top, 0.0, height)
    gcps = _declared_points(dataset, variable)
    # Latitudes of a swath say more than x and y that no CRS explains.
    is_placed = gcps or (transform and (crs or in_degrees))
    if not is_placed and (gcps := _swath_points(dataset, variable, axes)):
        crs, transform, in_degrees = "", None, True
    if not crs and in_degrees:
        from rasterio import CRS

        # CF leaves the datum open, but a GeoTIFF in degrees must name one.
        crs = CRS.from_epsg(4326).to_wkt()
    return Raster((), crs, transform, gcps)


def _declared_transform(dataset: Dataset, variable: Variable) -> tuple[float, ...]:
    """In GDAL's order."""
    if (listed := grid_mapping(dataset, variable).get("GeoTransform")) is not None:
        if len(numbers(listed)) != 6:
            raise ValueError(f"its GeoTransform is {listed!r}")
        return tuple(map(float, numbers(listed)))
    for scope in scopes(dataset, variable):
        for key in _AFFINE_KEYS:
            if len(affine := numbers(scope.get(key))) in (6, 9):
                a, b, c, d, e, f = map(float, affine[:6])
                shift = 0.5 * (scope.get("spatial:registration") == "node")
                return c - shift * (a + b), a, b, f - shift * (d + e), d, e
    return ()


def even_step(coordinate: Variable) -> tuple[float, float] | None:
    """The first value and the step of a coordinate that is evenly spaced."""
    try:
        edge, step = _edge_and_step(coordinate, 1, ())
    except OptionError:
        return None
    return edge + step / 2, step


def _edge_and_step(
    coordinate: Variable, factor: float, declared: tuple[float, ...]
) -> tuple[float, ...]:
    stored = coordinate.read()
    centres = decoded(coordinate, stored) * factor
    rounding = 2 * float(np.spacing(abs(stored).max())) if stored.dtype.kind == "f" else 0.0
    rounding *= abs(factor * coordinate.number("scale_factor", 1))
    step = float(centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 0.0
    step = step or (declared[1] if declared else 0.0)
    for edge, size in [*([declared] if declared else []), (float(centres[0]) - step / 2, step)]:
        error = abs(edge + size * (np.arange(len(centres)) + 0.5) - centres).max()
        if size and error <= max(abs(size) * _UNEVENNESS, rounding):
            return edge, size
    raise OptionError(
        f"The coordinate {coordinate.path} is not evenly spaced, which a GeoTIFF cannot hold. "
        "Choose a DEST ending in .zarr."
    )


def decoded(variable: Variable, stored: np.ndarray) -> np.ndarray:
    values = np.where(np.isin(stored, missing_values(variable)), np.nan, stored.astype(float))
    return values * variable.number("scale_factor", 1) + variable.number("add_offset", 0)


def _declared_points(dataset: Dataset, variable: Variable) -> tuple[Point, ...]:
    given = grid_mapping(dataset, variable).get("gcps", {})
    collection = json.loads(given if isinstance(given, str) else json.dumps(given))
    return tuple(
        feature["properties"] | dict(zip("xyz", feature["geometry"]["coordinates"], strict=False))
        for feature in collection.get("features", ())
    )


def spread(length: int) -> list[int]:
    """The rows or columns that get control points."""
    return np.unique(np.linspace(0, length - 1, _POINTS_A_SIDE, dtype=int)).tolist()


def _swath_points(dataset: Dataset, variable: Variable, axes: tuple[int, int]) -> tuple[Point, ...]:
    """Control points on a coarse grid of the swath's latitudes and longitudes."""
    latitude, longitude = (swath_coordinate(dataset, variable, axis) for axis in "YX")
    dims = tuple(variable.dims[axis] for axis in axes)
    if latitude is None or longitude is None or not latitude.dims == longitude.dims == dims:
        return ()
    height, width = latitude.values.shape
    points = []
    for row in spread(height):
        line = (slice(row, row + 1), slice(0, width))
        y, x = (decoded(each, each.values[line])[0] for each in (latitude, longitude))
        points += [
            Point(row=row + 0.5, col=column + 0.5, x=float(x[column]), y=float(y[column]))
            for column in spread(width)
            if abs(y[column]) <= 90 and abs(x[column]) <= 360
        ]
    return tuple(points)


def spelled_in_cf(dataset: Dataset) -> Dataset:
    """Add x, y and a grid mapping where only attributes tell a place: GDAL reads no others."""
    variables = dict(dataset.variables)
    for path, variable in dataset.variables.items():
        has_keys = any(
            key.startswith("proj:") for each in scopes(dataset, variable) for key in each
        )
        if not has_keys or len(variable.dims) < 2 or grid_mapping(dataset, variable):
            continue
        axes = declared_axes(dataset, variable)
        if axes and (wkt := crs_wkt(dataset, variable)):
            has_grid = grid_of(dataset, variable, axes)
            transform = None if has_grid else _declared_transform(dataset, variable) or None
            try:
                added = list(_beside(variable, axes, Raster((), wkt, transform)))
            except (ImportError, RuntimeError):  # no pyproj, or a CRS that it does not know
                continue
            if all(_agrees(variables.get(each.path), each) for each in added):
                mapped = {**variable.attributes, "grid_mapping": GRID_MAPPING}
                variables |= {each.path: each for each in added}
                variables[path] = replace(variable, attributes=mapped)
    return replace(dataset, variables=variables)


def _beside(variable: Variable, axes: tuple[int, int], place: Raster) -> Iterator[Variable]:
    names = {name: variable.dims[axis] for name, axis in zip("yx", axes, strict=True)}
    for each in grid_variables(place, tuple(variable.values.shape[axis] for axis in axes)):
        path = f"{variable.group}/{names.get(each.path, each.path)}".lstrip("/")
        yield replace(each, path=path, dims=tuple(names[dim] for dim in each.dims))


def _agrees(old: Variable | None, new: Variable) -> bool:
    return old is None or (
        old.attributes == new.attributes and np.array_equal(old.read(), new.read())
    )


def place_warnings(dataset: Dataset, variable: Variable) -> Iterator[str]:
    """What stands between a declared place and the programs that open the output."""
    if not (variable.text("grid_mapping") or declares_crs(dataset, variable)):
        return
    grid = grid_of(dataset, variable, declared_axes(dataset, variable))
    if not (wkt := crs_wkt(dataset, variable)):
        if not is_geographic(dataset, variable):
            yield (
                "The source's CRS is missing or not understood (all but WKT needs the geo extra), "
                "so GDAL finds none in the output. Its attributes are kept as they are."
            )
    elif grid and None in (unit_factor(each, wkt) for each in grid):
        yield (
            f"The units of x and y ({grid[1].text('units')!r}) do not fit the source's CRS, so "
            "GDAL finds no CRS in the output. The coordinates are kept as they are."
        )
    elif grid and has_doubtful_origin(grid_mapping(dataset, variable), grid[1]):
        yield (
            "The false easting and northing are taken for metres, as GDAL takes them, though x "
            f"and y are in {grid[1].text('units')}. Check the output's place."
        )

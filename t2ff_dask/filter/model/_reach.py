"""How far each stage looks. Kept apart from the kernels, so that planning needs no Numba."""

from collections.abc import Iterable
from typing import NamedTuple

from t2ff_dask.filter.model._faults import MOST_ROUNDS, marks_reach, weighing_reach
from t2ff_dask.filter.model._options import Options

LANES = 16
"""Pixels in a vector."""
CELL = LANES
"""The guard takes local density over 3x3 cells of this side, anchored to the image's origin."""
GROWTH = 2
GUARD_REACH = 2 * CELL + GROWTH
SOLID_SIDE = 5
"""A square of nodata with this side is an area, and not noise that has run together."""
LIGHT_STEPS, THOROUGH_STEPS = (1, 2), (2, 3, 3)
"""Refinement steps in each round."""


def refine_reach(steps: Iterable[int]) -> int:
    """A round's weights look 3 pixels further, and each step 2."""
    return sum(3 + 2 * count for count in steps)


REFINE_REACH = refine_reach(THOROUGH_STEPS)
PATCH, PATCH_RIM = 64, 16
"""`best` works on patches of this side, anchored to the image's origin, and their rims."""
BEST_REACH = PATCH + PATCH_RIM
GUIDED_RIM = 8
"""`cross_channel` works on the same patches afterwards, with this rim."""


class Reaches(NamedTuple):
    detect: int
    fill: int
    refine: int


def reaches(options: Options) -> Reaches:
    """Each stage's reach in pixels; the halo is their sum."""
    detect = {
        None: 0,
        "extremes": 1 if options.method == "paper" else GUARD_REACH,
        "outliers": marks_reach(MOST_ROUNDS, tracks=False),
        "cosmic-rays": marks_reach(MOST_ROUNDS, tracks=True),
        "auto": GUARD_REACH + weighing_reach(MOST_ROUNDS),
    }[options.detector]
    if options.repair_holes:
        detect = max(detect, options.hole_side, SOLID_SIDE)
    refine = {"paper": 0, "standard": REFINE_REACH, "best": REFINE_REACH + BEST_REACH}
    return Reaches(detect, max(options.max_window // 2, 2), refine[options.method])

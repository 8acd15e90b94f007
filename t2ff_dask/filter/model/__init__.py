"""What the filter is asked (options), what it settles from a sample, and how far it looks."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.model._alpha import valid_pixels, with_guessed_alpha
    from t2ff_dask.filter.model._faults import (
        DEFAULT_THRESHOLD,
        GROUP_SPAN,
        INK_CELLS,
        INK_SPAN,
        LINE_SPAN,
        MOST_ROUNDS,
        OCTAVES,
        SALT_AND_PEPPER,
        STREAK_SPAN,
        TRACK_GROWTH,
        Faults,
        Findings,
        Shares,
        marks_reach,
        weighing_reach,
    )
    from t2ff_dask.filter.model._fills import (
        FILL_WARNING,
        describe_holes,
        fill_values,
        fills_as_nan,
        is_fill,
    )
    from t2ff_dask.filter.model._groups import GUIDED_TILE, LARGEST_GROUP, guided_bytes, guided_side
    from t2ff_dask.filter.model._layout import Layout, resolve_layout
    from t2ff_dask.filter.model._mosaic import PHASES, in_phase, phase_key, phase_names
    from t2ff_dask.filter.model._options import METHODS, Level, Options, json_number
    from t2ff_dask.filter.model._reach import (
        CELL,
        GROWTH,
        GUIDED_RIM,
        LANES,
        LIGHT_STEPS,
        PATCH,
        PATCH_RIM,
        REFINE_REACH,
        SOLID_SIDE,
        THOROUGH_STEPS,
        reaches,
        refine_reach,
    )
    from t2ff_dask.filter.model._settings import (
        DENSE_HOLES,
        Channel,
        Group,
        Number,
        Settings,
        Side,
        halo,
    )
    from t2ff_dask.filter.model._wording import auto_notes, held_back_warnings, mean_kinds
else:
    __getattr__ = lazy_exports(__name__)

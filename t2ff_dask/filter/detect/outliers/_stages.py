"""Run the stages on one tile, each over as much as the later ones need."""

import functools

import numpy as np

from t2ff_dask.filter.detect.outliers._drawn import settle_marks
from t2ff_dask.filter.detect.outliers._estimate import estimate_scattered
from t2ff_dask.filter.detect.outliers._groups import find_groups, room_for_groups
from t2ff_dask.filter.detect.outliers._lines import find_lines
from t2ff_dask.filter.detect.outliers._marks import begin_marks, in_steps
from t2ff_dask.filter.detect.outliers._sparse import judge_once, predict_once
from t2ff_dask.filter.detect.outliers._spots import find_spots
from t2ff_dask.filter.detect.outliers._start import (
    pick_suspects,
    take_first_guess,
    weigh_by_support,
)
from t2ff_dask.filter.detect.outliers._tracks import damp_gaps, grow_tracks, seed_tracks
from t2ff_dask.filter.detect.outliers._weigh import Beliefs, conclude, judge, predict, tables_for
from t2ff_dask.filter.detect.outliers._windows import Noise, Sums, describe_rings, mean_around
from t2ff_dask.filter.kernel import Box, Tile, cut_tile, scratch
from t2ff_dask.filter.model import (
    CELL,
    GROUP_SPAN,
    INK_SPAN,
    LINE_SPAN,
    TRACK_GROWTH,
    Faults,
    marks_reach,
    weighing_reach,
)

Array = np.ndarray


def _unit_taps(*taps: float) -> Array:
    """Five of them, scaled so that the window, without its centre, sums to 1."""
    total = (2 * sum(taps) - taps[0]) ** 2 - taps[0] ** 2
    return (np.pad(taps, (0, 5 - len(taps))) / total**0.5).astype(np.float32)


_GAP_TAPS = _unit_taps(1, 1, 1, 1, 1)
_GUESS_TAPS, _SCALE_TAPS = _unit_taps(1, 0.6, 0.2), _unit_taps(1, 0.75, 0.5, 0.25)
_SPOT_NOISE = 1.3  # times the usual residual
_SIGMA = 1.25  # in mean sizes of a residual
_TRACK_DAMPING = 0.2  # a gap of five usual residuals counts half


class Search:
    """The search for outliers in `box` of one tile."""

    def __init__(self, tile: Tile, box: Box, faults: Faults) -> None:
        self._tile, self._box, self._faults = tile, box, faults
        self.known = box.grown(weighing_reach(faults.rounds))
        """Where the plain faults, and any noise found before, must be known."""
        self.picture, self.marks = self._floats("picture"), tile.array("faults", np.uint8)
        self._terms = Sums(self._floats("total"), self._floats("weight"))
        self._guess = self._floats("guess")
        self._rows = scratch("rows", (2, self.picture.shape[1]), np.float32)

    @functools.cached_property
    def beliefs(self) -> Beliefs:
        return Beliefs(self._guess, self._floats("residual"), self._floats("scale"), self._terms)

    @functools.cached_property
    def _around(self) -> Sums:
        return Sums(self._floats("totals"), self._floats("weights"))

    @property
    def is_sparse(self) -> bool:
        return self._faults.rounds == 1

    def run(self, values: Array, kind: Array, step: float, state: Array) -> None:
        """Add the outliers to `state`, in which other noise may be marked already."""
        faults = self._faults
        whole = self._near(self._box.grown(marks_reach(faults.rounds, faults.tracks)), INK_SPAN)
        in_steps(values, kind, whole, faults.centre, step, self.picture)
        begin_marks(state, self._near(self.known), whole, self.marks)
        self._find_plain()
        if faults.rounds > 1 or faults.tracks:
            peaks = self._inside(self.known.grown(2 + TRACK_GROWTH * bool(faults.tracks)))
            find_spots(self.picture, peaks, _SPOT_NOISE * faults.noise, self._rows, self.marks)
        if faults.tracks:
            self._find_tracks(self.known.grown(TRACK_GROWTH))
        if faults.rounds == 1:
            self._weigh_once(self.known)
        elif faults.rounds:
            self._weigh(self._first_guess(self.known))
        self._settle(state)

    @classmethod
    def warm_up_backwards(cls) -> None:
        """Compile the last stages of a sparse search, by running them on no pixel at all."""
        nothing = Box(0, 0, 0, 0)
        tile = cut_tile(np.zeros((1, 1), np.float32), None, (0, 0), Box(0, 1, 0, 1), 0)
        search, state = cls(tile, nothing, Faults(rounds=1)), tile.array("state", np.uint8)
        search.estimate(tile.raw, 1.0, state)
        search._settle(state)
        search._weigh_once(nothing)

    def _settle(self, state: Array) -> None:
        cells = np.zeros((2, len(state) // CELL + 2, state.shape[1] // CELL), np.uint8)
        box, phase = self._inside(self._box), self._tile.origin[0] % CELL
        settle_marks(self.picture, self.marks, box, phase, *cells, state)

    def estimate(self, values: Array, step: float, state: Array) -> tuple[Array, Array]:
        """After `run`: mend scattered faults in `values`, count them as GOOD, and say where."""
        box, weights = self._inside(self._box), tables_for(self._faults).weights
        found = scratch("estimates", (state.size, 3), np.float32)  # only what is used is touched
        found = found[: estimate_scattered(self._guess, self.marks, box, weights, state, found)]
        places = found[:, 0].astype(np.intp), found[:, 1].astype(np.intp)
        values[places] = found[:, 2].astype(np.float64) * step + self._faults.centre
        return places

    def _floats(self, name: str) -> Array:
        return self._tile.array(name, np.float32)

    def _near(self, box: Box, margin: int = 5) -> Box:
        """Past the image's edge there is only void, of which no stage reads more than `margin`."""
        return box.within(self._tile.filled.grown(margin))

    def _inside(self, box: Box) -> Box:
        return self._near(box, 0)

    def _mean(self, terms: Array, box: Box, taps: Array, out: Array) -> Box:
        """Returns the part of `box`, where the terms hold, in which their mean does."""
        box = box.grown(1 - int(np.count_nonzero(taps)))
        mean_around(terms, self._inside(box), taps, out)
        return box

    def _sum(self, box: Box, taps: Array) -> Box:
        self._mean(self._terms.total, box, taps, self._around.total)
        return self._mean(self._terms.weight, box, taps, self._around.weight)

    def _find_plain(self) -> None:
        faults, picture, box = self._faults, self.picture, self.known.grown(LINE_SPAN)
        rules = faults.threshold, (faults.bright, faults.dark)
        noise = Noise(self._guess, self._terms.total, self._floats("scale"))
        describe_rings(picture, self._near(box.grown(4)), noise.middle, noise.gaps)
        self._mean(noise.gaps, box.grown(4), _GAP_TAPS, noise.scale)
        find_lines(
            picture, noise.scale, self._inside(box), *rules, (picture.ravel(), self.marks.ravel())
        )
        find_groups(
            picture,
            noise,
            self._inside(self.known.grown(GROUP_SPAN)),
            *rules,
            self.marks,
            room_for_groups(),
        )

    def _find_tracks(self, box: Box) -> None:
        faults, heights = self._faults, self._terms.total
        damp_gaps(self._near(box.grown(4)), _TRACK_DAMPING / faults.noise, self._terms)
        self._sum(box.grown(4), _GAP_TAPS)
        seed_tracks(self.picture, self._around, self._near(box), faults.tracks, self._terms)
        seeds, grown = self._terms.weight, self._around.total
        for step in range(1, TRACK_GROWTH + 1):
            grow_tracks(heights, seeds, self._near(box.grown(-step)), grown, self.marks)
            seeds, grown = grown, seeds

    def _weigh_once(self, box: Box) -> None:
        faults, beliefs, tables = self._faults, self.beliefs, tables_for(self._faults)
        predict_once(self.picture, self.marks, self._near(box, 7), tables.weights, beliefs)
        box = self._mean(self._terms.total, box.grown(-2), _SCALE_TAPS, beliefs.scale)
        limits = faults.least_scales * _SIGMA, _SPOT_NOISE * faults.noise
        judge_once(
            self.picture,
            self._inside(box),
            tables,
            _SCALE_TAPS,
            limits,
            beliefs,
            self._rows,
            self.marks,
        )

    def _first_guess(self, box: Box) -> Box:
        picture, marks, terms, around = self.picture, self.marks, self._terms, self._around
        weigh_by_support(picture, marks, self._near(box), self._faults.noise, terms)
        box = self._sum(box, _GUESS_TAPS)
        take_first_guess(picture, around, self._near(box), terms, self._guess)
        box = self._sum(box, _SCALE_TAPS)
        pick_suspects(picture, marks, around, self._near(box), self._guess, terms.weight)
        return box

    def _weigh(self, box: Box) -> None:
        faults, beliefs, tables = self._faults, self.beliefs, tables_for(self._faults)
        for _ in range(faults.rounds):
            box = box.grown(-2)
            predict(self.picture, self._near(box), tables.weights, beliefs)
            box = self._sum(box, _SCALE_TAPS)
            judge(self.picture, self.marks, self._around, self._near(box), tables, beliefs)
        least = faults.least_scales * _SIGMA
        conclude(self._inside(self._box), tables.common, least, beliefs, self.marks)

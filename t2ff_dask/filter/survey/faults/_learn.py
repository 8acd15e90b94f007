"""Learn how a specimen's good pixels are predicted, and how common and how high its faults are."""

from dataclasses import replace

import numpy as np

from t2ff_dask.filter.detect.outliers import CROWDED, GROUP, NEAREST, PAIRS, WEIGHED, t_density
from t2ff_dask.filter.kernel import GOOD, NOISY
from t2ff_dask.filter.model import MOST_ROUNDS, OCTAVES, Faults, Shares
from t2ff_dask.filter.survey.faults._specimen import Specimen, Trial

Array = np.ndarray

_FEWEST_FAULTS, _FEWEST_PIXELS = 8, 200
_ROUNDS, _DENSE = 3, 0.1  # from this density on there are more rounds
_SPARSE, _INFLATED = 0.004, 1.8
_GLANCE, _UNSEEN = 2**15, 1e-5  # pixels for a first look, and the share that it could miss
_POINTS = 6000  # that a fit looks at
_NEAREST_IF_SPARSE = 3.3
_FREEDOMS = (4, 5, 6.5, 9, 14)
_HEAVY_TAIL, _LIGHTER = 5, 6.0  # degrees of freedom
_WIDTHS = np.tile(2.0 ** np.arange(OCTAVES), 2)


def learn(specimen: Specimen, faults: Faults) -> tuple[Faults, Trial | None]:
    """`faults` with what was learned, and the last trial; no rounds where few faults show."""
    rows = slice(None, None, 1 + specimen.size // _POINTS)
    values = np.where(specimen.state[rows] == GOOD, specimen.values[rows], np.nan)
    with np.errstate(over="ignore"):
        steps = _finite(np.abs(np.diff(values, axis=1))) / specimen.step
    if len(good := _finite(values)):
        faults = replace(faults, centre=_quantile(good, 0.5))
    if len(steps) < _FEWEST_PIXELS:
        return faults, None
    # The closest pairs of neighbours are good ones, even where nearly half the pixels are not.
    noise, anything = max(2.5 * _quantile(steps, 0.2), 1.0), np.full(2 * OCTAVES, 0.01)
    faults = replace(faults, noise=noise, rounds=1, shares=_by_sign(anything, faults))
    glance = specimen.resized(_GLANCE) if specimen.size > 2 * _GLANCE else specimen
    trial = glance.search(faults)
    first = _refit(faults, trial)
    # Dense faults hide in each other's scales, which then dwarf that of the closest pairs.
    hidden = first.noise > _INFLATED * noise or np.mean(glance.state == NOISY) > _SPARSE
    if not (hidden or first.rounds > 1 or _are_common(trial, glance)):
        shares = _by_sign(np.maximum(np.ravel(first.shares), _UNSEEN), faults)
        first = replace(first, rounds=1, shares=shares, weights=_predictor(trial))
        trial = specimen.search(first)
        second = _refit(first, trial)
        if second.rounds <= 1 and not _are_common(trial, specimen):
            return second, trial
    faults = replace(faults, rounds=_ROUNDS)
    for number in range(3):
        trial = specimen.search(faults)
        faults = replace(_refit(faults, trial), weights=_predictor(trial))
        if not faults.rounds or (number and faults.rounds < MOST_ROUNDS):
            break
    return faults, trial


def _are_common(trial: Trial, specimen: Specimen) -> bool:
    return bool(np.count_nonzero(trial.marks & GROUP) > _SPARSE * specimen.size)


def _refit(faults: Faults, trial: Trial) -> Faults:
    rows = slice(None, None, 1 + trial.scale.size // _POINTS)
    judged = (trial.marks & ~np.uint8(GROUP | WEIGHED) == 0) & np.isfinite(trial.residual)
    usual = judged[rows] | (trial.marks[rows] == CROWDED)
    residual, scale = trial.residual[rows][usual], trial.scale[rows][usual]
    if np.count_nonzero(np.isfinite(scale)) < _FEWEST_PIXELS // 2:
        return replace(faults, rounds=0, shares=Faults.shares)
    shares = _shares(
        trial, judged, np.sort(scale), _NEAREST_IF_SPARSE if faults.rounds == 1 else NEAREST
    )
    faults, density = replace(faults, noise=_quantile(_finite(scale), 0.5)), shares.sum()
    if density * np.count_nonzero(judged) < _FEWEST_FAULTS:
        return replace(faults, rounds=0, shares=Faults.shares)
    shares = _continued(shares)
    return replace(
        faults,
        rounds=_rounds(density, faults.rounds),
        background=faults.background or _background(scale, faults.noise),
        freedom=_freedom(residual, scale, shares),
        shares=_by_sign(shares, faults),
    )


def _rounds(density: float, before: int) -> int:
    if density < _SPARSE and before == 1:
        return 1
    return _ROUNDS if density < _DENSE else MOST_ROUNDS


def _background(scale: Array, usual: float) -> float:
    """Even noise keeps 19 in 20 of its scales within a quarter of their median."""
    return usual if np.mean(np.abs(scale - usual) < usual / 4) > 0.7 else 0.0


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _quantile(values: Array, share: float) -> float:
    place = int(share * len(values))
    return float(np.partition(values, place)[place])


def _rounded(values: Array) -> tuple[float, ...]:
    """To four digits, so that the last bits of a machine's logarithm do not decide a pixel."""
    return tuple(float(f"{value:.4g}") for value in values.tolist())


def _by_sign(shares: Array, faults: Faults) -> Shares:
    bright, dark = shares.reshape(2, OCTAVES)
    return _rounded(bright * faults.bright), _rounded(dark * faults.dark)


def _bins(residual: Array) -> Array:
    return np.clip(np.frexp(residual)[1] - 1, 0, OCTAVES - 1) + OCTAVES * (residual < 0)


def _shares(trial: Trial, judged: Array, scales: Array, nearest: float) -> Array:
    """By expectation-maximisation. Good pixels get the benefit of a heavy tail here, so that a
    clean picture's shares go to zero."""
    far = np.flatnonzero((np.abs(trial.residual) > nearest * trial.scale) & judged)
    y, x = np.divmod(far, judged.shape[1])
    residual, scale = trial.residual[y, x], 1.05 * trial.scale[y, x]
    # Residuals of one octave and about one size in scales are taken together.
    bins, cell = _bins(residual), np.minimum(np.log2(np.abs(residual) / scale) * 4, 63).astype(int)
    keys, widths = bins * 64 + cell, _WIDTHS[bins] / scale
    counts = np.bincount(keys)
    used = np.flatnonzero(counts)
    good = np.bincount(keys, t_density(residual / scale, _HEAVY_TAIL) * widths)[used] / counts[used]
    bins, counts, total = used // 64, counts[used], np.count_nonzero(judged)
    visible = np.minimum(np.searchsorted(scales, 1.5 * _WIDTHS / nearest) / len(scales) + 0.05, 1)
    shares = np.full(2 * OCTAVES, 1e-4)
    for _ in range(20):
        own = shares[bins] + 1e-9
        faulty = counts * own / (own + good * (1 - min(shares.sum(), 0.7)))
        # One to an octave is let pass: it explains itself, whatever it is.
        shares = np.maximum(np.bincount(bins, faulty, 2 * OCTAVES) - 1, 0) / total / visible
    return shares


def _continued(shares: Array) -> Array:
    """Faults too low to show are taken to be as dense, per step, as the ones above them."""
    per_step = (shares / _WIDTHS).reshape(2, OCTAVES)[:, ::-1]
    return np.maximum(np.maximum.accumulate(per_step, axis=1)[:, ::-1].ravel() * _WIDTHS, 1e-7)


def _predictor(trial: Trial) -> tuple[float, ...]:
    """Least squares on the trusted pixels, each in units of its own scale; the weights sum to 1."""
    every, (height, width) = 1 + trial.guess.size // _POINTS, trial.guess.shape

    def at(array: Array, dy: int = 0, dx: int = 0) -> Array:
        return array[2 + dy : height - 2 + dy : every, 2 + dx : max(width - 2 + dx, 0)]

    if min(height, width) < 5:
        return Faults.weights
    guess = trial.guess
    weight = (at(trial.marks) == 0) / np.hypot(at(trial.scale), at(trial.residual) / 5**0.5)
    pairs = [at(guess, dy, dx) + at(guess, -dy, -dx) for dy, dx in PAIRS]
    bends = ((np.stack(pairs) - 2 * at(guess)) * weight).reshape(len(PAIRS), -1)
    bends = bends[:, np.isfinite(bends.sum(axis=0))].astype(np.float64)
    products = np.einsum("ik,jk->ij", bends, bends)
    if bends.shape[1] < _FEWEST_PIXELS or not products.trace() > 0:
        return Faults.weights
    ridge = np.eye(len(PAIRS)) * products.trace() * 5e-4
    weights = np.linalg.solve(products + ridge, np.ones(len(PAIRS)))
    first = np.rint(weights[1:] / weights.sum() * 512) / 1024  # exact, and so is their sum
    return 0.5 - float(first.sum()), *first.tolist()


def _freedom(residual: Array, scale: Array, shares: Array) -> float:
    """The likeliest tail, made lighter: faults, and their sway on the scales, make it heavy."""
    known = np.isfinite(residual / scale)
    residual, scale = residual[known], scale[known]
    faulty = (shares / _WIDTHS)[_bins(residual)] * scale / (1 - min(shares.sum(), 0.7))
    cell = np.minimum(np.abs(residual) / scale * 8, 511).astype(int)
    sizes = np.arange(0.5, 512) / 8
    likeliest = max(_FREEDOMS, key=lambda n: np.log(t_density(sizes, n)[cell] + faulty).sum())
    return likeliest + _LIGHTER

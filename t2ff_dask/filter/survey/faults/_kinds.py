"""Name the kinds of fault that a trial found, with the density of each."""

import numpy as np

from t2ff_dask.filter.detect.outliers import LINE, TRACK
from t2ff_dask.filter.kernel import NOISY
from t2ff_dask.filter.survey.faults._nature import spikes_of
from t2ff_dask.filter.survey.faults._specimen import Specimen, Trial

Array = np.ndarray

_FEWEST = 20
_PLAIN = 6  # scales, from which a fault's own value can be told from noise


def name_kinds(
    specimen: Specimen, trial: Trial, repaired: Array, zero: float | None
) -> dict[str, float]:
    """By kind, the share of pixels. `zero` is where integers count from, in the trial's steps."""
    spikes, size = spikes_of(trial) & repaired, max(specimen.size, 1)
    plain = spikes & (np.abs(trial.residual) > _PLAIN * trial.scale)
    bright = np.count_nonzero(spikes & (trial.residual > 0))
    kinds: dict[str, float]
    kinds = {"hot pixels": bright / size, "dead pixels": (np.count_nonzero(spikes) - bright) / size}
    if np.count_nonzero(plain) >= _FEWEST:
        if zero is not None and (flips := _bit_errors(trial, plain, zero)):
            kinds = {"bit errors": flips / size}
        elif visible := _random_values(trial, plain):
            kinds = {"random values": np.count_nonzero(plain) / size / visible}
    lines = (repaired | (specimen.state == NOISY)) & (trial.marks & LINE != 0)
    kinds["stuck or lost lines"] = np.count_nonzero(lines) / size
    kinds["tracks"] = (
        np.count_nonzero(repaired & ~lines & ~spikes & (trial.marks & TRACK != 0)) / size
    )
    return {kind: float(f"{share:.3g}") for kind, share in kinds.items() if share}


def _bit_errors(trial: Trial, plain: Array, zero: float) -> float:
    """How many flipped bits there are, low and unseen ones too; 0 if these are no such errors."""
    values = np.rint(trial.picture[plain] - zero).astype(np.int64)
    residual, scale = trial.residual[plain], trial.scale[plain]
    bit = np.clip(np.rint(np.log2(np.abs(residual))), 0, 62).astype(np.int64)
    undone = values - (values ^ 1 << bit)
    fits = np.abs(residual - undone) < np.minimum(3 * scale, 2.0**bit / 8 + 1)
    if np.mean(fits) < 0.6:
        return 0.0
    counts = np.bincount(bit[fits])
    common = np.flatnonzero(counts > counts.max() / 4)
    return float(counts.max() * (common[-1] + 1)) if len(common) > 1 else float(len(values))


def _random_values(trial: Trial, plain: Array) -> float:
    """If the values are drawn evenly from a range, the share of draws that would show; else 0."""
    values = np.sort(trial.picture[plain])
    known = np.isfinite(trial.residual[::5, ::5] / trial.scale[::5, ::5])
    guess, scale = trial.guess[::5, ::5][known], trial.scale[::5, ::5][known]
    low, high = min(values[0], np.quantile(guess, 0.001)), values[-1]
    draws = low + (high - low) * (np.arange(len(guess)) * 0.6180339887498949 % 1)
    shown = np.sort(draws[np.abs(draws - guess) > _PLAIN * scale])
    if len(shown) < max(len(draws) / 20, _FEWEST):
        return 0.0
    lag = np.searchsorted(shown, values) / len(shown) - np.arange(len(values)) / len(values)
    # On a dark ground, hot pixels look much the same. It takes dark faults, or a close fit.
    two_sided = np.mean(trial.residual[plain] < 0) > 0.1
    fits = np.abs(lag).max() < (0.08 + len(values) ** -0.5 if two_sided else 0.02)
    return len(shown) / len(draws) if fits else 0.0

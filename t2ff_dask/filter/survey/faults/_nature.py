"""Tell spikes that are a picture's nature from sensor faults, and hold back from them.

Faults strike calm and busy parts alike, whereas clouds, roofs and granules crowd where the picture
is busy anyway. Faults leave the pixels beside them as they were, whereas optics lift those. And the
pulses of a detector that counts photons fall off exponentially with height, whereas faults either
stop short of such a tail or reach far past it.
"""

from dataclasses import replace

import numpy as np

from t2ff_dask.filter.detect.outliers import GROUP, WEIGHED
from t2ff_dask.filter.model import Faults
from t2ff_dask.filter.survey.faults._specimen import Specimen, Trial

Array = np.ndarray

DETAIL = "they crowd where the picture is busy, as fine detail does"
PULSES = "their number falls steadily with height, as that of single photons or fine detail does"
BLURRED = "they lift the pixels beside them, as true features do"

_FEWEST, _FEWEST_PULSES = 20, 80  # it takes more spikes to tell the shape of a tail
_FAIR_SHARE = 0.65  # of what the calm parts would hold by chance; faults reach 0.85 and more
_EVERYWHERE, _COMMON, _RARE = 0.02, 3e-3, 5e-5
_PIXELS_FOR_RARE = 2**19
_FACTOR, _STEADY_FALL = 1.4, 1.5
# The 99th percentile of heights over their mean: 4.6 if exponential, 3.3 or less if they are
# spread evenly or by octaves.
_TAIL = 3.9
_FAR_SCALES, _FAR_SHARE = 90, 0.08
_LOW_SCALES, _DENSE = 6, 0.05  # dense faults look low too, as they widen the scale
_SHOULDER = 0.2  # of a spike's height; faults reach 0.05, and a spot of sigma 0.8 px 0.45


def spikes_of(trial: Trial) -> Array:
    return trial.repaired & (trial.marks & (GROUP | WEIGHED) != 0)


def hold_back(specimen: Specimen, faults: Faults, trial: Trial) -> tuple[Faults, str | None, float]:
    """Settings that spare natural spikes, why they are natural, and the share of pixels spared."""
    spikes, calm = spikes_of(trial), _calm_pixels(trial)
    count = np.count_nonzero(spikes)
    if count < _FEWEST:
        return faults, None, 0.0
    pulses = count > max(_COMMON * specimen.size, _FEWEST_PULSES) and _are_pulses(trial, spikes)
    crowded = _avoid(spikes, calm)
    if not (pulses or crowded or _have_shoulders(trial.picture, spikes)):
        return faults, None, 0.0
    reason = DETAIL if crowded else PULSES if pulses else BLURRED
    share, faults = count / specimen.size, replace(faults, rounds=0, shares=Faults.shares)
    if reason != BLURRED:
        specimen = specimen.resized(_PIXELS_FOR_RARE)
        faults = _past_natural_spikes(specimen, faults)
    if faults.tracks and share > _EVERYWHERE:
        faults = replace(faults, tracks=faults.threshold)  # or they would pass for blobs
    left = np.count_nonzero(spikes_of(specimen.search(faults))) / specimen.size
    return faults, reason, float(max(share - left, 0))


def _past_natural_spikes(specimen: Specimen, faults: Faults) -> Faults:
    """Raise the threshold until spikes are rare, or until what is left of them is faults."""
    trial = specimen.search(faults)
    spikes, calm = spikes_of(trial), _calm_pixels(trial)
    left = first = np.count_nonzero(spikes)
    while left > max(_RARE * specimen.size, 3):
        stricter = replace(faults, threshold=round(faults.threshold * _FACTOR, 2))
        fewer = spikes_of(specimen.search(stricter))
        has_stopped_falling = np.count_nonzero(fewer) > max(left / _STEADY_FALL, _FEWEST / 2)
        is_past = left < max(first / 3, _COMMON * specimen.size)
        if has_stopped_falling and is_past and not _avoid(spikes, calm):
            break
        faults, spikes, left = stricter, fewer, np.count_nonzero(fewer)
    return faults


def _calm_pixels(trial: Trial) -> Array:
    """1 where calm, 0 where busy, -1 where void: by the scale 8 pixels off."""
    scale = np.where(np.isfinite(trial.picture[::4, ::4]), trial.scale[::4, ::4], np.nan)
    scale = np.maximum(scale, 0.5)
    padded, own = np.pad(scale, 2, mode="edge"), np.isfinite(scale)
    around = [padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:]]
    busy = np.where(np.isfinite(around), around, scale).sum(axis=0)
    limit = 1.5 * np.quantile(busy[own], 0.25) if own.any() else 0
    coarse = np.where(own, busy <= limit, np.int8(-1))
    return coarse.repeat(4, axis=0).repeat(4, axis=1)[: len(trial.scale), : trial.scale.shape[1]]


def _avoid(spikes: Array, calm: Array) -> bool:
    """Are there plainly too few spikes in the calm parts?"""
    places, coarse = calm[spikes], calm[::4, ::4]
    expected = np.count_nonzero(places >= 0) * np.mean(coarse[coarse >= 0])
    return bool(np.count_nonzero(places > 0) < _FAIR_SHARE * expected - expected**0.5)


def _have_shoulders(picture: Array, spikes: Array) -> bool:
    y, x = (each[:: 1 + len(each) // 2000] + 2 for each in np.nonzero(spikes[2:-2, 2:-2]))

    def ring(a: int, b: int) -> Array:
        """The median of four pixels a quarter turn apart."""
        steps = (a, b), (b, -a), (-a, -b), (-b, a)
        return np.median([picture[y + dy, x + dx] for dy, dx in steps], axis=0)

    ground = (ring(1, 2) + ring(2, 1)) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        lifts = (ring(0, 1) - ground) / (picture[y, x] - ground)
    lifts = lifts[np.isfinite(lifts)]
    return len(lifts) >= _FEWEST and bool(np.median(lifts) > _SHOULDER)


def _are_pulses(trial: Trial, spikes: Array) -> bool:
    heights, scales = trial.residual[spikes], np.maximum(trial.scale[spikes], 1.2)
    known = np.isfinite(heights / scales)
    heights, values = heights[known], trial.picture[spikes][known]
    sizes = heights / scales[known]
    if np.mean(np.abs(sizes) > _FAR_SCALES) > _FAR_SHARE:
        return False
    one_sided = np.mean(sizes > 0) > 0.95
    if np.median(np.abs(sizes)) < _LOW_SCALES and (one_sided or np.mean(spikes) < _DENSE):
        return True  # they are the skew, or the tails, of the noise itself
    if not one_sided:
        return False
    excess = heights - np.quantile(heights, 0.3)
    excess = excess[excess > 0]
    # Clipping cuts a tail short, so it is then judged further in.
    rest = max(0.01, 2 * float(np.mean(values == values.max())))
    if rest > 0.1 or not len(excess):
        return False
    return bool(np.quantile(excess, 1 - rest) > excess.mean() * _TAIL * np.log(rest) / np.log(0.01))

"""Settle one channel's search for outliers, or find out what such a search would meet."""

from dataclasses import replace

import numpy as np

from t2ff_dask.filter.detect.outliers import TRACK, WEIGHED
from t2ff_dask.filter.kernel import working_value
from t2ff_dask.filter.model import (
    DEFAULT_THRESHOLD,
    SALT_AND_PEPPER,
    Channel,
    Faults,
    Findings,
    Options,
)
from t2ff_dask.filter.survey.faults._kinds import name_kinds
from t2ff_dask.filter.survey.faults._learn import learn
from t2ff_dask.filter.survey.faults._nature import hold_back, spikes_of
from t2ff_dask.filter.survey.faults._specimen import Specimen, Window

_PIXELS, _PIXELS_TO_NAME = 2**17, 2**20
# Amid this much salt and pepper, other faults must be this common, or else three times as high,
# to be told from detail that has lost its neighbours. Past the last, they are not looked for.
_SALTED, _FEW, _TOO_SALTED = 0.005, 1e-3, 0.6
_PLAIN_TRACK = 5  # times the usual threshold
_SHORTEST_TRACK = 10


def with_faults(channel: Channel, windows: list[Window], options: Options) -> Channel:
    """`channel` with the settings of its search, and with what the sample showed."""
    salted = channel.density if options.detect == "auto" and channel.has_level_noise else 0.0
    if not windows or salted > _TOO_SALTED:
        return replace(channel, findings=Findings(_with_levels({}, channel)))
    specimen = Specimen(windows, channel, _PIXELS, options.detect == "auto")
    faults, findings = _settle(specimen, options, salted)
    if channel.bright.noisy and channel.salt is not None:
        level = (working_value(channel.salt, channel) - faults.centre) / channel.step
        faults = replace(faults, saturated=(level, 3 * channel.salt_density))
    if options.detect == "auto":
        findings = replace(findings, kinds=_kinds(specimen, faults, channel, windows))
    return replace(channel, faults=faults, findings=findings)


def find_faults(channel: Channel, windows: list[Window], options: Options) -> Findings:
    """What `detect="auto"` would find besides salt and pepper, and plain tracks too."""
    salted = channel.density if channel.has_level_noise else 0.0
    if not windows or salted > _TOO_SALTED:
        return Findings(_with_levels({}, channel))
    faults, findings = _settle(Specimen(windows, channel, _PIXELS, True), options, salted)
    specimen = Specimen(windows, channel, _PIXELS_TO_NAME, True)
    kinds = _kinds(specimen, faults, channel, windows)
    if not faults.tracks and not findings.reason and salted < _SALTED and faults.bright:
        kinds += _plain_tracks(specimen, faults)
    return replace(findings, kinds=kinds)


def _settle(specimen: Specimen, options: Options, salted: float) -> tuple[Faults, Findings]:
    bright, dark = options.polarity != "dark", options.polarity != "bright"
    tracks = DEFAULT_THRESHOLD * (options.detect == "cosmic-rays" and bright)
    faults, trial = learn(specimen, Faults(bright=bright, dark=dark, tracks=tracks))
    if given := options.threshold:
        tracks = tracks and given
        return replace(faults, threshold=given, least_scales=given, tracks=tracks), Findings()
    findings = Findings()
    if faults.rounds and trial:
        share = np.count_nonzero(spikes_of(trial)) / specimen.size
        if salted > _SALTED and share < _FEW:
            faults = replace(faults, rounds=0, shares=Faults.shares)
        else:
            faults, reason, spared = hold_back(specimen, faults, trial)
            findings = Findings(reason=reason, spared=spared)
    if salted > _SALTED and not faults.rounds:
        faults = replace(faults, threshold=max(faults.threshold, 3 * DEFAULT_THRESHOLD))
    return faults, findings


def _kinds(
    specimen: Specimen, faults: Faults, channel: Channel, windows: list[Window]
) -> tuple[tuple[str, float], ...]:
    # Even plain faults need a round, for their residuals.
    trial = specimen.search(replace(faults, rounds=faults.rounds or 1))
    repaired = trial.repaired & ((trial.marks != WEIGHED) | bool(faults.rounds))
    zero = (working_value(0, channel) - faults.centre) / channel.step
    counts = windows[0][0].dtype.kind != "f" and abs(zero) < 2**24
    return _with_levels(name_kinds(specimen, trial, repaired, zero if counts else None), channel)


def _with_levels(kinds: dict[str, float], channel: Channel) -> tuple[tuple[str, float], ...]:
    """Add the noise at the levels, as salt and pepper or as the end of another kind."""
    rest = channel.density
    for side, kind in ((channel.bright, "hot pixels"), (channel.dark, "dead pixels")):
        is_alone = side.density > 0.9 * channel.density
        if side.noisy and is_alone and kinds.get(kind, 0) > side.density / 8:
            kinds, rest = kinds | {kind: kinds[kind] + side.density}, 0.0
    if rest and not (
        kinds.keys() - {"hot pixels", "dead pixels"} and rest < sum(kinds.values()) / 8
    ):
        kinds = kinds | {SALT_AND_PEPPER: rest}
    return tuple(kinds.items())


def _plain_tracks(specimen: Specimen, faults: Faults) -> tuple[tuple[str, float], ...]:
    """Tracks, if many are so high that sharp true detail seldom passes for them."""
    others = specimen.search(faults).repaired
    strict = replace(faults, rounds=0, tracks=_PLAIN_TRACK * DEFAULT_THRESHOLD)
    trial = specimen.search(strict)
    plain = np.count_nonzero(trial.repaired & (trial.marks & TRACK != 0) & ~others)
    if plain < max(_SHORTEST_TRACK, np.count_nonzero(others) / 10):
        return ()
    trial = specimen.search(replace(strict, tracks=DEFAULT_THRESHOLD))
    every = np.count_nonzero(trial.repaired & (trial.marks & TRACK != 0) & ~others)
    return (("tracks", float(f"{every / specimen.size:.3g}")),) if plain > every / 3 else ()

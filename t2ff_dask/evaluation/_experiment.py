"""Corrupt clean images, clean them with each method and score the results."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import numpy.typing as npt

from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.evaluation._faults import Fault, check_fault, spoil_planes
from t2ff_dask.evaluation._methods import Method, Trial, choose_methods
from t2ff_dask.evaluation._metrics import SSIM_WINDOW, psnr, ssim, value_range
from t2ff_dask.evaluation._noise import Levels, check_count, check_share, noise_levels
from t2ff_dask.evaluation._results import Evaluation, Score
from t2ff_dask.evaluation._samples import Sample, load_samples
from t2ff_dask.keywords import Location
from t2ff_dask.support import require

Picture = Location | npt.ArrayLike

_WARM_UP_SIDE = 64


def evaluate(
    images: Picture | Iterable[Picture] | Mapping[str, Picture],
    densities: float | Iterable[float] | None = None,
    *,
    fault: Fault = "salt-and-pepper",
    methods: str | Iterable[str] | None = None,
    custom: Mapping[str, Callable[[np.ndarray], np.ndarray]] | None = None,
    repeats: int = 3,
    seed: int = 0,
    pepper: float | None = None,
    salt: float | None = None,
    crop: int | None = 512,
    planes: int = 4,
    progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """Add noise to clean images, remove it with each method, and score quality and time.

    Parameters
    ----------
    images : array, path, folder, a list of them, or a mapping from name to array or path
        Clean images. Nodata gets no say in the scores.
    densities : floats from 0 to 1
        The shares of pixels to corrupt. Include 0 to see what a method does to a clean image.
        By default 0.2, 0.5 and 0.8 for salt and pepper, and 0.001, 0.01 and 0.05 for the rest.
    fault : str
        Any kind of `add_faults`. The filter runs with the `detect` that suits it.
    methods : names, optional
        Any of "paper", "standard", "best", "auto", "median3", "median5", "adaptive-median",
        "biharmonic", "imagej" and "steinbock"; by default those that suit the fault. The last two
        get the setting that scores best against the clean image.
    custom : mapping from name to function, optional
        Further methods. Each takes a noisy 2-D plane and returns the cleaned one.
    repeats, seed : int
        Noise is drawn `repeats` times, with seeds `seed`, `seed + 1`, ... Every method gets the
        same noisy images.
    pepper, salt : number, optional
        The ends of the scale, which are the noise values and give PSNR's peak. By default those
        each image was recorded on, such as 0 and 4095 for 12-bit data.
    crop, planes : int
        Each image is represented by up to `planes` planes, cut to their central `crop` pixels
        a side. ``crop=None`` takes whole planes.
    progress : function, optional
        Called with the number of scores done and their total.

    Examples
    --------
    >>> rows, columns = np.indices((64, 64))
    >>> image = (128 + 90 * np.sin(rows / 5) * np.cos(columns / 7)).astype(np.uint8)
    >>> result = evaluate(image, 0.5, methods=["median3", "standard"], repeats=1)
    >>> max(result.scores, key=lambda score: score.psnr).method
    'standard'
    """
    require("skimage.metrics", "evaluate", "Evaluation")
    check_fault(fault)
    usual = (0.2, 0.5, 0.8) if fault == "salt-and-pepper" else (0.001, 0.01, 0.05)
    shares = _checked_densities(usual if densities is None else densities)
    check_count("repeats", repeats, least=1)
    check_count("seed", seed, least=0)
    check_count("planes", planes, least=1)
    if crop is not None:
        check_count("crop", crop, least=SSIM_WINDOW)
    chosen = choose_methods([methods] if isinstance(methods, str) else methods, custom or {}, fault)
    samples = load_samples(images, crop, planes)
    levels = [_levels(sample, pepper, salt) for sample in samples]
    total = len(samples) * len(shares) * repeats * len(chosen)
    report = progress or (lambda done, total: None)
    report(0, total)
    scores: list[Score] = []
    for sample, ends in zip(samples, levels, strict=True):
        _warm_up(chosen.values(), sample, fault, ends)
        for density, draw in itertools.product(shares, range(seed, seed + repeats)):
            trial = _trial(sample.planes, sample.real, fault, density, draw, ends)
            for name, method in chosen.items():
                measures = _measure(method, trial)
                scores.append(Score(sample.name, name, density, draw, *measures, trial.noisy.size))
                report(len(scores), total)
    return Evaluation(tuple(scores), fault)


def _checked_densities(densities: float | Iterable[float]) -> list[float]:
    shares = list(densities) if isinstance(densities, Iterable) else [densities]
    if not shares:
        raise OptionError("No density was given. Give at least one, such as 0.2.")
    for share in shares:
        check_share("density", share)
    return sorted({float(share) for share in shares})


def _levels(sample: Sample, pepper: float | None, salt: float | None) -> Levels:
    black, white = value_range(sample.planes)
    return noise_levels(
        sample.planes.dtype, black if pepper is None else pepper, white if salt is None else salt
    )


def _trial(
    clean: np.ndarray, scored: np.ndarray, fault: Fault, density: float, seed: int, levels: Levels
) -> Trial:
    noisy = clean.copy()
    spoil_planes(noisy, np.ones(noisy.shape, bool), fault, density, seed, levels)
    return Trial(noisy, clean, scored, fault, levels)


def _warm_up(methods: Iterable[Method], sample: Sample, fault: Fault, levels: Levels) -> None:
    """Keep imports and compilation, which can depend on the dtype, out of the times."""
    patch = sample.planes[:1, :_WARM_UP_SIDE, :_WARM_UP_SIDE]
    trial = _trial(patch, np.ones(patch.shape, bool), fault, 0.2, 0, levels)
    with warnings.catch_warnings(action="ignore", category=T2ffWarning):  # not about a score
        for method in methods:
            method(trial)(trial.noisy[0].copy())


def _measure(method: Method, trial: Trial) -> tuple[float, float, float]:
    """PSNR, SSIM and seconds."""
    cleaner, own_copy = method(trial), trial.noisy.copy()  # a custom method may work in place
    start = time.perf_counter()
    cleaned = [cleaner(plane) for plane in own_copy]
    seconds = time.perf_counter() - start
    result, peak = np.stack(cleaned), trial.levels[1] - trial.levels[0]
    return (
        psnr(trial.clean, result, data_range=peak, where=trial.scored),
        ssim(trial.clean, result, data_range=peak, where=trial.scored),
        seconds,
    )

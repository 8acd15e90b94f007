"""Repeat the paper's experiment on a folder of 8-bit grey images.

    python benchmarks/paper.py FOLDER [--published CSV] [--workers 2]

Writes paper.md (the table), paper.png (quality against speed) and paper.json (every measurement).
A run of only some --steps or --methods keeps the other results, so quality can be measured on a
busy machine and time on a quiet one.
"""

import argparse
import hashlib
import itertools
import json
import multiprocessing
import platform
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import paper_output
import paper_rivals
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise, psnr

PAPER_PERCENTS = (20, 50, 80)
EXTREME_PERCENTS = (97, 99)
TIMED_PERCENT = 20
TIMING_SECONDS = 1.0


def extremes(noisy):
    return (noisy == 0) | (noisy == 255)


def biharmonic(noisy):
    if extremes(noisy).all():
        return noisy
    return np.rint(inpaint_biharmonic(noisy.astype(float), extremes(noisy))).astype(np.uint8)


def fsr(noisy):
    result = np.empty_like(noisy)
    known = (~extremes(noisy)).astype(np.uint8)
    cv2.xphoto.inpaint(noisy * known, known, result, cv2.xphoto.INPAINT_FSR_FAST)
    return result


METHODS = {
    "t2ff-paper": partial(t2ff.denoise, method="paper"),
    "t2ff-standard": partial(t2ff.denoise, method="standard"),
    "t2ff-best": partial(t2ff.denoise, method="best"),
    "damf": paper_rivals.damf,
    "at2ff": paper_rivals.at2ff,
    "scipy-median3": partial(ndimage.median_filter, size=3),
    "scipy-median5": partial(ndimage.median_filter, size=5),
    "opencv-median3": partial(cv2.medianBlur, ksize=3),
    "opencv-median5": partial(cv2.medianBlur, ksize=5),
    "biharmonic": biharmonic,
    "opencv-fsr": fsr,
}
SLOW = ("biharmonic", "opencv-fsr")


def load_images(folder, crop):
    paths = [p for p in sorted(folder.glob("*")) if p.suffix.lower() in (".png", ".tif", ".tiff")]
    images = {path.stem.lower(): imagecodecs.imread(path) for path in paths}
    if not images or len(images) < len(paths):
        sys.exit(f"{folder} must hold PNG or TIFF images, each with a name of its own.")
    for name, image in images.items():
        if image.ndim != 2 or image.dtype != np.uint8:
            sys.exit(f"{name} is {image.dtype} {image.shape}, not 8-bit grey. Use `t2ff evaluate`.")
    return {name: np.ascontiguousarray(image[:crop, :crop]) for name, image in images.items()}


def load_results(path, images):
    """The results of earlier runs, if they were made on these very images."""
    digests = {name: hashlib.sha256(image).hexdigest() for name, image in images.items()}
    earlier = json.loads(path.read_text()) if path.exists() else {}
    if earlier.get("images") == digests:
        return earlier
    return {"images": digests, "psnr": {}, "speed": {}}


def score(method, image, percent, seed):
    cv2.setNumThreads(1)
    return psnr(image, METHODS[method](add_noise(image, percent / 100, seed)))


def measure_quality(method, images, arguments, map_over):
    """PSNR by noise percentage, then image, then seed."""
    slow = method in SLOW
    percents = PAPER_PERCENTS + (() if slow and not arguments.slow_extremes else EXTREME_PERCENTS)
    seeds = range(arguments.slow_seeds if slow else arguments.seeds)
    cases = list(itertools.product(percents, images, seeds))
    jobs = [(method, images[name], percent, seed) for percent, name, seed in cases]
    table = {}
    scores = map_over(score, *zip(*jobs, strict=True))
    for (percent, name, _), value in zip(cases, scores, strict=True):
        table.setdefault(str(percent), {}).setdefault(name, []).append(value)
    return table


def measure_speed(method, image):
    """Megapixels a second on one core: the median of the calls that fit in a second."""
    cv2.setNumThreads(1)
    noisy = add_noise(image, TIMED_PERCENT / 100)
    METHODS[method](np.ascontiguousarray(noisy[:64, :64]))
    seconds = []
    while sum(seconds) < TIMING_SECONDS:
        start = time.perf_counter()
        METHODS[method](noisy)
        seconds.append(time.perf_counter() - start)
    return noisy.size / statistics.median(seconds) / 1e6


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, steps = parser.add_argument, ["quality", "timing"]
    add("folder", type=Path, help="clean 8-bit grey images")
    add("--published", type=Path, help="the paper's table (default: FOLDER/published_psnr.csv)")
    add("--output", type=Path, default=Path("build/paper"), help="folder (default: %(default)s)")
    add("--steps", nargs="*", choices=steps, default=steps, help="none: only redraw the output")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--seeds", type=positive, default=10)
    add("--slow-seeds", type=positive, default=1, help=f"seeds for {' and '.join(SLOW)}")
    add("--slow-extremes", action="store_true", help="run those two at 97 and 99 %% as well")
    add("--workers", type=positive, default=1, help="processes for the quality step")
    add("--crop", type=positive, help="use only a corner of this side, for a quick trial")
    arguments = parser.parse_args()
    if arguments.published and not arguments.published.is_file():
        parser.error(f"--published {arguments.published} does not exist")
    return arguments


def main():
    arguments = parse_arguments()
    images = load_images(arguments.folder, arguments.crop)
    arguments.output.mkdir(parents=True, exist_ok=True)
    record = arguments.output / "paper.json"
    results = load_results(record, images)
    if "quality" in arguments.steps:
        with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
            for method in arguments.methods:
                print(f"quality: {method}", file=sys.stderr)
                map_over = pool.map if arguments.workers > 1 else map
                results["psnr"][method] = measure_quality(method, images, arguments, map_over)
                record.write_text(json.dumps(results))
    if "timing" in arguments.steps:
        name = next(iter(images))
        results["timing"] = {"image": name, "percent": TIMED_PERCENT, "processor": processor()}
        for method in arguments.methods:
            print(f"timing: {method}", file=sys.stderr)
            results["speed"][method] = measure_speed(method, images[name])
            record.write_text(json.dumps(results))
    published = arguments.published or arguments.folder / "published_psnr.csv"
    percents = PAPER_PERCENTS + EXTREME_PERCENTS
    table = paper_output.markdown(results, METHODS, percents, None if arguments.crop else published)
    (arguments.output / "paper.md").write_text(table, encoding="utf-8")
    paper_output.chart(results, arguments.output / "paper.png")
    print(table)


if __name__ == "__main__":
    main()

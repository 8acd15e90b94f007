"""Draw the README's picture of hot pixels, a stuck column and a lost line.

python benchmarks/picture.py docs/hot-pixels.png
"""

import sys

import imagecodecs
import numpy as np

import t2ff_dask as t2ff
from t2ff_dask.cli._demo import draw_tissue
from t2ff_dask.evaluation import add_faults

light = draw_tissue()[784:1024, 724:1024].astype(float) @ (1, 5, 3)
frame = np.random.default_rng(0).poisson(light + 100).astype(np.uint16)
top = np.quantile(frame, 0.998)
frame = add_faults(frame, "hot", 0.04, white=4095)
frame[70:, 201:203], frame[171, 40:] = 4095, 0
gap = np.full((len(frame), 4), top)
pair = np.hstack([frame, gap, t2ff.denoise(frame, detect="auto")])
grey = np.clip(255 * np.sqrt(np.maximum(pair - 100.0, 0) / (top - 100)), 0, 255).astype(np.uint8)
imagecodecs.imwrite(sys.argv[1], grey.repeat(2, axis=0).repeat(2, axis=1))

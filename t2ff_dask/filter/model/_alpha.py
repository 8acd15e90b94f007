"""Recognise the alpha channel of a bare (H, W, 4) array, which has no metadata to declare one."""

import dataclasses

import numpy as np

from t2ff_dask.filter.model._layout import Layout

_ALPHA = (2, 3)


def with_guessed_alpha(layout: Layout, windows: list[np.ndarray]) -> Layout:
    """Alpha is opaque or clear in large areas; a fourth band of data is not, noisy or clean."""
    if not layout.may_end_in_alpha:
        return layout
    top = 1.0 if layout.dtype.kind == "f" else np.iinfo(layout.dtype).max
    planes = [window[..., 3] for window in windows]
    total = sum(plane.size for plane in planes)
    opaque = sum(np.count_nonzero(plane == top) for plane in planes) / total
    clear = sum(np.count_nonzero(plane == 0) for plane in planes) / total
    edges = sum(np.count_nonzero(plane[:, 1:] != plane[:, :-1]) for plane in planes) / total
    if opaque >= 0.1 and opaque + clear >= 0.9 and edges < 0.1:
        return dataclasses.replace(layout, alpha=_ALPHA, copied=(_ALPHA,))
    return layout


def valid_pixels(block: np.ndarray, valid: np.ndarray | None, layout: Layout) -> np.ndarray | None:
    """The caller's mask in the block's shape, less what a guessed alpha makes clear."""
    if layout.may_end_in_alpha and layout.alpha:
        opaque = block[..., 3:] != 0
        valid = opaque if valid is None else opaque & (valid != 0)
    return None if valid is None else np.broadcast_to(valid, block.shape)

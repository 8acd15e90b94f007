"""Recognise the alpha channel of a bare array, which has no metadata to declare one."""

import dataclasses

import numpy as np

from t2ff_dask.filter.model._layout import Layout
from t2ff_dask.support import looks_like_alpha

_GUESS = (
    "The last channel is opaque or clear in large areas, so it is taken for alpha: it is copied, "
    "and clear pixels stay. If it holds data, name the axes with an xarray.DataArray."
)


def with_guessed_alpha(layout: Layout, windows: list[np.ndarray]) -> Layout:
    if not layout.may_end_in_alpha:
        return layout
    planes = [window[..., -1].reshape(-1, window.shape[-2]) for window in windows]
    if not looks_like_alpha(planes):
        return layout
    alpha = len(layout.shape) - 1, layout.shape[-1] - 1
    guesses = (*layout.guesses, _GUESS)
    return dataclasses.replace(layout, alpha=alpha, copied=(alpha,), guesses=guesses)


def valid_pixels(block: np.ndarray, valid: np.ndarray | None, layout: Layout) -> np.ndarray | None:
    """The caller's mask in the block's shape, less what a guessed alpha makes clear."""
    if layout.may_end_in_alpha and layout.alpha:
        opaque = block[..., layout.alpha[1] :] != 0
        valid = opaque if valid is None else opaque & (valid != 0)
    return None if valid is None else np.broadcast_to(valid, block.shape)

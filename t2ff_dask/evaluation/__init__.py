"""Choose a method on your own clean images: add noise, remove it and score the result."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from t2ff_dask.evaluation._experiment import evaluate
    from t2ff_dask.evaluation._metrics import psnr, ssim
    from t2ff_dask.evaluation._noise import add_noise
    from t2ff_dask.evaluation._ranks import RankTest, rank_test
    from t2ff_dask.evaluation._results import Evaluation, Score

__all__ = ["Evaluation", "RankTest", "Score", "add_noise", "evaluate", "psnr", "rank_test", "ssim"]

# Imported on first use, so that the command line's help needs no NumPy.
_MODULES = {
    "Evaluation": "_results",
    "RankTest": "_ranks",
    "Score": "_results",
    "add_noise": "_noise",
    "evaluate": "_experiment",
    "psnr": "_metrics",
    "rank_test": "_ranks",
    "ssim": "_metrics",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

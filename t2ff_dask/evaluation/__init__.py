"""Choose a method on your own clean images: add noise, remove it and score the result."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.evaluation._experiment import evaluate
    from t2ff_dask.evaluation._faults import Fault, add_faults
    from t2ff_dask.evaluation._metrics import psnr, ssim
    from t2ff_dask.evaluation._noise import add_noise
    from t2ff_dask.evaluation._ranks import RankTest, rank_test
    from t2ff_dask.evaluation._results import Evaluation, Score
else:
    __getattr__ = lazy_exports(__name__)

__all__ = [
    "Evaluation",
    "Fault",
    "RankTest",
    "Score",
    "add_faults",
    "add_noise",
    "evaluate",
    "psnr",
    "rank_test",
    "ssim",
]


def __dir__() -> list[str]:
    return __all__

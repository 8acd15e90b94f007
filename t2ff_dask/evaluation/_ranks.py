"""The paper's rank analysis: Friedman's test, then Bonferroni-Dunn against the best method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from t2ff_dask.errors import InputError, OptionError
from t2ff_dask.support import require


@dataclass(frozen=True)
class RankTest:
    """Whether methods differ over a set of cases, judged by their average ranks.

    Build one from scores with `rank_test`, or directly from published average ranks.

    >>> test = RankTest({"a": 2.53, "b": 2.47, "c": 1.0}, cases=15)
    >>> round(test.chi_square, 2), round(test.critical_difference, 2), test.behind()
    (22.53, 0.72, ['b', 'a'])
    """

    average_ranks: Mapping[str, float]
    """Per method; 1 is best."""
    cases: int
    alpha: float = 0.1

    def __post_init__(self) -> None:
        _check_size(len(self.average_ranks), self.cases)
        if not 0 < self.alpha < 1:
            raise OptionError(f"alpha={self.alpha!r} is no significance level. Try 0.1 or 0.05.")

    @property
    def chi_square(self) -> float:
        """Friedman's statistic, without a correction for ties, as in the paper."""
        k = len(self.average_ranks)
        squares = sum(rank**2 for rank in self.average_ranks.values())
        return 12 * self.cases / (k * (k + 1)) * (squares - k * (k + 1) ** 2 / 4)

    @property
    def f_statistic(self) -> float:
        """F_F, the less conservative form; infinite when every case gives the same order."""
        unanimous = self.cases * (len(self.average_ranks) - 1)
        if self.chi_square >= unanimous or math.isclose(self.chi_square, unanimous):
            return math.inf
        return (self.cases - 1) * self.chi_square / (unanimous - self.chi_square)

    @property
    def f_critical(self) -> float:
        """The value F_F must pass for the methods to differ at level `alpha`."""
        return float(_stats().f.isf(self.alpha, *self._degrees_of_freedom))

    @property
    def p_value(self) -> float:
        return float(_stats().f.sf(self.f_statistic, *self._degrees_of_freedom))

    @property
    def critical_difference(self) -> float:
        """The gap in average rank that Bonferroni-Dunn's test calls significant."""
        k = len(self.average_ranks)
        quantile = float(_stats().norm.isf(self.alpha / (2 * (k - 1))))
        return quantile * math.sqrt(k * (k + 1) / (6 * self.cases))

    def behind(self) -> list[str]:
        """The methods significantly worse than the best; none unless Friedman's test rejects."""
        if self.p_value >= self.alpha:
            return []
        ranks = self.average_ranks
        limit = min(ranks.values()) + self.critical_difference
        return [name for name in sorted(ranks, key=ranks.__getitem__) if ranks[name] >= limit]

    @property
    def _degrees_of_freedom(self) -> tuple[int, int]:
        between = len(self.average_ranks) - 1
        return between, between * (self.cases - 1)

    def __str__(self) -> str:
        order = sorted(self.average_ranks.items(), key=lambda item: item[1])
        return (
            f"Average rank over {self.cases} cases: "
            f"{', '.join(f'{name} {rank:.2f}' for name, rank in order)}.\n"
            f"Friedman chi-square {self.chi_square:.2f}, F_F {self.f_statistic:.2f} "
            f"(critical value {self.f_critical:.2f} at alpha {self.alpha:g}), "
            f"critical difference {self.critical_difference:.2f}.\n"
            f"Significantly behind {order[0][0]}: {', '.join(self.behind()) or 'none'}."
        )


def rank_test(scores: Mapping[str, Sequence[float]], alpha: float = 0.1) -> RankTest:
    """Rank methods case by case, the highest score first, with ties sharing their ranks.

    `scores` maps each method to its score on every case, such as each image at each density.
    """
    lengths = {len(column) for column in scores.values()}
    if len(lengths) > 1:
        raise InputError(
            f"The methods have {sorted(lengths)} scores. Give each one a score for every case."
        )
    _check_size(len(scores), max(lengths, default=0))
    table = np.array([list(column) for column in scores.values()], np.float64)
    if np.isnan(table).any():
        raise InputError("A score is NaN, which has no rank. Leave that case out.")
    averages = _stats().rankdata(-table, axis=0).mean(axis=1)
    return RankTest(dict(zip(scores, averages.tolist(), strict=True)), table.shape[1], alpha)


def _check_size(methods: int, cases: int) -> None:
    if methods < 2 or cases < 2:
        raise InputError(
            f"Ranks need at least 2 methods and 2 cases, not {methods} and {cases}. "
            "Add methods, images or densities."
        )


def _stats() -> ModuleType:
    return require("scipy.stats", "evaluate", "The rank analysis")

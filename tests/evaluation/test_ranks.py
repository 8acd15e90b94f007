import csv

import numpy as np
import pytest
from scipy import stats

from t2ff_dask.errors import InputError
from t2ff_dask.evaluation import RankTest, rank_test

TEN = {
    "FM": 8.33,
    "CEF": 8.73,
    "PWS": 9.47,
    "AMEPR": 5.53,
    "BDND": 6.67,
    "CM": 4.20,
    "SATV": 4.67,
    "IAF": 2.33,
    "DAMF": 4.00,
    "proposed": 1.20,
}
THREE = {"AT2FF_DMSV": 2.53, "AT2FF_DMDV": 2.47, "proposed": 1.00}


@pytest.mark.parametrize(
    ("printed_ranks", "expected", "f_statistic"),
    [(TEN, (114.82, 1.68, 2.81), 79.66), (THREE, (22.53, 2.50, 0.72), 42.22)],
)
def test_the_papers_statistics_follow_from_its_printed_ranks(printed_ranks, expected, f_statistic):
    test = RankTest(printed_ranks, cases=15)
    found = (test.chi_square, test.f_critical, test.critical_difference)
    assert tuple(round(value, 2) for value in found) == expected
    # The paper rounds chi-square before it derives F_F, which moves the last digit.
    assert test.f_statistic == pytest.approx(f_statistic, abs=0.02)


def test_methods_within_the_critical_difference_are_not_called_worse():
    assert set(TEN) - set(RankTest(TEN, cases=15).behind()) == {"proposed", "IAF", "DAMF"}
    assert RankTest({"a": 1.4, "b": 1.6}, cases=5).behind() == []


def test_ranking_the_papers_own_psnr_table_shows_its_slip(public_data):
    with open(public_data / "standard" / "published_psnr.csv") as file:
        rows = list(csv.DictReader(file))
    test = rank_test({name: [float(row[name]) for row in rows] for name in TEN})
    assert test.chi_square == pytest.approx(112.75, abs=0.005)


def test_chi_square_agrees_with_scipy():
    table = np.random.default_rng(0).normal(size=(4, 12)) + np.arange(4)[:, None]
    test = rank_test(dict(zip("abcd", table, strict=True)))
    assert test.chi_square == pytest.approx(stats.friedmanchisquare(*table).statistic)
    assert min(test.average_ranks, key=test.average_ranks.get) == "d"


def test_ties_share_ranks():
    test = rank_test({"a": [np.inf, 5], "b": [np.inf, 4], "c": [1, 1]})
    assert test.average_ranks == {"a": 1.25, "b": 1.75, "c": 3}


def test_a_unanimous_order_is_significant():
    test = rank_test({"a": [3] * 7, "b": [2] * 7, "c": [1] * 7})
    assert (test.f_statistic, test.p_value, test.behind()) == (np.inf, 0, ["c"])


@pytest.mark.parametrize(
    "scores",
    [
        {},
        {"a": [1, 2]},
        {"a": [1], "b": [2]},
        {"a": [1, 2], "b": [1]},
        {"a": [1, np.nan], "b": [1, 2]},
    ],
)
def test_tables_that_cannot_be_ranked_are_refused(scores):
    with pytest.raises(InputError):
        rank_test(scores)

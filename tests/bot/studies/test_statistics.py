import numpy as np
import pytest
from scipy import stats

from bot.studies.bootstrap import Difference, paired_bootstrap
from bot.studies.fitting import maximise


def by_day(values):
    return {f"{day:03}": float(value) for day, value in enumerate(values)}


def test_many_days_agree_with_the_paired_t_test_and_repeat():
    random = np.random.default_rng(0)
    baseline = random.normal(1000, 500, 300)
    other = baseline + random.normal(4, 40, 300)
    found, expected = (
        paired_bootstrap(by_day(other), by_day(baseline)),
        stats.ttest_rel(other, baseline),
    )
    assert found.p_value == pytest.approx(expected.pvalue, abs=0.01)
    interval = 300 * np.array(expected.confidence_interval())
    assert [found.low_eur, found.high_eur] == pytest.approx(interval, abs=80)
    assert found == paired_bootstrap(by_day(other), by_day(baseline))


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ([5], Difference(5, None, None, None)),
        ([5, 6], Difference(11, 10, 12, 0.5)),
        ([0, 0, 0], Difference(0, 0, 0, 1)),
    ],
)
def test_few_days_prove_nothing(gains, expected):
    assert paired_bootstrap(by_day(gains), {}) == expected


def test_the_search_finds_the_top_of_a_hill_in_two_keys():
    def hill(values):
        a, b = values["a"] - 2, values["b"] - 30
        return -(a**2) - (b / 10) ** 2 - a * b / 50

    best = maximise(hill, {"a": 0, "b": 0}, {"a": (0, 8), "b": (0, 100)})
    assert best == pytest.approx({"a": 2, "b": 30}, rel=0.03)


def test_the_search_keeps_its_start_unless_it_finds_better():
    assert maximise(lambda values: 1.0, {"a": 3}, {"a": (0, 8)}) == {"a": 3}
    assert maximise(lambda values: -values["a"], {"a": 3}, {"a": (0, 8)}) == {"a": 0}

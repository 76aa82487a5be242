"""The test of change, on estimates whose law is known."""

import numpy as np
import pytest
from scipy import stats

from mesolib.analysis.tracking import change
from mesolib.analysis.tracking.estimates import Estimate


@pytest.mark.parametrize("ratio", [0.2, 1, 1.03, 3, 30])
def test_separate_equal_windows_give_the_f_test(ratio):
    estimates = np.random.default_rng(0).normal(size=6)
    estimates *= np.sqrt(ratio) / estimates.std(ddof=1)
    p = change.p_of_scatter(estimates, np.ones(6), np.eye(6), 0, np.ones(6), 19)
    assert p == pytest.approx(stats.f.sf(ratio, 5, 6 * 19), rel=0.02)


def test_overlapping_windows_give_even_p_values_only_if_that_is_allowed_for():
    rng, width, windows = np.random.default_rng(0), 20, 9
    firsts = 4 * np.arange(windows)
    shared = (1 - np.abs(firsts[:, None] - firsts) / width).clip(0)
    p, equal = [], np.ones(windows)
    for blocks in rng.normal(size=(1500, firsts[-1] + width)):
        own = blocks[firsts[:, None] + np.arange(width)]
        cases = [
            (equal, shared, 1e6),
            (equal, np.eye(windows), 1e6),
            (own.var(axis=1, ddof=1), shared, width - 1),
        ]
        p.append([change.p_of_scatter(own.mean(1), v / width, c, 0, equal, f) for v, c, f in cases])
    allowed, ignored, estimated = np.transpose(p)
    assert stats.binomtest(np.sum(allowed < 0.05), len(p), 0.05).pvalue > 0.01
    assert stats.kstest(allowed, "uniform").statistic < 0.05
    assert stats.kstest(ignored, "uniform").statistic > 0.2
    # Errors from the same blocks as the scatter grow with it, which errs on the safe side.
    assert 0.025 < np.mean(estimated < 0.05) < 0.05


def test_holm_counts_only_what_was_tested():
    adjusted = change.holm(np.array([0.01, np.nan, 0.04, 0.03, 0.005]))
    np.testing.assert_allclose(adjusted, [0.03, np.nan, 0.06, 0.06, 0.02])


def test_a_shift_passes_for_bias_only_if_the_rates_move_and_it_is_small():
    def p(shift, log_rate, level=10, scale=np.nan):
        later, variance = np.repeat([[0.0], [1.0]], 3, axis=0), np.full((6, 1), 1e-4)
        found = Estimate(level + shift * later, *[variance] * 3, later * [log_rate, 0])
        return change.p_values(found, np.eye(6), np.array([scale]), 0.15)[0]

    assert p(1, log_rate=1) > 0.3
    assert max(p(1, log_rate=0), p(10, log_rate=0.5)) < 1e-6
    assert p(1, 1, level=0, scale=5) == pytest.approx(p(1, 1, level=20, scale=5))

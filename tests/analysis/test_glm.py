import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit

import mesolib as ml
from mesolib.analysis import glm, validation

DT, N = 0.02, np.array([20, 5])


def driven(lengths=(900, 500), **stimuli):
    rng = np.random.default_rng(0)
    currents = [rng.normal(size=(bins, 1)) for bins in lengths]
    counts = [rng.binomial(N, expit(-2 + 0.7 * np.roll(x, 2))) for x in currents]
    return ml.Recording(counts, DT, currents, lead_in=0.1, sizes=N, labels=["E", "I"], **stimuli)


def plain_design(recording, means):
    """The regressors of each scored bin, written out lag by lag."""
    history, stimulus = glm.raised_cosines(12, 100), glm.raised_cosines(14, 20)
    rows = []
    for trial, k in np.argwhere(recording.scored()):
        past = (recording.counts[trial, :k] - means[:2])[::-1][:100]
        inputs = (recording.inputs[trial, : k + 1, 0] - means[2])[::-1][:20]
        rows.append([*(past.T @ history[: len(past)]).ravel(), *inputs @ stimulus[: len(inputs)]])
    return np.array(rows)


@pytest.mark.parametrize("piece", [2**22, 1])
def test_it_is_the_ridge_regression_written_plainly(monkeypatch, piece):
    monkeypatch.setattr(glm, "_PIECE", piece)
    recording = driven()
    fitted = glm.fit_glm(recording)
    design, counts = plain_design(recording, fitted.means), recording.counts[recording.scored()]
    design = (design - design.mean(axis=0)) / design.std(axis=0)
    for a in range(2):

        def loss(b, a=a):
            log_odds = b[0] + design @ b[1:]
            miss = N[a] * expit(log_odds) - counts[:, a]
            value = (N[a] * np.logaddexp(0, log_odds) - counts[:, a] * log_odds).sum()
            return value + b[1:] @ b[1:] / 2, np.r_[miss.sum(), miss @ design + b[1:]]

        b = minimize(loss, np.zeros(1 + design.shape[1]), jac=True, method="BFGS").x
        np.testing.assert_allclose(
            fitted.probabilities(recording)[:, a], expit(b[0] + design @ b[1:]), rtol=2e-3
        )


@given(st.integers(1, 20), st.integers(1, 3000))
def test_the_basis_covers_every_lag(count, lags):
    np.testing.assert_allclose(glm.raised_cosines(count, lags).sum(axis=1), 1)


def test_a_prediction_knows_nothing_of_its_own_bin_or_later_ones():
    recording = driven([400])
    fitted, counts = glm.fit_glm(recording), np.array(recording.counts)
    counts[0, 205:] = N
    before, after = (
        fitted.probabilities(each)
        for each in (recording, validation.changed(recording, counts=counts))
    )
    assert np.flatnonzero(np.abs(before - after).max(axis=1) > 1e-9)[0] == 201


def test_it_reads_events_and_covariates_but_no_series_twice():
    speed = ml.Current(np.random.default_rng(1).normal(size=400), DT)
    recording = driven([400], events=ml.Events([1, 3], [2, 4]), covariates={"speed": speed})
    read = [channel.source for channel in glm.fit_glm(recording).channels]
    assert read == ["current", "events", "covariate"]


@pytest.mark.parametrize("count", [0, 5])
def test_a_population_that_never_varies_is_predicted(count):
    recording = driven([400])
    counts = np.array(recording.counts)
    counts[..., 1] = count
    still = validation.changed(recording, counts=counts)
    assert glm.fit_glm(still).probabilities(still)[:, 1] == pytest.approx(count / 5, abs=1e-3)

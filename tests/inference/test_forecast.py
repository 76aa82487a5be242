import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mesolib as ml
from mesolib.priors import Gamma, Normal

MODEL = ml.Model(
    N=5000, R=19, u_rest=20, u_th=15, u_r=0, t_ref=0.002, p=0.004, delay=0.001, w=-1, tau_m=0.01,
    tau_s=0.005, c=10, delta_u=5, J_theta=0, tau_theta=1, history=0.03,
)  # fmt: skip
CURRENT = ml.inputs.modulated_noise(0.25, 1, frequency=5, seed=0)
SETTING = {"free": ["w", "c", "delta_u"], "burn_in": 0.2, "init": "silent"}


@pytest.fixture(scope="module")
def forecast():
    return ml.forecast(MODEL, CURRENT, seed=0, **SETTING)


def test_predicted_errors_are_the_scatter_of_fits(forecast):
    trials = ml.simulate_meso(MODEL, CURRENT, trials=60, seed=1)
    fits = [ml.fit(MODEL, trials.select_trials(i), starts=1, seed=i, **SETTING) for i in range(60)]
    estimates = np.array(
        [[f.model.w.item(), f.model.c.item(), f.model.delta_u.item()] for f in fits]
    )
    summary = forecast.summary()
    np.testing.assert_allclose(estimates.std(axis=0), summary["standard_error"], rtol=0.25)
    np.testing.assert_allclose(summary["relative_error"] * [1, 10, 5], summary["standard_error"])

    products = forecast.combinations()
    logs = np.log(np.abs(estimates)) @ products[list(forecast.free)].to_numpy().T
    np.testing.assert_allclose(logs.std(axis=0), products["relative_error"], rtol=0.3)
    assert products["relative_error"].is_monotonic_increasing


def test_poisson_neurons_give_one_over_the_root_of_their_spikes():
    poisson = MODEL.replace(w=0, u_r=20, u_th=20, t_ref=0, c=2)
    found = ml.forecast(poisson, ml.inputs.constant(0, 2), free="c", seed=0)
    assert found.information.item() == pytest.approx(5000 * 2 * 2, rel=0.01)


def test_a_recording_gets_the_errors_that_its_fit_reports():
    recording = ml.simulate_meso(MODEL, CURRENT, trials=2, seed=0)
    fit = ml.fit(MODEL, recording, starts=1, seed=0, **SETTING)
    found = ml.forecast(fit.model, recording, **SETTING)
    np.testing.assert_allclose(found.covariance, fit.covariance, rtol=1e-3)
    assert found.seconds == pytest.approx(1.6)


def test_a_longer_duration_is_predicted_from_a_shorter_one(forecast):
    current = ml.inputs.modulated_noise(0.25, 4.2, frequency=5, seed=0)
    direct = ml.forecast(MODEL, current, seed=0, **SETTING)
    assert (forecast.seconds, direct.seconds) == pytest.approx((0.8, 4))
    errors = [f.summary()["standard_error"] for f in (forecast.for_duration(4), direct)]
    np.testing.assert_allclose(*errors, rtol=0.1)


@given(st.floats(1e-6, 1e6), st.floats(1.01, 100))
def test_more_time_never_hurts_and_never_beats_the_square_root(forecast, seconds, factor):
    short, long = (forecast.for_duration(s).summary() for s in (seconds, factor * seconds))
    gain = short["standard_error"] / long["standard_error"]
    assert gain.between(1, np.sqrt(factor) * (1 + 1e-6)).all()
    assert short["prior_share"].between(0, 1 + 1e-9).all()


def test_what_the_input_cannot_show_is_left_to_the_prior():
    found = ml.forecast(
        MODEL.replace(w=0),
        ml.inputs.constant(0, 0.5),
        free=["w", "R"],
        priors={"R": Normal(19, 3)},
        init="silent",
        seed=0,
    )
    summary = found.summary()
    assert summary.loc["R[P1]", "standard_error"] == pytest.approx(3)
    assert summary.loc["R[P1]", "prior_share"] == pytest.approx(1)
    assert summary.loc["w[P1,P1]", "relative_error"] == np.inf
    assert found.combinations().iloc[-1].tolist() == [0, 1, np.inf]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"experiment": np.zeros((100, 1))}, "experiment is a ndarray"),
        ({"simulations": 0}, "simulations"),
        ({"free": ["w", "p"]}, "No data can tell"),
        ({"free": "J_theta[P1]"}, r"J_theta\[P1\] is 0"),
        ({"priors": {"w": Gamma(2, 1)}}, "end of its prior"),
        ({"burn_in": 5}, "burn_in"),
        ({"init": "observed"}, "a simulation has none"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        ml.forecast(MODEL, **{"experiment": CURRENT, **SETTING} | arguments)

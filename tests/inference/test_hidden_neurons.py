"""Hidden neurons and unmeasured drive, through everything that takes a Model."""

import pickle

import numpy as np
import pytest
from random_models import as_two_pools, small_network

import mesolib as ml
from mesolib.dynamics import hidden
from mesolib.inference.convention import conventional
from mesolib.inference.problem import Problem

DRIVE = {"drive": [[2.5], [1.5]], "tau_drive": [0.1]}
TRUTH = small_network(N_observed=[88, 22], age_resolution=4, **DRIVE)
FREE = ["w", "c", "drive", "tau_drive"]


def broadband(duration, seed=0):
    return ml.inputs.ornstein_uhlenbeck([0, 0], duration, tau=0.05, sigma=0.25, seed=seed, dt=1e-3)


@pytest.fixture(scope="module")
def fit():
    recording = ml.simulate_meso(TRUTH, broadband(8), trials=2, init="stationary", seed=1)
    return ml.fit(TRUTH, recording, free=FREE, burn_in=0.2, starts=1, seed=0)


def test_a_sample_under_a_drive_gives_the_circuits_weights(fit):
    assert fit.converged
    np.testing.assert_allclose(fit.model.w[0], TRUTH.w[0], rtol=0.2)
    as_whole = small_network(N=[88, 22], p=TRUTH.p * 4.97)
    naive = ml.fit(as_whole, fit.recording, free=["w", "c"], burn_in=0.2, starts=1, seed=0)
    assert abs(naive.summary(TRUTH).loc["w[E,I]", "z"]) > 10


def test_most_intervals_hold_the_truth():
    z = []
    for seed in range(8):
        recording = ml.simulate_meso(TRUTH, broadband(8, seed), init="stationary", seed=seed)
        found = ml.fit(TRUTH, recording, free=FREE, starts=1, start_from=TRUTH, seed=0)
        z.append(found.summary(TRUTH)["z"])
    assert np.mean(np.abs(z) < 1.96) > 0.8
    assert 0.7 < np.std(z) < 1.4


def test_the_residuals_and_the_forecast_are_the_samples(fit):
    residuals = ml.metrics.residuals(fit.model, fit.recording, burn_in=0.2)
    np.testing.assert_allclose(residuals.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(residuals.std(axis=0), 1, atol=0.06)
    forecast = ml.forecast(TRUTH, broadband(16), free=FREE, simulations=1, seed=5)
    ratio = np.sqrt(np.diag(forecast.covariance) / np.diag(fit.covariance))
    assert (np.abs(np.log(ratio)) < 0.4).all()


def test_it_is_saved_whole(fit, tmp_path):
    ml.save(fit, tmp_path / "fit.json")
    loaded = ml.load(tmp_path / "fit.json")
    assert loaded.model == fit.model == pickle.loads(pickle.dumps(fit.model))
    assert loaded.model.age_resolution == 4 and loaded.model.N_observed.tolist() == [88, 22]
    assert loaded.summary().equals(fit.summary())
    assert "tau_drive" in fit.model._repr_html_()


def test_a_drive_that_the_data_lack_comes_out_near_zero():
    still = TRUTH.replace(drive=None, tau_drive=None, N_observed=None)
    recording = ml.simulate_meso(still, broadband(8), init="stationary", seed=2)
    found = ml.fit(still.replace(**DRIVE), recording, free=FREE, starts=1, seed=0)
    assert found.converged
    assert np.abs(found.model.drive).max() < 0.5
    np.testing.assert_allclose(found.model.w[0], TRUTH.w[0], rtol=0.1)


def test_drives_are_reported_in_one_convention():
    model = TRUTH.replace(drive=[[1, -3], [-2, 1]], tau_drive=[1, 0.05])
    recording = ml.simulate_meso(model, broadband(0.3), seed=0)

    def relabelled(**options):
        space = Problem(model, recording, **options).space
        return space.model(conventional(space, space.coordinates_of(model)[None])[0])

    found = relabelled()
    np.testing.assert_allclose(found.drive, [[3, -1], [-1, 2]])
    np.testing.assert_allclose(found.tau_drive, [0.05, 1])
    assert ml.log_likelihood(found, recording) == pytest.approx(ml.log_likelihood(model, recording))
    assert relabelled(free="drive[E,0]").drive.tolist() == model.drive.tolist()
    assert relabelled(priors={"drive[E,1]": ml.priors.Normal(-3, 1)}).drive[0, 1] == -3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"N_observed": [439, 10]}, "exceeds N"),
        ({"N": [80, 109]}, "exceeds N"),
        ({"N_observed": [0, 10]}, r"N_observed\[0\] is 0"),
        ({"N_observed": 2.5}, "whole number"),
        ({"N_observed": [1, 2, 3]}, "shape"),
        ({"tau_drive": None}, "drive is given without tau_drive"),
        ({"drive": None}, "tau_drive is given without drive"),
        ({"tau_drive": -1}, "tau_drive is -1"),
        ({"drive": [[1, 2]]}, r"give \(2, F\)"),
        ({"drive": [[np.nan], [1]]}, "finite"),
        ({"age_resolution": 0}, "age_resolution is 0"),
        ({"age_resolution": 2.5}, "whole number"),
    ],
)
def test_bad_values_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        TRUTH.replace(**fields)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"drive": 1, "tau_drive": [0.1, 0.1]}, {"free": "drive"}, "same tau_drive"),
        ({"drive": 0}, {"free": "tau_drive"}, r"tau_drive\[0\] has no effect"),
        ({}, {"free": ["w", "R", "J_theta", "u_r", "c", "delta_u", "drive"]}, r"drive\[E,0\]"),
        ({}, {"free": "N_observed"}, "discrete"),
        ({"drive": None, "tau_drive": None}, {"free": "drive"}, "has no drive"),
        ({}, {"method": "adam"}, "scoring"),
        ({"N_observed": 1}, {}, "above its N"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(fit, fields, options, message):
    with pytest.raises(ValueError, match=message):
        ml.fit(TRUTH.replace(**fields), fit.recording, **options)


def test_the_reconstructions_intervals_hold_the_truth():
    pooled, pools = as_two_pools(TRUTH)
    current = broadband(20)
    xi = ml.inputs.ornstein_uhlenbeck([0], 20, tau=0.1, sigma=1, seed=3, dt=1e-3).values
    drive = xi * TRUTH.drive.T
    inputs = ml.Current((current.values + drive / TRUTH.R)[:, pools], 1e-3)
    counts = ml.simulate_meso(pooled, inputs, seed=4).counts[0]
    found = ml.reconstruct(TRUTH, ml.Recording(counts[:, :2], 1e-3, current), init="silent")
    assert found.notes == ()
    whole = counts[:, :2] + counts[:, 2:]
    for estimate, sd, truth in (
        (found.counts, found.counts_sd, whole),
        (found.drive, found.drive_sd, drive),
    ):
        held = (np.abs(estimate - truth) < 1.96 * sd).mean(axis=(0, 1))
        np.testing.assert_allclose(held, 0.95, atol=0.025)
    assert np.corrcoef(found.drive[0, :, 0], drive[:, 0])[0, 1] > 0.75


def test_stretches_and_unequal_trials_change_nothing(fit, monkeypatch):
    counts, inputs = fit.recording.counts[0], fit.recording.inputs[0]
    both = ml.Recording([counts[:700], counts[:3000]], 1e-3, [inputs[:700], inputs[:3000]])
    whole = ml.reconstruct(TRUTH, both, init="silent", check=False)
    assert not whole.counts[0, 700:].any() and not whole.drive_sd[0, 700:].any()
    monkeypatch.setattr(hidden, "_VALUES_IN_A_STRETCH", 1)
    monkeypatch.setattr(hidden, "_SHORTEST_STRETCH", 700)
    pieces = ml.reconstruct(TRUTH, both, init="silent", check=False)
    for name in ("counts", "counts_sd", "drive", "drive_sd", "expected"):
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), atol=0.01)
    np.testing.assert_allclose(whole.expected, ml.expected_counts(TRUTH, both), rtol=1e-12)


def test_with_nothing_hidden_the_reconstruction_is_the_recording():
    recording = ml.simulate_meso(small_network(), broadband(0.5), seed=0)
    found = ml.reconstruct(small_network(), recording, init="silent")
    assert np.array_equal(found.counts, recording.counts)
    assert not (found.counts_sd.any() or found.drive.any() or found.drive_sd.any())


def test_a_failure_on_rival_populations_is_never_silent():
    weights = 9.984 * np.array([[1, 0, -2], [0, 1, -2], [1, 1, -2]])
    sizes = np.array([400, 400, 200])
    model = ml.Model(
        **{"N": sizes, "N_observed": 3, "p": 0.6 * (weights != 0), "w": weights / (0.6 * sizes)},
        **{"R": 1, "u_rest": 14.4, "u_th": 3.7, "u_r": 0, "c": 1, "delta_u": 1, "t_ref": 0.004},
        **{"tau_m": 0.02, "tau_s": [0.003, 0.003, 0.006], "J_theta": 0, "tau_theta": 1},
        delay=1e-3,
        age_resolution=4,
    )
    recording = ml.simulate_meso(model, ml.inputs.constant(0, 4), seed=0).window(1)
    with pytest.warns(ml.ConvergenceWarning) as caught:
        gaussian = ml.reconstruct(model, recording)
    assert "worse than a constant rate" in str(caught[0].message)
    assert "two filters disagree" in gaussian.notes[1]
    with pytest.warns(ml.ConvergenceWarning, match="two filters disagree"):
        particles = ml.reconstruct(model, recording, method="particles", particles=200)
    assert particles.bits_per_spike > 0.1
    narrow = {"c[P3]": ml.priors.Log10Normal(0, 0.001)}
    found = ml.fit(model, recording, free="c[P3]", priors=narrow, starts=1, seed=0)
    assert any("worse than a constant rate" in note for note in found.notes)

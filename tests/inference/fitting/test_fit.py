import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model, random_recording, seeds, small_network
from scipy.optimize import minimize
from scipy.stats import chi2

import mesolib as ml
from mesolib.inference.fitting.result import problem_of
from mesolib.inference.identifiability import refuse_degenerate
from mesolib.inference.parameters import all_parameters
from mesolib.inference.problem import Problem
from mesolib.priors import Gamma, Log10Normal, Normal

TEMPLATE = small_network()
TRUTH = TEMPLATE.replace(
    w=[[1.8, -3.9], [1.9, -3.5]],
    tau_m=[0.014, 0.007],
    tau_s=[0.004, 0.009],
    c=[7, 14],
    delta_u=[4.2, 5.8],
    J_theta=[0.45, 0],
    tau_theta=[0.08, 0.05],
)


def simulate(model, duration, seed=0, **options):
    current = ml.inputs.modulated_noise([0.5, 0.4], duration, frequency=3, noise=30, seed=seed)
    return ml.simulate_meso(model, current, seed=seed, **options)


@pytest.fixture(scope="module")
def short():
    return simulate(TRUTH, 2)


@pytest.fixture(scope="module")
def fit():
    return ml.fit(TEMPLATE, simulate(TRUTH, 20), init="silent", burn_in=0, starts=3, seed=0)


def test_all_fourteen_parameters_are_recovered(fit):
    assert len(fit.free) == 14
    assert (fit.converged, fit.agreeing_starts, fit.notes) == (True, 3, ())
    assert fit.log_likelihood >= ml.log_likelihood(TRUTH, fit.recording)
    z = fit.summary(TRUTH).z
    assert z.abs().max() < 3.5
    assert (fit.summary(TEMPLATE).z.abs() > 3).sum() >= 7


def test_the_fitted_model_scores_as_reported(fit):
    assert ml.log_likelihood(fit.model, fit.recording) == pytest.approx(fit.log_likelihood, 1e-13)
    assert fit.model.history_bins(1e-3).tolist() == [120, 50]
    errors = fit.standard_errors
    assert errors["tau_m"][1] == fit.summary().standard_error["tau_m[I]"]
    assert errors["w"].shape == (2, 2)
    assert errors["J_theta"][1] == 0
    for start in fit.starts:
        assert start.path.shape == (len(start.log_posterior), 14)
        assert (np.diff(start.log_posterior) > 0).all()


def test_an_independent_optimiser_on_the_exact_gradient_finds_no_higher_point(fit):
    problem, whitening = problem_of(fit), np.linalg.cholesky(fit.covariance)
    mode = problem.space.coordinates_of(fit.model)

    def descent(z):
        value, gradient = problem.value_and_gradient(mode + whitening @ z)
        return -value, -gradient @ whitening

    found = minimize(descent, np.full(14, 0.1), jac=True, method="BFGS", options={"gtol": 0.01})
    assert -found.fun == pytest.approx(fit.log_posterior, abs=0.01)


def test_errors_over_many_recordings_have_the_size_of_the_standard_errors():
    free, squares = ["w[E,E]", "w[I,E]", "c", "tau_m[E]"], []
    for seed in range(20):
        fit = ml.fit(TRUTH, simulate(TRUTH, 2, seed), free=free, init="silent", starts=1, seed=seed)
        squares.append(fit.summary(TRUTH).z ** 2)
    low, high = chi2.interval(0.9995, 20)
    assert ((low < np.sum(squares, axis=0)) & (np.sum(squares, axis=0) < high)).all()
    assert 0.6 < np.mean(squares) < 1.5


@pytest.mark.parametrize(
    ("name", "listed"), [("two_population", -29579.5), ("four_population", -57934.6)]
)
def test_the_reference_maps_are_reached(reference, name, listed):
    data = np.load(reference / f"{name}_micro.npz")
    recording = ml.Recording(data["counts"], 1e-3, data["current"])
    fit = ml.fit(getattr(ml, name)(), recording, burn_in=10, starts=1, seed=0)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(listed, abs=1)


def test_neither_workers_nor_the_templates_values_change_a_digit(short):
    options = {"free": ["w", "c", "tau_m"], "starts": 2, "seed": 5}
    other = TRUTH.replace(w=-1, c=3, tau_m=0.02)
    first, second = ml.fit(TRUTH, short, jobs=1, **options), ml.fit(other, short, jobs=2, **options)
    assert first.model == second.model
    for one, two in zip(first.starts, second.starts, strict=True):
        np.testing.assert_array_equal(one.path, two.path)


@pytest.mark.parametrize(
    ("field", "wrong"), [("R", 1), ("u_th", 0), ("u_r", 9), ("u_rest", 0), ("p", 0.5)]
)
def test_fields_outside_the_papers_set_can_be_fitted(short, field, wrong):
    template = TRUTH.replace(**{field: wrong})
    fit = ml.fit(template, short, free=field, init="silent", starts=2, seed=0)
    assert fit.converged
    assert fit.summary(TRUTH).z.abs().max() < 3.5


def test_two_time_scales_and_a_stationary_start():
    truth = TRUTH.replace(J_theta=[[0.3, 0.1], [0, 0]], tau_theta=[[0.2, 0.01], [1, 1]])
    recording = simulate(truth, 0.5, trials=6, init="stationary")
    fit = ml.fit(truth, recording, free="J_theta", init="stationary", burn_in=0, starts=1, seed=0)
    assert fit.free == ("J_theta[E,0]", "J_theta[E,1]")
    assert fit.summary(truth).z.abs().max() < 3.5


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_a_stimulus_in_any_units_gets_its_gain(short, unit):
    recording = ml.Recording(short.counts, 1e-3, short.inputs * unit)
    fit = ml.fit(TRUTH, recording, free=["R", "c"], init="silent", starts=2, seed=0)
    assert fit.converged
    np.testing.assert_allclose(fit.model.R * unit, TRUTH.R, rtol=0.15)


@pytest.mark.parametrize(("N", "c"), [(1, 150), (3, 60), (1, 1), (2000, 0.05)])
def test_every_start_finds_a_slope_at_any_rate_and_size(N, c):
    template = ml.default_model(ml.Recording(np.zeros((9, 1)), 1e-3, sizes=[N])).replace(
        history=0.1
    )
    truth = template.replace(c=c, J_theta=0.01, tau_theta=0.02)
    recording = ml.simulate_micro(truth, ml.inputs.constant(0, 5), seed=0).bin(1e-3)
    fit = ml.fit(template, recording, starts=4, seed=0)
    assert fit.converged
    assert min(start.log_posterior[-1] for start in fit.starts) > fit.log_posterior - 30


@pytest.mark.parametrize("seed", range(3))
def test_scoring_does_not_crawl_where_the_model_is_wrong(seed):
    """A fast neuron that follows its stimulus at once, and is no GIF neuron."""
    rng = np.random.default_rng(seed)
    stimulus, counts, age = rng.lognormal(-2, 0.6, 4000), np.zeros((4000, 1)), 99
    for k, value in enumerate(stimulus):
        counts[k] = rng.random() < (age > 2) * min(age / 9, 1) * np.tanh(4 * value) ** 2 / 2
        age = 1 if counts[k] else age + 1
    recording = ml.Recording(counts, 1e-3, stimulus, sizes=[1])
    model = ml.default_model(recording).replace(history=0.05)
    free = [*ml.default_free(model), "R"]
    fit = ml.fit(model, recording, free=free, starts=2, max_iterations=60, seed=0)
    assert all(start.converged for start in fit.starts)


def test_a_history_that_the_fit_outgrows_is_noted(short):
    priors = {"tau_m": Log10Normal(-1, 0.001)}
    fit = ml.fit(TRUTH, short, free="tau_m", priors=priors, starts=1, seed=0)
    assert "history" in repr(fit)


def test_a_prior_for_an_entry_beats_that_for_its_field(short):
    priors = {"c[I]": Normal(30, 1e-3), "c": Gamma(2, 50)}
    fit = ml.fit(TRUTH, short, free="c", priors=priors, starts=1, seed=0)
    assert fit.priors == {"c[E]": Gamma(2, 50), "c[I]": Normal(30, 1e-3)}
    assert fit.model.c[1] == pytest.approx(30, abs=0.01)
    assert fit.left_to_prior == ("c[I]",)


def test_what_the_data_cannot_see_stays_at_the_priors_mode_and_is_named():
    recording = ml.simulate_meso(TRUTH, ml.inputs.constant([0.3, 0], 2), seed=0)
    fit = ml.fit(TRUTH, recording, free="R", priors={"R[I]": Gamma(3, 2)}, starts=1, seed=0)
    assert fit.left_to_prior == ("R[I]",)
    assert "R[I]" in repr(fit)
    assert fit.model.R[1] == pytest.approx(4, rel=0.05)


def test_too_few_iterations_warn(short):
    with pytest.warns(ml.ConvergenceWarning, match="did not converge.*max_iterations"):
        fit = ml.fit(TEMPLATE, short, starts=1, max_iterations=1, seed=0)
    assert not fit.converged


def test_a_model_that_holds_the_data_impossible_has_not_converged(short):
    with pytest.warns(ml.ConvergenceWarning, match="impossible"):
        assert not ml.fit(TRUTH.replace(u_th=900), short, free="c", starts=1, seed=0).converged


def test_a_silent_population_is_left_to_the_prior(short):
    recording = ml.Recording(short.counts * [1, 0], 1e-3, short.current)
    with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):
        fit = ml.fit(TRUTH, recording, free=["w", "c"], starts=1, seed=0)
    assert {"w[E,I]", "w[I,I]"} <= set(fit.left_to_prior)


def test_lost_trials_and_other_sizes_warn(short):
    ragged = ml.Recording([short.counts[0], short.counts[0, :90]], 1e-3, short.current)
    with pytest.warns(ml.DataWarning, match="1 trial"):
        ml.fit(TRUTH, ragged, free="c", burn_in=0.1, starts=1, seed=0)
    with pytest.warns(ml.DataWarning, match="neurons"):
        ml.fit(TRUTH.replace(N=500), short, free="c", starts=1, seed=0)


def test_labels_stay_text_in_jupyter(short):
    model = TRUTH.replace(labels=["<b>", "I"])
    fit = ml.fit(model, short, free=["c[<b>]"], starts=1, seed=0)
    for html in (fit._repr_html_(), model._repr_html_()):
        assert "&lt;b&gt;" in html
        assert "<b>" not in html


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": ["w", "p[E,I]"]}, r"apart: w\[E,I\], p\[E,I\]\."),
        ({"free": ["c", "u_th[I]"]}, r"apart: c\[I\], u_th\[I\]\."),
        ({"free": ["u_rest", "u_th", "u_r"]}, "apart: u_rest"),
        ({"free": ["delta_u", "u_rest", "u_th", "R", "w", "J_theta"]}, r"apart: .*delta_u\[E\]"),
        ({"free": ["tau_theta[I]"]}, "no effect"),
        ({"free": ["N"]}, "N is discrete"),
        ({"free": ["delay[E,E]"]}, "delay is discrete"),
        ({"free": ["taum"]}, "Did you mean 'tau_m'"),
        ({"free": ["w[E,X]"]}, r"Choose from: w\[E,E\]"),
        ({"free": []}, "nothing to fit"),
        ({"free": [3]}, "no parameter's name"),
        ({"priors": {"R": Normal(0, 1)}}, "not free"),
        ({"priors": {"w": (0, 1)}}, "give a Normal"),
        ({"priors": {"c": Normal(-50, 1)}}, "almost no mass"),
        ({"method": "newton"}, "Unknown method"),
        ({"start_from": "truth"}, "Unknown start_from"),
        ({"starts": 0}, "starts is 0"),
        ({"burn_in": 2}, "past the end"),
        ({"recording": ml.Recording(np.zeros((99, 2)), 1e-3)}, "no spikes"),
    ],
)
def test_bad_arguments_are_named(short, arguments, message):
    with pytest.raises(ValueError, match=message):
        ml.fit(**{"model": TRUTH, "recording": short} | arguments)


@settings(max_examples=25)
@given(seeds, st.floats(0.3, 0.9))
def test_a_set_is_refused_just_when_the_likelihood_has_a_flat_direction(seed, share):
    rng = np.random.default_rng(seed)
    model = small_network(history=0.06, w=[[2, -3], [1, -2]], J_theta=0.3, u_r=3)
    mine = [p for p in all_parameters(model) if p.at[0] == 0 and p.name != "p[E,E]"]
    free = [p for p in mine if rng.random() < share] or mine
    problem = Problem(model, simulate(model, 1), free=[p.name for p in free], init="silent")
    information = problem.expand(problem.evaluate(problem.space.coordinates_of(model))).information
    norms = np.sqrt(np.diag(information))
    if np.linalg.eigvalsh(information / np.outer(norms, norms))[0] < 1e-10:
        with pytest.raises(ValueError, match="tell these parameters apart"):
            refuse_degenerate(model, free, np.ones(2, bool))
    else:
        refuse_degenerate(model, free, np.ones(2, bool))


@settings(max_examples=8)
@given(seeds)
def test_the_scoring_gradient_is_the_exact_one(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    priors = {"w": Normal(1, 2), "c": Log10Normal(1, 0.5), "tau_m": Normal(0.01, 0.02)}
    recording = random_recording(model, rng, 150, trials=2)
    problem = Problem(model, recording, priors=priors, init="silent")
    point = problem.evaluate(problem.space.coordinates_of(model))
    value, gradient = problem.value_and_gradient(point.x)
    assert value == pytest.approx(point.log_posterior)
    np.testing.assert_allclose(problem.expand(point).gradient, gradient, rtol=1e-3, atol=1e-3)

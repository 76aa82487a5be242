"""Parts of a recording, stated signs, errors for a wrong model, and the rates of a free run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import mesolib as ml
from mesolib.analysis import levels, refitting, robustness, signs, validation
from mesolib.analysis.control import Bias
from mesolib.inference.fitting.result import mode_of, problem_of

MODEL = ml.two_population().replace(history=0.05, J_theta=0)
ONE = ml.default_model(ml.Spikes([0.1], sizes=[200])).replace(J_theta=0, history=0.03, c=3)
RNG = np.random.default_rng
UNKNOWN = Bias(*np.full((2, 2, 2), np.nan))


@pytest.fixture(scope="module")
def fitted():
    current = ml.inputs.modulated_noise([0.25, 0.1], duration=4, seed=0)
    data = ml.simulate_meso(MODEL, current, seed=0).window(1)
    return ml.fit(MODEL, data, free=["w", "c", "delta_u"], burn_in=0, starts=1, seed=0)


@given(lengths=st.lists(st.integers(20, 3000), min_size=1, max_size=6), most=st.integers(40, 9000))
def test_portions_score_no_bin_twice_and_keep_the_stimulus_beside_it(lengths, most):
    trials = np.split(np.arange(sum(lengths))[:, None], np.cumsum(lengths)[:-1])
    series = [trial * 1.0 for trial in trials]
    whole = ml.Recording(
        trials, 0.01, series, lead_in=0.05, covariates={"x": [s[:, 0] for s in series]}
    )
    wanted = whole.counts[whole.scored()].ravel()
    halves = [refitting.portion(whole, np.inf, start, start + 0.5) for start in (0, 0.5)]
    np.testing.assert_array_equal(
        np.concatenate([h.counts[h.scored()] for h in halves])[:, 0], wanted
    )
    part = refitting.portion(whole, most)
    kept = part.counts[part.scored()].ravel()
    assert (np.diff(kept) > 0).all() and set(kept) <= set(wanted)
    assert min(most, len(wanted)) - 16 <= len(kept) <= 1.25 * most
    for each in (part, *halves):
        np.testing.assert_allclose(each.inputs, each.counts, atol=1e-6)
        np.testing.assert_allclose(each.covariates["x"], each.counts[..., 0], atol=1e-6)


@pytest.mark.parametrize("N", [[4380, 1090], [438, 109]])
def test_a_resized_circuit_keeps_its_rates(N):
    larger = refitting.resized(MODEL, np.array(N))
    assert larger.observed_sizes.tolist() == [438, 109]
    np.testing.assert_allclose(ml.stationary_rates(larger), ml.stationary_rates(MODEL))


def test_right_signs_cost_nothing(fitted):
    held, _, after = signs.constrain(fitted, {"E": 1, "I": -1}, RNG(0))
    assert held == () and after is fitted


@pytest.mark.parametrize("stated", [{"I": 1}, {"E": -1}])
def test_wrong_signs_give_the_optimum_within_the_bounds(fitted, stated):
    held, _, after = signs.constrain(fitted, stated, RNG(0))
    wanted = np.array([stated.get(label, 0) for label in MODEL.labels])
    assert held and (after.model.w * wanted >= 0).all()
    problem = problem_of(fitted)
    sides = [wanted[p.at[-1]] * (p.field == "w") for p in problem.space.parameters]
    best = minimize(
        lambda x: tuple(-value for value in problem.value_and_gradient(x)),
        problem.space.coordinates_of(after.model),
        jac=True,
        bounds=[{1: (0, None), 0: (None, None), -1: (None, 0)}[side] for side in sides],
        options={"maxiter": 15},
    )
    reached = problem.evaluate(problem.space.coordinates_of(after.model)).log_posterior
    assert reached == pytest.approx(-best.fun, abs=0.5)
    assert reached < fitted.log_posterior - 5


def test_the_sandwich_is_the_scatter_between_recordings_where_the_model_is_wrong():
    truth, estimates, errors = ONE.replace(drive=[1.5], tau_drive=[0.02]), [], []
    recordings = ml.simulate_meso(truth, ml.Current([0.0], 4.5), trials=25, seed=0).window(0.5)
    for trial in range(25):
        fit = ml.fit(
            ONE, recordings.select_trials(trial), free="c", burn_in=0, starts=1, start_from=ONE
        )
        estimates.append(np.log(fit.model.c[0]))
        errors.append(np.sqrt([robustness.sandwich(fit)[0, 0], fit.covariance[0, 0]]))
    robust, naive = np.mean(errors, axis=0) / np.std(estimates, ddof=1)
    assert 0.7 < robust < 1.3 and naive < 0.6


def test_the_sandwich_of_a_right_model_is_its_own_covariance(fitted):
    ratios = np.diag(robustness.sandwich(fitted)) / np.diag(fitted.covariance)
    assert (ratios > 1 - 1e-9).all() and np.sqrt(ratios).max() < 1.6


@pytest.mark.parametrize(
    ("factor", "widening", "holds"),
    [
        (1.9, 1, "sign and size"),
        (2.1, 1, "sign"),
        (0.4, 1, "sign"),
        (-1, 1, "neither"),
        (np.nan, 1, "neither"),
        (1, 1e4, "neither"),
    ],
)
def test_what_holds_of_a_weight(fitted, factor, widening, holds):
    refits = {"same": fitted.model.w, "other": fitted.model.w * factor}
    judged = robustness.judge_weights(fitted, fitted.covariance * widening, refits, {}, UNKNOWN)
    assert judged.by_name(MODEL.labels)["w[E,I]"] == holds


@pytest.mark.parametrize(
    ("share", "error", "holds"),
    [(0.1, 0, "sign and size"), (-1.1, 0, "sign"), (2, 0, "neither"), (0.1, 0.5, "neither")],
)
def test_what_holds_of_a_weight_less_its_bias(fitted, share, error, holds):
    bias = Bias(share * fitted.model.w, (error * fitted.model.w) ** 2)
    judged = robustness.judge_weights(fitted, fitted.covariance, {}, {}, bias)
    assert judged.holds[0, 1] == holds and judged.imitated[0, 1] == (holds == "neither")


def test_halves_show_a_weight_that_changed():
    current = ml.inputs.modulated_noise([0.25, 0.1], duration=4, seed=0)
    models = MODEL, MODEL.replace(w=MODEL.w * [[-1, 1], [1, 1]])
    parts = [ml.simulate_meso(model, current, seed=1).window(1) for model in models]
    data = validation.changed(parts[0], counts=[part.counts[0] for part in parts], lead_in=0.1)
    fit = ml.fit(MODEL, data, free="w", burn_in=0, starts=1, seed=0)
    halves = robustness.on_halves(fit, np.inf, RNG(0))
    for half, model in zip(halves.values(), models, strict=True):
        np.testing.assert_allclose(half[0], model.w[0], rtol=0.25)


def test_a_level_that_the_drive_hides_is_set_by_the_rates():
    truth = ONE.replace(drive=[4.0], tau_drive=[0.3], age_resolution=4)
    data = ml.simulate_meso(truth, ml.Current([0.0], 40), seed=0).window(1)
    high = ml.fit(
        truth,
        data,
        free="c",
        priors={"c": ml.priors.Normal(5, 0.01)},
        burn_in=0,
        starts=1,
        start_from=truth.replace(c=5),
    )

    def excess(fit):
        run = validation.free_run(fit.model, data, runs=8, seed=1)
        return (ml.metrics.mean_rates(run) / ml.metrics.mean_rates(data))[0]

    moved = levels.levelled(high, RNG(0))
    assert excess(high) > 1.2 and excess(moved) == pytest.approx(1, abs=0.12)
    assert moved.log_likelihood == pytest.approx(
        ml.log_likelihood(moved.model, data, init="observed")
    )
    assert "times its most probable value" in moved.notes[-1]
    assert mode_of(moved) == pytest.approx(high.model.c)

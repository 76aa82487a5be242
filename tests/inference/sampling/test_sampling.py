import dataclasses
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

import mesolib as ml
from mesolib.inference.fitting.result import problem_of
from mesolib.inference.parameters import all_parameters, select
from mesolib.inference.problem import Problem
from mesolib.inference.sampling import chains, diagnostics, emulator, independence
from mesolib.inference.sampling.draws import az, inference_data
from mesolib.inference.sampling.straightening import Straightening
from mesolib.inference.sampling.target import Bend, Target, whitened_posterior
from mesolib.priors import Beta, Gamma, Log10Normal, Normal

pytestmark = pytest.mark.filterwarnings("ignore::mesolib.ConvergenceWarning")

SMALL = ml.Model(
    N=30, R=19, u_rest=20, u_th=15, u_r=0, t_ref=0.002, p=0.5, delay=0.001, w=-1, tau_m=0.01,
    tau_s=0.005, c=10, delta_u=5, J_theta=0, tau_theta=1, history=0.02,
)  # fmt: skip


def fitted(free, *, model=SMALL, duration=0.15, priors=None):
    current = ml.inputs.modulated_noise(0.25, duration, frequency=10, seed=0)
    recording = ml.simulate_meso(model, current, seed=1)
    options = {"burn_in": 0, "init": "silent", "starts": 1, "seed": 0}
    return ml.fit(model, recording, free=free, priors=priors, **options)


def quick(fit, **options):
    return ml.sample(fit, **{"draws": 8, "chains": 2, "warmup": 4, "seed": 0, "jobs": 1} | options)


@pytest.fixture(scope="module")
def skewed():
    return fitted(["c", "delta_u"])


@pytest.fixture(scope="module")
def integrated(skewed):
    """Moments of (c, Δ_u) on a grid in their own units, which needs no Jacobian."""
    axes = np.linspace(0.5, 30, 30), np.linspace(1, 15, 29)
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    logs = np.array(
        [ml.log_likelihood(SMALL.replace(c=c, delta_u=d), skewed.recording) for c, d in points]
    )
    logs += stats.gamma.logpdf(points, [2, 3], scale=[5, 1.5]).sum(axis=1)
    return points, np.exp(logs - logs.max())


def moments(points, weights):
    mean = np.average(points, axis=0, weights=weights)
    sd = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
    return mean, sd, np.average(((points - mean) / sd) ** 3, axis=0, weights=weights)


def agree(found, expected):
    """Means within 0.15 standard deviations and spreads within 12%: about 3 Monte Carlo errors."""
    close = np.abs(found[0] - expected[0]) < 0.15 * expected[1]
    return close.all() and np.allclose(found[1], expected[1], rtol=0.12)


@pytest.mark.parametrize("method", ["nuts", "hmc", "emulator"])
def test_draws_match_numerical_integration(skewed, integrated, method):
    expected = moments(*integrated)
    assert expected[2].max() > 1  # the skewness
    posterior = quick(skewed, method=method, draws=350, warmup=40)
    assert agree(moments(ml.posterior_table(posterior).to_numpy(), None), expected)


@pytest.mark.parametrize("column", [0, 1])
def test_that_comparison_would_notice_a_dropped_jacobian(integrated, column):
    points, weights = integrated
    assert not agree(moments(points, weights / points[:, column]), moments(points, weights))


def test_weighted_gaussian_draws_match_numerical_integration(skewed, integrated):
    posterior = quick(skewed, method="gaussian", draws=500)
    logs = posterior.sample_stats["log_weight"].to_numpy().ravel()
    weights = np.exp(logs - logs.max())
    assert agree(moments(ml.posterior_table(posterior).to_numpy(), weights), moments(*integrated))
    plain_efficiency = weights.mean() ** 2 / np.mean(weights**2)
    assert posterior.posterior.attrs["efficiency"] == pytest.approx(plain_efficiency, abs=0.1)


@pytest.mark.parametrize("method", ["nuts", "emulator"])
def test_a_posterior_against_a_bound_matches_numerical_integration(method):
    fit = fitted("w", priors={"w": Gamma(1, 1)})  # the true weight is negative
    grid = np.linspace(0.005, 2.995, 300)
    logs = np.array([ml.log_likelihood(SMALL.replace(w=w), fit.recording) for w in grid]) - grid
    draws = ml.posterior_table(quick(fit, method=method, draws=400, warmup=30)).to_numpy()
    assert draws.min() > 0
    found, expected = moments(draws, None), moments(grid[:, None], np.exp(logs - logs.max()))
    assert found[0] == pytest.approx(expected[0], rel=0.2)
    assert found[1] == pytest.approx(expected[1], rel=0.2)


def spoil_emulator(monkeypatch, fit, shift):
    """Move the emulator by `shift` standard deviations, and widen it."""
    problem = problem_of(fit)
    sd = whitened_posterior(problem, problem.space.coordinates_of(fit.model)).axes.sum(axis=1)
    learnt = emulator.Emulator.__call__

    def spoilt(self, y):
        value, gradient = learnt(self, y - shift * sd)
        return value / 2, gradient / 2

    monkeypatch.setattr(emulator.Emulator, "__call__", spoilt)
    monkeypatch.setattr(independence, "_MOST_ROUNDS", 1)


def test_chains_start_where_draws_lie_though_the_emulator_peaks_elsewhere(skewed, monkeypatch):
    spoil_emulator(monkeypatch, skewed, 5)
    problem = problem_of(skewed)
    target = whitened_posterior(problem, problem.space.coordinates_of(skewed.model))
    sampler = independence.EmulatedSampler(target, 8, np.random.default_rng(0), jobs=1)
    top = target.points(target.centre[None])[1][0]
    assert min(state.lp for state in sampler._train()[1]) > top - 10


def test_draws_are_exact_though_the_emulator_is_wrong_and_its_walks_are_short(
    skewed, integrated, monkeypatch
):
    spoil_emulator(monkeypatch, skewed, 0.6)
    monkeypatch.setattr(independence, "_STEPS", 1)
    monkeypatch.setattr(independence.Walk.__call__, "__defaults__", (1.0, 2))
    monkeypatch.setattr(independence, "_PROPOSALS_A_HUB", 10)
    posterior = quick(skewed, method="emulator", draws=500, chains=4)
    assert posterior.posterior.attrs["acceptance"] < 0.7
    assert agree(moments(ml.posterior_table(posterior).to_numpy(), None), moments(*integrated))


def test_a_poor_emulator_is_reported_and_a_good_one_is_not(skewed, monkeypatch):
    good = quick(skewed, method="emulator", draws=60).posterior.attrs
    assert good["acceptance"] > 0.9 and "emulator" not in good["notes"]
    spoil_emulator(monkeypatch, skewed, 2)
    with pytest.warns(ml.ConvergenceWarning, match='emulator is a poor guide.*method="nuts"'):
        quick(skewed, method="emulator", draws=60)


def test_one_long_stay_is_reported(skewed):
    lp = NOISE.copy()
    assert not list(diagnostics.emulator_problems(0.9, lp, skewed))
    lp[2, 500:540] = 0
    assert "up to 40 draws" in next(diagnostics.emulator_problems(0.9, lp, skewed))


def test_the_emulator_follows_a_time_constant_onto_its_plateaus():
    """Far from the data's time scales all τ_θ look alike, and only the prior ends the tails."""
    model = SMALL.replace(N=100, p=0.15, J_theta=0.04, tau_theta=0.05)
    fit = fitted("tau_theta", model=model, duration=0.3)
    grid = np.arange(-17.95, 16, 0.1)
    logs = [ml.log_likelihood(model.replace(tau_theta=10**x), fit.recording) for x in grid]
    logs += stats.norm.logpdf(grid, -1, 5)
    edges = [-18, -4, -1.4, -0.8, 2, 16]
    expected = np.histogram(grid, edges, weights=softmax(logs))[0]
    assert min(expected[0], expected[-1]) > 0.06
    draws = np.log10(ml.posterior_table(quick(fit, method="emulator", draws=300, chains=4)))
    np.testing.assert_allclose(np.histogram(draws, edges)[0] / len(draws), expected, rtol=0.35)


PAIR = ml.two_population().replace(
    J_theta=[[1, 0.2], [0.3, 0.1]], tau_theta=[[1, 0.1], [0.5, 0.05]], history=0.02, u_r=0.5
)
PAIR_RECORDING = ml.simulate_meso(PAIR, ml.inputs.modulated_noise(0.25, 0.2, seed=0), seed=0)


@settings(max_examples=25)
@given(
    st.sets(st.sampled_from([p.name for p in all_parameters(PAIR)]), min_size=2, max_size=12),
    st.integers(0, 2**32 - 1),
)
def test_any_target_is_the_posterior_times_its_numerical_jacobian(free, seed):
    rng, parameters = np.random.default_rng(seed), select(PAIR, free)
    priors = {}
    for parameter in parameters:
        value = parameter.value_in(PAIR)
        choices = [Normal(value, abs(value) / 10)]
        choices += [Gamma(4, value / 4), Log10Normal(math.log10(value), 1)] if value > 0 else []
        choices += [Beta(2, 2)] if 0 < value < 1 else []
        priors[parameter.name] = choices[rng.integers(len(choices))]
    problem = Problem(PAIR, PAIR_RECORDING, free=free, priors=priors)
    mode = problem.space.coordinates_of(PAIR)
    straightening = Straightening(problem, mode, problem.expand(problem.evaluate(mode)))
    np.testing.assert_allclose(straightening.unstraighten(straightening.start)[0], mode, atol=1e-9)

    size = len(free)
    directions = rng.standard_normal((4, size))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    bends = (Bend(directions[0], 0.7 * directions[1]), Bend(directions[2], -0.7 * directions[2]))
    axes, metric = 0.01 * np.eye(size), np.eye(size) + 0.05 * rng.standard_normal((size, size))
    target = Target(problem, straightening, straightening.start, axes, bends, metric)

    z, nudges = rng.standard_normal(size), 1e-4 * np.eye(size)
    jacobian = (target.coordinates(z + nudges) - target.coordinates(z - nudges)) / 2e-4
    log_volume = np.linalg.slogdet(jacobian)[1] - np.linalg.slogdet(axes @ metric)[1]
    expected = problem.evaluate(target.coordinates(z)).log_posterior + log_volume
    value, gradient = target.value_and_gradient(z)
    assert value == pytest.approx(expected, abs=1e-5)
    assert target.log_density(z) == pytest.approx(expected, abs=1e-5)
    step = 1e-4 * directions[3]
    slope = (target.log_density(z + step) - target.log_density(z - step)) / 2e-4
    assert gradient @ directions[3] == pytest.approx(slope, rel=1e-4, abs=1e-5)


def test_straightening_makes_a_ridge_nearly_gaussian():
    fit = fitted(["w", "tau_m", "c", "delta_u"], model=SMALL.replace(N=2000, p=0.01), duration=0.3)
    problem, z = problem_of(fit), np.random.default_rng(0).standard_normal((150, 4))
    mode = problem.space.coordinates_of(fit.model)
    target = whitened_posterior(problem, mode)
    plain = [
        problem.evaluate(x).log_posterior for x in mode + z @ np.linalg.cholesky(fit.covariance).T
    ]
    misfit = [
        np.std(lp + np.sum(z**2, axis=1) / 2) for lp in (list(map(target.log_density, z)), plain)
    ]
    assert misfit[0] < min(0.5, misfit[1] / 3)


@given(st.integers(1, 6), st.integers(0, 2**32 - 1))
def test_whitening_recovers_a_gaussians_covariance_from_any_points(size, seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((size, size))
    covariance = root @ root.T + np.eye(size)
    points = 1e4 * rng.uniform(size=(20, size))  # so far out that the inertia does not count
    factor = chains.whitening(points, -points @ np.linalg.inv(covariance))
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-2)


def test_draws_depend_on_the_seed_and_not_on_workers_or_rounds(skewed, monkeypatch):
    def table(**options):
        return ml.posterior_table(quick(skewed, warmup=36, draws=4, **options))

    first = table()
    assert first.equals(table(jobs=2))
    assert not first.equals(table(seed=1))
    assert not np.array_equal(first.loc[0], first.loc[1])
    monkeypatch.setattr(chains, "_ROUND_SECONDS", 0)
    assert first.equals(table())


def test_emulated_draws_depend_on_the_seed_and_not_on_workers(skewed):
    first, second, other = (
        ml.posterior_table(quick(skewed, method="emulator", **options))
        for options in ({}, {"jobs": 2}, {"seed": 1})
    )
    assert first.equals(second) and not first.equals(other)


def test_interrupted_emulated_chains_keep_their_draws(skewed, monkeypatch):
    advance = independence.EmulatedSampler._advance

    def once(self, *arguments):
        if self.chains[0]:
            raise KeyboardInterrupt
        return advance(self, *arguments)

    monkeypatch.setattr(independence.EmulatedSampler, "_advance", once)
    with pytest.warns(ml.ConvergenceWarning, match="interrupted. The result has 56 of 99"):
        assert quick(skewed, method="emulator", draws=99).posterior["c"].shape == (2, 56, 1)


def interrupt_round(monkeypatch, number):
    advance, calls = chains._advance, iter(range(1, 1000))

    def interrupted(*arguments):
        if next(calls) == number:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(chains, "_ROUND_SECONDS", 0)
    monkeypatch.setattr(chains, "_advance", interrupted)


@pytest.mark.parametrize(("call", "shape"), [(10, (1, 1)), (20, (2, 5))])
def test_an_interrupted_run_keeps_its_draws(skewed, monkeypatch, call, shape):
    whole = quick(skewed).posterior["c"]
    interrupt_round(monkeypatch, call)
    with pytest.warns(ml.ConvergenceWarning, match="interrupted"):
        part = quick(skewed).posterior["c"]
    np.testing.assert_allclose(part, whole[: shape[0], : shape[1]], rtol=1e-12)


def test_an_interrupted_warmup_has_nothing_to_return(skewed, monkeypatch):
    interrupt_round(monkeypatch, 6)
    with pytest.raises(KeyboardInterrupt):
        quick(skewed)


@pytest.mark.parametrize("method", ["nuts", "hmc", "emulator", "gaussian"])
def test_arviz_summarises_and_saves_the_result(method, tmp_path):
    model = ml.two_population().replace(history=0.02)
    fit = fitted(["w[E,I]", "w[I,E]", "J_theta", "c"], model=model)
    posterior = quick(fit, method=method, draws=5)
    with warnings.catch_warnings(action="error"):
        summary = az.summary(posterior)
        posterior.to_netcdf(tmp_path / "draws.nc")
    assert list(summary.index) == list(fit.free)
    assert summary[["mean", "sd", "r_hat", "ess_bulk"]].notna().all(axis=None)
    assert posterior.posterior["c"].sel(population="I").attrs["units"] == "Hz"
    loaded = az.from_netcdf(tmp_path / "draws.nc")
    assert ml.posterior_table(loaded).equals(ml.posterior_table(posterior))
    assert loaded.posterior.attrs["notes"] == posterior.posterior.attrs["notes"] != ""


@given(st.data(), st.sampled_from([("E", "I"), ("L2/3 e", "a,[b]")]))
def test_every_free_entry_comes_back_under_its_own_name(data, labels):
    model = PAIR.replace(labels=labels)
    names = [parameter.name for parameter in all_parameters(model)]
    parameters = select(model, data.draw(st.sets(st.sampled_from(names), min_size=1)))
    values = np.arange(6.0 * len(parameters)).reshape(2, 3, -1)
    table = ml.posterior_table(inference_data(model, parameters, values, {"lp": values[..., 0]}))
    assert list(table.columns) == [parameter.name for parameter in parameters]
    np.testing.assert_array_equal(table, values.reshape(6, -1))


def test_posterior_models_are_whole_draws(skewed):
    posterior = quick(skewed, method="gaussian")
    models = ml.posterior_models(skewed, posterior, 16, seed=0)
    found = sorted((model.c.item(), model.delta_u.item()) for model in models)
    np.testing.assert_allclose(found, sorted(map(tuple, ml.posterior_table(posterior).to_numpy())))
    assert all(model.replace(c=10, delta_u=5) == SMALL for model in models)
    with pytest.raises(ValueError, match="at most the number of draws, 16"):
        ml.posterior_models(skewed, posterior, 17)
    with pytest.raises(ValueError, match="the fit that was sampled"):
        ml.posterior_models(fitted("c"), posterior, 1)
    with pytest.raises(ValueError, match="without draws"):
        ml.posterior_table(skewed)


NOISE = np.random.default_rng(0).standard_normal((4, 1000))


@pytest.mark.parametrize(
    ("values", "stats", "expected"),
    [
        (NOISE, {}, []),
        (NOISE[:1], {}, []),
        (NOISE, {"diverging": NOISE > 3}, ["Raise target_accept"]),
        (NOISE, {"n_steps": np.where(NOISE > 1, 255, 7)}, ["cut off"]),
        (NOISE + np.arange(4)[:, None], {}, ["disagree on c[P1]", "Try draws="]),
        (NOISE[:1] + np.linspace(0, 3, 1000), {}, ["disagree", "effective sample size"]),
        (0 * NOISE, {}, ["disagree", "effective sample size"]),
        (NOISE[:, :3], {}, ["too few"]),
    ],
)
def test_each_fault_of_the_chains_is_named(skewed, values, stats, expected):
    healthy = {"diverging": np.zeros(values.shape, bool), "n_steps": np.full(values.shape, 7)}
    posterior = inference_data(SMALL, select(SMALL, "c"), values[..., None], healthy | stats)
    problems = list(diagnostics.path_problems(posterior, skewed, 0.8))
    problems += diagnostics.chain_problems(posterior, skewed)
    assert len(problems) == len(expected)
    assert all(words in problem for words, problem in zip(expected, problems, strict=True))


@pytest.mark.parametrize("method", ["nuts", "hmc"])
def test_steps_that_are_far_too_long_are_reported_as_divergences(skewed, method):
    with pytest.warns(ml.ConvergenceWarning, match="diverged"):
        quick(skewed, method=method, target_accept=0.01, warmup=20, draws=20, chains=1)


@pytest.mark.parametrize(
    ("posterior", "trusted"),
    [
        (stats.norm(0.2, 0.9), True),
        (stats.norm(0, 3), False),
        (stats.norm(2, 1), False),
        (stats.norm(0, 0.05), False),
        (stats.uniform(10, 1), False),
    ],
)
def test_the_importance_diagnostic_tells_good_from_bad(posterior, trusted):
    z = NOISE.ravel()
    found = diagnostics.importance(posterior.logpdf(z) - stats.norm.logpdf(z))
    assert (not list(diagnostics.gaussian_problems(found, len(z)))) == trusted


def test_a_doubtful_fit_is_passed_on(skewed):
    best = skewed.starts[0]
    rival = dataclasses.replace(best, log_posterior=best.log_posterior - 1)
    doubtful = dataclasses.replace(skewed, converged=False, starts=(best, rival))
    notes = quick(doubtful, method="gaussian").posterior.attrs["notes"]
    assert "did not converge" in notes and "another optimum only 1.0 nats lower" in notes
    assert not list(diagnostics.fit_problems(skewed))


@pytest.mark.parametrize(
    "bad",
    [
        {"draws": 0},
        {"chains": 1.5},
        {"warmup": -1},
        {"method": "gibbs"},
        {"target_accept": 1},
        {"seed": "a"},
        {"jobs": 0},
    ],
)
def test_bad_arguments_are_named(skewed, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        quick(skewed, **bad)


def test_only_a_fit_can_be_sampled():
    with pytest.raises(ValueError, match="fit is a Model"):
        ml.sample(SMALL)

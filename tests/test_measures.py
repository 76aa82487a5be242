"""Inputs, priors and the measures of a prediction, against closed forms and SciPy."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_models import small_network
from scipy import stats

import mesolib as ml
from mesolib import inputs, metrics, priors


def test_modulated_noise_is_a_sine_with_the_stated_roughness():
    current = inputs.modulated_noise([0.25, 0.1], 4, seed=0)
    sine = np.outer(np.sin(4 * np.pi * current.times), [0.25, 0.1])
    away_from_zero = np.abs(sine[:, 0]) > 0.01
    xi = (current.values[away_from_zero] / sine[away_from_zero] - 1) / (4 * np.sqrt(2e-4))
    assert stats.kstest(xi.ravel(), "norm").pvalue > 0.001


def test_the_ou_process_has_its_moments_and_start():
    options = {"tau": [0.02, 0.1], "sigma": [0.5, 0], "initial": [3, 1], "dt": 1e-3, "seed": 0}
    current = inputs.ornstein_uhlenbeck([1, 2], 200, **options)
    noisy, smooth = current.values.T
    np.testing.assert_allclose(smooth, 2 - np.exp(-current.times / 0.1))
    assert (noisy[0], noisy.mean(), noisy.std()) == pytest.approx((3, 1, 0.5), abs=0.025)
    assert np.corrcoef(noisy[20:], noisy[:-20])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)


def test_steps_and_impulses_have_their_areas():
    assert inputs.step(2, 3, start=0.3, stop=1).values.sum() * 2e-4 == pytest.approx(1.4)
    areas = inputs.impulses([0.6, -0.6], 19).values.sum(axis=0) * 2e-4
    assert areas == pytest.approx([0.9, -0.9])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: inputs.constant(1, 1e-5), "0 steps"),
        (lambda: inputs.constant(np.nan, 1), "amplitude"),
        (lambda: inputs.step(1, 2, start=3), "starts at 3"),
        (lambda: inputs.impulses(1, 5), "No impulse"),
        (lambda: inputs.ornstein_uhlenbeck([0, 1], 1, tau=[1, 2, 3]), "one for each"),
        (lambda: priors.Gamma(0, 1), "Gamma's shape"),
    ],
)
def test_bad_inputs_and_priors_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("prior", "twin"),
    [
        (priors.Normal(1, 4), stats.norm(1, 4)),
        (priors.Gamma(3, 1.5), stats.gamma(3, scale=1.5)),
        (priors.Log10Normal(-2, 0.5), stats.lognorm(0.5 * np.log(10), scale=0.01)),
        (priors.Beta(2, 3), stats.beta(2, 3)),
    ],
)
def test_priors_match_scipy(prior, twin):
    for value in twin.ppf([0.1, 0.55, 0.99]):
        slope = np.diff(twin.logpdf(value * np.array([1 - 1e-6, 1 + 1e-6]))) / (2e-6 * value)
        assert prior.log_density(value) == pytest.approx(twin.logpdf(value))
        assert prior.slope(value) == pytest.approx(slope.item(), rel=1e-5)
    rng = np.random.default_rng(0)
    assert stats.kstest([prior.draw(rng) for _ in range(2000)], twin.cdf).pvalue > 0.001


def poisson(seed, trials, bins=400, depth=0.0):
    mean = np.outer(1 + depth * np.sin(np.arange(bins) / 30), [2, 0.5])
    counts = np.random.default_rng(seed).poisson(mean, (trials, bins, 2))
    return ml.Recording(counts, 1e-3, sizes=[200, 100])


def test_the_measures_follow_their_definitions():
    first, second = poisson(0, 3, depth=0.8), poisson(1, 4, depth=0.5)
    one, other = (r.counts[:, 100:].reshape(-1, 30, 10, 2).sum(2) / [2, 1] for r in (first, second))

    def rho(x, y):
        return np.mean([stats.pearsonr(x[:, a], y[:, a]).statistic for a in range(2)])

    def rmse(x, y):
        return np.sqrt(np.mean((x - y) ** 2))

    found = metrics.compare(first, second, start=0.1)
    for measure, each, averaged in ((rho, *found[::2]), (rmse, *found[1::2])):
        pairs = [measure(x, y) for x, y in product(one, other)]
        assert each == pytest.approx((np.mean(pairs), np.std(pairs)))
        assert averaged.value == pytest.approx(measure(one.mean(0), other.mean(0)))
    apart = metrics.compare(first, second, start=0.1, by_population=True)
    assert apart.rho.value.mean() == pytest.approx(found.rho.value)
    assert apart.averaged_rmse.value[1] == pytest.approx(
        rmse(one.mean(0)[:, 1], other.mean(0)[:, 1])
    )


def test_bootstrap_errors_match_the_scatter_between_ensembles():
    found = [
        metrics.compare(poisson(2 * i, 20, depth=0.9), poisson(2 * i + 1, 20)).averaged_rmse
        for i in range(40)
    ]
    values, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(values.std(), rel=0.3)


@pytest.mark.parametrize("trials", [(2, 3), (40, 10)])
@pytest.mark.parametrize("depth", [0.5, 0.8])
def test_response_error_has_the_closed_form_of_poisson_neurons_for_any_trials(trials, depth):
    found = [
        metrics.response_error(
            poisson(2 * i, trials[0], 2000, 0.5),
            poisson(2 * i + 1, trials[1], 2000, depth),
            by_population=True,
        )
        for i in range(40)
    ]
    _, raw, floor, signal = np.mean(np.square(found), axis=0)
    rates, sine = np.array([10, 5]), np.sin(np.arange(2000) / 30).reshape(-1, 10).mean(axis=1)
    noise = rates / (np.array([200, 100]) * 0.01) * sum(1 / n for n in trials)
    error = (rates * (depth - 0.5)) ** 2 * np.mean(sine**2)
    assert floor == pytest.approx(noise, rel=0.04)
    assert signal == pytest.approx((0.5 * rates) ** 2 * sine.var(), rel=0.06)
    assert (abs(raw - floor - error) < 0.06 * (noise + error)).all()


@given(st.integers(0, 2**16), st.integers(2, 4), st.integers(2, 4), st.floats(0, 1))
def test_response_error_is_the_mean_product_of_independent_trials_differences(seed, n, m, depth):
    first, second = poisson(seed, n, 100, depth), poisson(seed + 1, m, 100)
    one, other = (r.counts.reshape(-1, 10, 10, 2).sum(2) / [2, 1] for r in (first, second))
    pairs = product(permutations(one, 2), permutations(other, 2))
    square = np.mean([(a - c) * (b - d) for (a, b), (c, d) in pairs])
    found = metrics.response_error(first, second)
    assert found.value**2 == pytest.approx(max(square, 0), abs=1e-9)
    assert found.raw == pytest.approx(metrics.compare(first, second).averaged_rmse.value)
    assert found[:3] == pytest.approx(metrics.response_error(second, first)[:3])


def test_the_spectrum_of_poisson_neurons_is_flat_at_rate_over_size():
    frequencies, density = metrics.power_spectrum(poisson(0, 30, bins=2000), resolution=50)
    np.testing.assert_allclose(frequencies, np.arange(25.25, 500, 50))
    np.testing.assert_allclose(density, np.tile([10 / 200, 5 / 100], (10, 1)), rtol=0.08)


def test_the_spectrum_peaks_at_a_rhythm():
    frequencies, density = metrics.power_spectrum(poisson(0, 2, bins=4000, depth=0.9))
    assert frequencies[density.argmax(axis=0)] == pytest.approx(1e3 / (60 * np.pi), abs=0.3)


def test_bits_are_a_difference_of_log_likelihoods_and_residuals_are_standard():
    model = small_network()
    recording = ml.simulate_meso(model, inputs.modulated_noise(0.4, 6, seed=0), seed=0)
    counts = recording.counts[0, 1000:]
    constant = stats.binom.logpmf(counts, model.N, counts.mean(axis=0) / model.N).sum()
    gain = ml.log_likelihood(model, recording, burn_in=1, init="observed") - constant
    bits = metrics.bits_per_spike(model, recording, burn_in=1)
    assert bits == pytest.approx(gain / np.log(2) / counts.sum())
    residuals = metrics.residuals(model, recording, burn_in=1)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.04)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda r: metrics.activity(r, 0.0025), "multiple of dt"),
        (lambda r: metrics.compare(r, r, start=10, stop=19), "within its 0.4 s"),
        (lambda r: metrics.compare(r, r.window(0, 0.2)), "shapes"),
        (lambda r: metrics.response_error(r, r.window(0, 0.2)), "shapes"),
        (lambda r: metrics.response_error(r, r.select_trials(0)), "at least 2"),
        (lambda r: metrics.power_spectrum(r), "from 2.5 to 500 Hz"),
        (lambda r: metrics.mean_rates(ml.Recording(r.counts, 1e-3)), "sizes=model.N"),
    ],
)
def test_a_measure_that_cannot_be_taken_says_why(measure, message):
    with pytest.raises(ValueError, match=message):
        measure(poisson(0, 2))

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mesolib as ml
from mesolib.inference.problem import Problem
from mesolib.inference.sampling import regression
from mesolib.inference.sampling.emulator import Emulator, Teacher
from mesolib.inference.sampling.independence import acceptance
from mesolib.inference.sampling.target import whitened_posterior

MODEL = ml.two_population().replace(history=0.02)
FREE = ["w[E,I]", "w[I,I]", "tau_m[E]", "tau_s[E]", "c"]


def target_for(duration):
    current = ml.inputs.modulated_noise(0.25, duration, frequency=5, seed=0)
    problem = Problem(MODEL, ml.simulate_meso(MODEL, current, seed=0), free=FREE, init="silent")
    return whitened_posterior(problem, problem.space.coordinates_of(MODEL))


@pytest.fixture(scope="module")
def taught():
    target, rng = target_for(1.5), np.random.default_rng(0)
    teacher = Teacher(target, rng)
    lessons = teacher(target.straightened(1.3 * target.normal_draws(80, rng)))
    return teacher, lessons, Emulator(lessons, teacher.inputs())


def slopes(function, x, step=1e-4):
    nudges = step * np.eye(x.shape[-1])
    return np.array([function(x + d) - function(x - d) for d in nudges]).T / (2 * step)


def test_each_population_is_regressed_on_what_reaches_it(taught):
    target = taught[0].target
    names, nudged = np.array(target.problem.space.names), target.centre + np.eye(6)
    assert [set(names[own(nudged).any(axis=1)]) for own in taught[0].inputs()] == [
        {"w[E,I]", "tau_m[E]", "tau_s[E]", "c[E]"},
        {"w[I,I]", "tau_s[E]", "c[I]"},
    ]


def test_the_emulator_predicts_new_points_better_than_the_gaussian(taught):
    teacher, _, emulator = taught
    z = teacher.target.normal_draws(40, np.random.default_rng(1))
    exact = np.array(list(map(teacher.target.log_density, z)))
    error = np.std(exact - teacher.target.pulled_back(emulator, z)[0])
    assert error < min(0.05, np.std(exact + np.sum(z**2, axis=1) / 2) / 5)


@pytest.mark.parametrize("spread", [1, 8])  # within what it has learnt, and beyond
def test_the_emulators_gradient_is_that_of_its_value(taught, spread):
    density = partial(taught[0].target.pulled_back, taught[2])
    z = spread * np.random.default_rng(2).standard_normal((5, 6))
    expected = slopes(lambda z: density(z)[0], z, step=1e-3)
    np.testing.assert_allclose(density(z)[1], expected, rtol=1e-3, atol=1e-3)


def test_what_is_kept_of_a_point_does_not_grow_with_the_recording(taught):
    target = target_for(0.15)
    shorter = Teacher(target, np.random.default_rng(0))(target.centre[None])
    assert [part[0].size for part in shorter] == [part[0].size for part in taught[1]]


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(0, 2**32 - 1))
def test_the_marginal_likelihoods_gradient_is_that_of_its_value(inputs, seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(20, inputs)), rng.normal(size=(20, 3)), 1 + rng.exponential(size=20)
    tuning = rng.normal(size=inputs + 1)
    expected = slopes(lambda tuning: regression._misfit(tuning, *data)[0], tuning)
    np.testing.assert_allclose(regression._misfit(tuning, *data)[1], expected, atol=1e-6)


def test_regression_finds_the_curved_input_and_ignores_doubtful_points():
    def function(u):
        return np.column_stack([np.tanh(u[:, 0]) + u[:, 1], u[:, 2]])

    u, new = np.split(np.random.default_rng(0).uniform(-2, 2, (100, 3)), [70])
    outputs, doubt = function(u), np.ones(70)
    outputs[:3], doubt[:3] = 50, 1e12
    surface = regression.regress(u, outputs, doubt)
    np.testing.assert_allclose(surface(new)[0], function(new), atol=0.02)
    assert surface.tuning[0] < surface.tuning[1:3].min() - 1


@given(st.lists(st.floats(-5, 5) | st.just(-np.inf), min_size=2, max_size=20))
def test_acceptance_is_that_of_a_chain_among_the_points(log_weights):
    weights = np.exp(log_weights)
    pairs = np.minimum.outer(weights, weights)[~np.eye(len(weights), dtype=bool)]
    expected = pairs.mean() / weights.mean() if weights.any() else 0
    assert acceptance(np.array(log_weights)) == pytest.approx(expected)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import plain_expected
from random_models import random_model, random_recording, seeds, small_network
from scipy.optimize import brentq

import mesolib as ml
from mesolib.dynamics import initial
from mesolib.dynamics.population import State, populations
from mesolib.dynamics.update import advance


@given(seeds)
def test_the_stationary_state_is_a_fixed_point_of_the_whole_update(seed):
    pops = populations(random_model(np.random.default_rng(seed)), 1e-3)
    n_0 = initial.stationary_counts(pops)
    counts = np.tile(n_0[:, None, None], 101)
    for pop, state in zip(pops, initial.initial_states(pops, "stationary"), strict=True):
        expected, end_state = advance(pop, state, counts, np.zeros((1, 101, len(pops))))
        np.testing.assert_allclose(expected, n_0[pop.a], rtol=1e-10)
        for name, before, after in zip(State._fields, state, end_state(), strict=True):
            # Where P is near 1, m − P m has lost its digits, and next to no neuron is left.
            rounding = [[1e-60], [1e-20], [1e-20]] if name == "cohorts" else 1e-60
            assert np.isclose(after, before, rtol=1e-9, atol=rounding).all(), name


def test_the_plain_equations_settle_on_the_stationary_rate():
    model = small_network()
    n_0 = ml.stationary_rates(model) * model.N * 1e-3
    settled = plain_expected(model, np.tile(n_0, (2500, 1)), np.zeros((2500, 2)), 1e-3)[-1]
    np.testing.assert_allclose(settled, n_0, rtol=1e-6)


def test_poisson_neurons_have_the_closed_form_rate():
    model = small_network(w=0, J_theta=0, u_r=[20, 19.5], t_ref=0, history=0.001)
    hazard = model.c * np.exp((model.u_rest - model.u_th) / model.delta_u) * 1e-3
    # The trapezoid rule gives the first bin after a spike half its hazard.
    mean_interval = 1 + np.exp(-hazard / 2) / -np.expm1(-hazard)
    np.testing.assert_allclose(ml.stationary_rates(model), 1e3 / mean_interval, rtol=1e-10)


@pytest.mark.parametrize("w", [1.5, 3, 5])
def test_of_several_solutions_the_lowest_is_reached(w):
    one = {"N": 400, "R": 0, "u_rest": 5, "u_th": 15, "u_r": 0, "t_ref": 0.002, "p": 0.2}
    rest = {"delay": 1e-3, "tau_m": 0.01, "tau_s": 0.003, "c": 3, "delta_u": 4, "J_theta": 0}
    model = ml.Model(w=w, tau_theta=1, **one, **rest)
    (pop,) = populations(model, 1e-3)

    def excess(n):
        return initial.steady_state(pop, np.array([n]), 0.0)[1] - n

    grid = np.r_[0, np.geomspace(1e-3, 400, 200)]
    crossings = np.flatnonzero(np.diff(np.sign([excess(n) for n in grid])))
    assert len(crossings) == 3
    lowest = brentq(excess, *grid[crossings[0] :][:2], xtol=1e-15)
    assert ml.stationary_rates(model)[0] == pytest.approx(lowest / 0.4, rel=1e-9)


def test_a_search_without_a_solution_is_an_error():
    with pytest.raises(ValueError, match="No stationary state"):
        initial._relax_from_zero(lambda n: np.where(n < 1, 1.0, -1.0), np.array([10]))


@given(seeds, st.sampled_from([0, 0.01, 5]), st.sampled_from([-1e4, 15, 1e4]))
def test_a_steady_state_holds_all_neurons(seed, n_0, u_th):
    model = random_model(np.random.default_rng(seed)).replace(u_th=u_th)
    for pop in populations(model, 1e-3):
        state, _ = initial.steady_state(pop, np.full(len(model.N), n_0), 0.2)
        assert state.cohorts[1].sum() + state.x == pytest.approx(pop.N)


def test_observed_takes_the_means_of_all_bins_of_all_trials():
    model = small_network()
    counts = [np.full((30, 2), 1), np.full((28, 2), 2), np.full((10, 2), 4)]
    current = ml.Current(np.linspace(0, 1, 30), 1e-3)
    first_bin = ml.expected_counts(model, ml.Recording(counts, 1e-3, current), init="observed")
    n_0 = np.concatenate(counts).mean(axis=0)
    I_0 = np.concatenate([current.values[: len(trial)] for trial in counts]).mean()
    for pop in populations(model, 1e-3):
        state, _ = initial.steady_state(pop, n_0, I_0)
        expected, _ = advance(pop, state, np.zeros((2, 1, 1)), np.zeros((1, 1, 2)))
        np.testing.assert_allclose(first_bin[:, 0, pop.a], expected.item(), rtol=1e-12)


@given(seeds, st.integers(1, 119))
def test_a_carried_state_continues_exactly(seed, cut):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    recording = random_recording(model, rng, 120)
    counts, inputs = recording.counts.transpose(2, 0, 1) * 1.0, recording.inputs
    whole = ml.expected_counts(model, recording)
    for pop in populations(model, 1e-3):
        state = initial.silent_state(pop)
        _, end_state = advance(pop, state, counts[..., :cut], inputs[:, :cut])
        rest, _ = advance(pop, end_state(), counts[..., cut:], inputs[:, cut:])
        np.testing.assert_allclose(rest, whole[:, cut:, pop.a], rtol=1e-10, atol=1e-12)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model, seeds, small_network
from scipy import stats

import mesolib as ml
from mesolib.inputs import constant
from mesolib.support import checks


@given(seeds, st.sampled_from(["silent", "stationary"]))
def test_meso_draws_each_count_from_the_likelihoods_binomial(seed, init):
    """NumPy, with the same random numbers and the likelihood's n̄, draws the very same counts."""
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    current = ml.Current(rng.normal(0.1, 0.3, (200, len(model.N))), 1e-3)
    recording = ml.simulate_meso(model, current, init=init, seed=seed)
    pi = np.clip(ml.expected_counts(model, recording, init=init) / model.N, 0, 1)
    (twin,) = checks.independent_generators(seed, 1)
    np.testing.assert_array_equal(recording.counts[0], twin.binomial(model.N, pi[0]))


def test_meso_counts_of_huge_populations_are_binomial():
    model = small_network(N=[4_380_000, 1_090_000], p=ml.two_population().p / 1e4)
    recording = ml.simulate_meso(model, constant(0.3, 10), seed=0)
    residuals = ml.metrics.residuals(model, recording, init="silent")
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("simulate", [ml.simulate_meso, ml.micro_ensemble])
def test_trials_differ_and_do_not_depend_on_threads(simulate):
    runs = []
    for threads in (1, 3):
        with ml.limit_threads(threads):
            runs.append(simulate(small_network(), constant(0.1, 0.2), trials=4, seed=1))
    assert runs[0] == runs[1]
    assert len({trial.tobytes() for trial in runs[0].counts}) == 4
    assert runs[0] != simulate(small_network(), constant(0.1, 0.2), trials=4, seed=2)


def test_micro_intervals_follow_the_renewal_law():
    """Unconnected neurons without adaptation have a known distribution of intervals."""
    dt, model = 2e-4, small_network(w=0, J_theta=0, t_ref=[0.002, 0.005], tau_m=[0.01, 0.02])
    spikes = ml.simulate_micro(model, constant(0.5, 8), seed=0)
    for a, units in enumerate(np.split(np.arange(547), [438])):
        trains = (spikes.times[(spikes.units == unit) & (spikes.times > 0.2)] for unit in units)
        steps = np.concatenate([np.round(np.diff(train)[:100] / dt) for train in trains])
        free = np.arange(1, 2000) * dt - model.t_ref[a]
        target = model.u_rest[a] + 0.5 * model.R[a]
        u = target + (model.u_r[a] - target) * np.exp(-free / model.tau_m[a])
        hazard = np.where(free > dt / 2, model.c[a] * np.exp((u - 15) / 5) * dt, 0)
        observed = np.bincount(steps.astype(int), minlength=2000)[1:].cumsum() / len(steps)
        assert np.abs(observed + np.expm1(-hazard.cumsum())).max() < 1.95 / np.sqrt(len(steps))


@settings(max_examples=12)
@given(seeds)
def test_micro_spikes_where_a_plain_simulation_crosses_a_sharp_threshold(seed):
    """With Δ_u → 0 a network is deterministic, so each spike can be checked, delays and all."""
    rng, dt, steps = np.random.default_rng(seed), 5e-4, 300
    model = random_model(rng, dt)
    model = model.replace(N=rng.integers(1, 40, len(model.N)), delta_u=1e-9, u_th=22)
    population = np.repeat(np.arange(len(model.N)), model.N)
    own = {"tau_m": rng.uniform(0.005, 0.02, len(population))}
    own["u_rest"] = rng.uniform(20, 30, len(population))
    own["J_theta"] = model.J_theta[population] * rng.uniform(0, 1, model.J_theta[population].shape)
    current = rng.normal(0.2, 0.5, (steps, len(model.N)))
    spikes = ml.simulate_micro(model, ml.Current(current, dt), dt=dt, per_neuron=own, seed=0)

    sources, targets = ml.connections(model)
    tau_m, tau_s = own["tau_m"][:, None], model.tau_s
    e_m, e_s = np.exp(-dt / tau_m), np.exp(-dt / tau_s)
    effect = model.w[population] * tau_m * (e_s - e_m) / (tau_s - tau_m)
    tau_theta = model.tau_theta[population].reshape(len(population), -1)
    jump = own["J_theta"].reshape(tau_theta.shape) / tau_theta
    lags = np.round(model.delay / dt).astype(int)[population[targets], population[sources]] + 1
    u, y, theta = own["u_rest"].copy(), np.zeros(effect.shape), np.zeros(jump.shape)
    fired, held = np.zeros((steps + 100, len(u)), bool), np.zeros(len(u), int)
    for k in range(steps):
        np.add.at(y, (targets, population[sources]), fired[k - lags, sources])
        goal = own["u_rest"] + (model.R * current[k])[population]
        u = goal + (u - goal) * e_m[:, 0] + (effect * y).sum(axis=1)
        y, theta = y * e_s, theta * np.exp(-dt / tau_theta)
        fired[k] = (held <= 0) & (u > 22 + theta.sum(axis=1))
        u = np.where(fired[k] | (held > 0), model.u_r[population], u)
        held = np.where(fired[k], np.round(model.t_ref / dt)[population], held - 1)
        theta += jump * fired[k][:, None]
    ours = np.zeros(fired.shape, bool)
    ours[np.round(spikes.times / dt).astype(int) - 1, spikes.units] = True
    assert fired.any()
    np.testing.assert_array_equal(ours, fired)


def test_connections_are_independent_with_the_stated_probability():
    model = ml.two_population()
    sources, targets = ml.connections(model, network_seed=3)
    matrix = np.zeros((547, 547), int)
    np.add.at(matrix, (targets, sources), 1)
    assert matrix.max() == 1
    for (a, b), p in np.ndenumerate(model.p):
        block = np.split(np.split(matrix, [438])[a], [438], axis=1)[b]
        assert stats.binomtest(block.sum(), block.size, p).pvalue > 1e-3
        for axis in (0, 1):
            degrees = block.sum(axis=axis)
            variance = degrees.var(ddof=1) / (block.shape[axis] * p * (1 - p))
            assert abs(variance - 1) < 4 * np.sqrt(2 / len(degrees))


def test_a_spike_in_every_step_is_kept():
    model = small_network(N=[40, 3], c=1e30, t_ref=0, w=0, J_theta=0)
    spikes = ml.simulate_micro(model, constant(0, 0.4), seed=0)
    assert len(spikes.times) == 43 * 2000


@pytest.mark.parametrize(
    ("simulate", "arguments", "message"),
    [
        (ml.simulate_meso, {"init": "observed"}, "a simulation has none"),
        (ml.simulate_meso, {"trials": 0}, "trials is 0"),
        (ml.simulate_meso, {"trials": 10**9}, "over the limit"),
        (ml.simulate_meso, {"dt": 0.002}, "wider than the shortest delay"),
        (ml.simulate_meso, {"seed": "one"}, "seed is 'one'"),
        (ml.simulate_meso, {"current": np.zeros((9, 2))}, "give a mesolib.Current"),
        (ml.simulate_micro, {"current": constant([1, 2, 3], 1)}, "there are 2 population"),
        (ml.simulate_micro, {"dt": 3e-4}, "not a whole number"),
        (ml.simulate_micro, {"per_neuron": {"tau_m": [0.01, 0.02]}}, r"give \(547,\)"),
        (ml.simulate_micro, {"per_neuron": {"taum": np.ones(547)}}, "Did you mean 'tau_m'"),
        (ml.simulate_micro, {"per_neuron": {"w": np.ones(547)}}, "single-neuron field 'w'"),
        (ml.simulate_micro, {"per_neuron": {"c": -np.ones(547)}}, "is positive"),
        (ml.simulate_micro, {"model": small_network(N=10**6)}, "connections, over the limit"),
    ],
)
def test_bad_arguments_are_named(simulate, arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"model": small_network(), "current": constant(0, 0.1)} | arguments)

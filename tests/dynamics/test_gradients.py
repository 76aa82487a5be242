import autograd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import CONTINUOUS_FIELDS, random_model, random_recording, seeds, small_network

import mesolib as ml


def gradients(model, recording, **options):
    def value(fields):
        return ml.log_likelihood(model.replace(**fields), recording, **options)

    return autograd.grad(value)({name: getattr(model, name) for name in CONTINUOUS_FIELDS})


def assert_matches_differences(model, recording, rng, **options):
    """Each field's gradient along a random direction, against a five-point difference."""
    for name, gradient in gradients(model, recording, **options).items():
        values = getattr(model, name)
        step = 1e-4 * values * rng.uniform(0.5, 1, values.shape) * rng.choice([-1, 1], values.shape)
        heights = [
            ml.log_likelihood(model.replace(**{name: values + k * step}), recording, **options)
            for k in (-2, -1, 1, 2)
        ]
        difference = np.dot(heights, [1, -8, 8, -1]) / 12
        assert np.sum(gradient * step) == pytest.approx(difference, rel=1e-6, abs=1e-10), name


@pytest.mark.parametrize("init", ["silent", "observed", "stationary"])
@settings(max_examples=5)
@given(seeds, st.integers(20, 150))
def test_every_field_on_random_models(init, seed, bins):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    recording = random_recording(model, rng, bins, trials=2)
    assert_matches_differences(model, recording, rng, init=init, burn_in=0.003)


@pytest.mark.parametrize("ratio", [1, 1 + 1e-12, 1 - 1e-6, 1.11, 1.12])
def test_at_and_near_equal_time_constants(ratio):
    model, rng = small_network(tau_s=0.01 * ratio), np.random.default_rng(1)
    assert_matches_differences(model, random_recording(model, rng, 200), rng, init="observed")


def test_with_trials_of_different_lengths():
    model, rng = small_network(), np.random.default_rng(2)
    trials = [random_recording(model, rng, bins) for bins in (100, 95, 40)]
    recording = ml.Recording([t.counts[0] for t in trials], 1e-3, [t.current for t in trials])
    assert_matches_differences(model, recording, rng, init="observed", burn_in=0.01)


def test_adaptation_that_is_switched_off_has_a_gradient():
    model = small_network()
    recording = random_recording(model, np.random.default_rng(3), 300)
    nudged = model.replace(J_theta=[0.3, 1e-8])
    difference = ml.log_likelihood(nudged, recording) - ml.log_likelihood(model, recording)
    assert gradients(model, recording)["J_theta"][1] == pytest.approx(difference / 1e-8, rel=1e-4)


def test_threads_share_out_the_same_gradient():
    model = ml.two_population()
    recording = random_recording(model, np.random.default_rng(4), 6001)
    with ml.limit_threads(1):
        alone = gradients(model, recording, init="observed")
    with ml.limit_threads(3):
        shared = gradients(model, recording, init="observed")
    for name in CONTINUOUS_FIELDS:
        np.testing.assert_allclose(shared[name], alone[name], rtol=1e-10)


def test_a_traced_number_broadcasts_and_can_sit_in_a_list():
    model = small_network()
    recording = random_recording(model, np.random.default_rng(5), 100)
    whole = gradients(model, recording)["c"]
    both = autograd.grad(lambda c: ml.log_likelihood(model.replace(c=c), recording))(10.0)
    one = autograd.grad(lambda c: ml.log_likelihood(model.replace(c=[10, c]), recording))(10.0)
    assert (both, one) == pytest.approx((whole.sum(), whole[1]))


EXTREMES = {
    "w": [1e4, -1e4],
    "delta_u": [1e-6, 1e6],
    "c": [1e-30, 1e30],
    "tau_m": [1e-9, 1e4],
    "tau_s": [1e-9, 1e6],
    "J_theta": [0, 1e8],
    "tau_theta": [1e-9, 1e9],
    "u_th": [-1e5, 1e5],
    "u_r": [-1e5, 1e5],
    "R": [0, 1e8],
    "p": [0, 1],
}


@settings(max_examples=120)
@given(
    st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in EXTREMES.items()}),
    st.sampled_from(["silent", "observed"]),
    st.sampled_from(["ordinary", "silent", "saturated"]),
)
def test_extreme_models_stay_finite(changes, init, kind):
    model = small_network(**changes)
    counts = {"ordinary": np.random.default_rng(0).poisson(2, (150, 2)), "silent": 0}
    counts = counts.get(kind, model.N) + np.zeros((150, 2))
    recording = ml.Recording(counts, 1e-3, np.sin(np.arange(150) / 9))
    assert np.isfinite(ml.log_likelihood(model, recording, init=init))
    for name, gradient in gradients(model, recording, init=init).items():
        assert np.isfinite(gradient).all(), name

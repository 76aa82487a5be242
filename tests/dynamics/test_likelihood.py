import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import plain_expected
from random_models import random_model, random_recording, seeds, small_network
from scipy.stats import binom

import mesolib as ml


@settings(max_examples=20)
@given(seeds, st.integers(1, 130), st.sampled_from([5e-4, 1e-3, 4e-3]))
def test_expected_counts_follow_the_plain_equations(seed, bins, dt):
    rng = np.random.default_rng(seed)
    model = random_model(rng, dt)
    recording = random_recording(model, rng, bins, dt)
    plain = plain_expected(model, recording.counts[0], recording.inputs[0], dt)
    np.testing.assert_allclose(ml.expected_counts(model, recording)[0], plain, 1e-10, 1e-12)


@pytest.mark.parametrize("ratio", [1, 1 + 1e-13, 1 - 1e-8, 1.01])
def test_equal_time_constants_are_no_special_case(ratio):
    model = small_network(tau_s=0.01 * ratio)
    recording = random_recording(model, np.random.default_rng(0), 60)
    plain = plain_expected(model, recording.counts[0], recording.inputs[0], 1e-3)
    np.testing.assert_allclose(ml.expected_counts(model, recording)[0], plain, rtol=1e-11)


@given(seeds, st.integers(0, 49))
def test_log_likelihood_is_the_binomial_after_the_burn_in(seed, skipped):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    recording = random_recording(model, rng, 50, trials=2)
    pi = np.clip(ml.expected_counts(model, recording) / model.N, 1e-8, 1 - 1e-8)
    binomial = binom.logpmf(recording.counts, model.N, pi)[:, skipped:].sum()
    assert ml.log_likelihood(model, recording, burn_in=skipped * 1e-3) == pytest.approx(binomial)


@given(seeds, st.lists(st.integers(10, 90), min_size=2, max_size=5))
def test_trials_of_any_lengths_add(seed, lengths):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    trials = [random_recording(model, rng, bins) for bins in lengths]
    lead_in = rng.integers(0, 9, len(trials)) * 1e-3
    together = ml.Recording(
        [t.counts[0] for t in trials], 1e-3, [t.current for t in trials], lead_in=lead_in
    )
    apart = sum(
        ml.log_likelihood(model, trial, burn_in=max(lead, 0.004))
        for trial, lead in zip(trials, lead_in, strict=True)
    )
    assert ml.log_likelihood(model, together, burn_in=0.004) == pytest.approx(apart, rel=1e-12)
    for expected, trial, bins in zip(
        ml.expected_counts(model, together), trials, lengths, strict=True
    ):
        np.testing.assert_allclose(expected[:bins], ml.expected_counts(model, trial)[0], 1e-12)
        assert not expected[bins:].any()


@pytest.mark.parametrize("trials", [1, 3])
def test_threads_change_no_digit(trials):
    model = ml.two_population()
    recording = random_recording(model, np.random.default_rng(0), 7013, trials=trials)
    results = []
    for threads in (1, 2, 7):
        with ml.limit_threads(threads):
            results.append(ml.expected_counts(model, recording, init="observed"))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


@pytest.mark.parametrize("name", ["two_population", "four_population"])
def test_reference_values(reference, name):
    data, model = np.load(reference / f"{name}_meso.npz"), getattr(ml, name)()
    recording = ml.Recording(data["counts"], 1e-3, ml.Current(data["current"], 1e-3))
    expected = ml.expected_counts(model, recording)[0]
    np.testing.assert_array_equal(model.history_bins(1e-3), data["history"])
    np.testing.assert_allclose(expected, data["expected"], rtol=1e-9)
    np.testing.assert_allclose(expected[10_000:], data["expected_nest"][10_000:], rtol=0.01)
    value = ml.log_likelihood(model, recording, burn_in=10)
    assert value == pytest.approx(data["log_likelihood"], rel=1e-9)
    for init in ("stationary", "observed"):
        last = ml.expected_counts(model, recording.window(18), init=init)[0]
        np.testing.assert_allclose(last, data[f"expected_{init}"], rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"burn_in": 0.05}, "past the end"),
        ({"burn_in": -1}, "burn_in is -1"),
        ({"burn_in": float("nan")}, "burn_in is nan"),
        ({"init": "silnet"}, "Did you mean 'silent'"),
        ({"model": small_network(N=[438, 2])}, "population I, above its N = 2"),
        ({"model": ml.four_population()}, "2 population.*not 4"),
        ({"model": small_network(delay=5e-4)}, "wider than the shortest delay"),
        ({"model": small_network(delay=1.5e-3)}, "not a whole number of bins"),
        ({"model": small_network(t_ref=2.5e-3)}, "t_ref = 0.0025"),
        ({"model": small_network(labels=["I", "E"])}, "same order"),
        ({"model": small_network(history=1e6)}, "over the limit"),
        ({"model": "two_population"}, "give a mesolib.Model"),
        ({"recording": np.ones((50, 2))}, "give a mesolib.Recording"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    recording = ml.Recording(np.full((50, 2), 3), 1e-3, labels=["E", "I"])
    with pytest.raises(ValueError, match=message):
        ml.log_likelihood(**{"model": small_network(), "recording": recording} | arguments)

"""What can pass for a weight: single neurons' firing, and shared patterns unlike a drive."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mesolib as ml
from mesolib.analysis import control, patterns, tables, validation

RNG = np.random.default_rng


def as_spikes(trains, stop):
    units = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    times = np.concatenate(trains)
    return ml.Spikes(times[times < stop], units[times < stop], stop=stop)


def regular(rng):
    return rng.gamma(10, 0.002, 1500).cumsum()


def bursting(rng):
    return np.where(rng.random(1500) < 0.5, 0.004, 0.003 + rng.exponential(0.1, 1500)).cumsum()


@pytest.mark.parametrize("train", [regular, bursting])
def test_unconnected_neurons_are_given_no_weight(train):
    rng = RNG(0)
    spikes = as_spikes([train(rng) for _ in range(10)], stop=20)
    options = {"plain": True, "free": ["w", "c"], "starts": 1, "seed": 0}
    found, blind = (ml.analyse(data, **options) for data in (spikes, spikes.bin(1e-3)))
    assert blind.weights.holds[0, 0] != "neither" and "No control was fitted" in repr(blind)
    assert found.weights.holds[0, 0] == "neither" and "can account for w[all,all]" in repr(found)
    assert tables.weights(found)["from own firing"].item() == pytest.approx(
        found.fit.model.w.item(), rel=0.4
    )


@pytest.mark.parametrize("weight", [-3, 1.5])
def test_a_real_weight_passes_the_control(weight):
    like = ml.default_model(ml.Spikes([0.1], sizes=[40]))
    truth = like.replace(w=weight, J_theta=0, history=0.05, c=10)
    spikes = ml.simulate_micro(truth, ml.Current([0.0], 15), seed=0).with_current(None)
    found = ml.analyse(spikes, model=truth, free=["w", "c"], starts=1, seed=0)
    assert found.weights.holds[0, 0] == "sign and size"
    assert abs(found.weights.own_firing[0, 0]) < abs(weight) / 4


def test_pooled_spikes_have_no_control():
    spikes = ml.Spikes(RNG(0).uniform(0, 4, 2000), sizes=[50], stop=4)
    found = ml.analyse(spikes, plain=True, free=["w", "c"], starts=1, seed=0)
    assert np.isnan(found.weights.own_firing).all()


@given(seed=st.integers(0, 10**6), trials=st.integers(0, 5))
def test_shifting_keeps_each_units_fitted_spikes_and_no_others(seed, trials):
    rng = RNG(seed)
    spikes = ml.Spikes(rng.uniform(3, 13, 90), rng.integers(0, 4, 90), start=3, stop=13)
    if trials:
        spikes = spikes.with_trials(*(3.5 + 2 * np.arange(trials) + shift for shift in (0, 1.2)))
    train, _, held_out = validation.split(spikes.bin(0.001), burn_in=0, seed=seed)
    spans = control.fitted_spans(spikes, train, held_out)
    apart = control.moved_apart(spikes, spans, rng)
    assert len(apart) == train.counts.sum() and apart.duration == pytest.approx(
        train.lengths.sum() * 0.001
    )

    def gaps(times):
        return np.sort(np.diff(times, append=times[:1] + apart.duration))

    clock = np.c_[np.zeros(len(spans)), np.diff(spans)].ravel().cumsum()
    inside = np.searchsorted(spans.ravel(), spikes.times) % 2 == 1
    for index, unit in enumerate(spikes.populations):
        before = np.interp(spikes.times[inside & (spikes.units == unit)], spans.ravel(), clock)
        np.testing.assert_allclose(gaps(apart.times[apart.units == index]), gaps(before), atol=1e-9)


TIME = np.arange(30_000) * 1e-3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("modulation", "words"),
    [
        (1, ""),
        (np.exp(0.6 * np.cos(2 * np.pi * 9 * TIME)), "a rhythm near 9 Hz"),
        (2.0 * (np.sin(TIME**1.3) > 0), "silences that take 4"),
    ],
)
def test_a_pattern_is_named_only_where_there_is_one(modulation, words, seed):
    counts = RNG(seed).binomial(60, 0.005 * modulation, len(TIME))
    found = patterns.unlike_a_drive(ml.Recording(counts[:, None], 1e-3, sizes=[60]))
    assert len(found) == bool(words) and "".join(found).startswith(words)


@pytest.mark.parametrize("seconds", [3, 30])
@pytest.mark.parametrize("tau", [0.02, 0.5])
def test_a_drive_is_not_unlike_a_drive(seconds, tau):
    model = ml.default_model(ml.Spikes([0.1], sizes=[60]))
    model = model.replace(drive=[3.0], tau_drive=[tau], J_theta=0, age_resolution=2)
    for seed in range(4):
        data = ml.simulate_meso(model, ml.Current([0.0], seconds), seed=seed)
        assert patterns.unlike_a_drive(data) == ()

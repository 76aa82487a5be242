import numpy as np
import pytest
from random_models import small_network

import mesolib as ml
from mesolib.analysis import responses
from mesolib.analysis.responses import plan_kernels

STARTS = 0.5 + 0.4 * np.arange(48)


def experiment(seed=0, effect=4.0, current=None):
    """The events act briefly, more so on the left. Their colour does not matter."""
    rng = np.random.default_rng(seed)
    conditions = {"side": ["L", "R"] * 24, "colour": rng.permutation(["red", "blue"] * 24)}
    events = ml.Events(STARTS, STARTS + 0.2, conditions | {"serial": np.arange(48)})
    covariates = {"speed": ml.Current(rng.normal(30, 5, 400), 0.05), "light": ml.Current([1], 20)}
    stimulus = ml.Stimulus(
        current, events=events, covariates=covariates, duration=None if current else 20
    )
    channels = [
        ml.Channel("events", span=0.08, terms=3, latency=0.01),
        ml.Channel("events", "side", "L", span=0.05, terms=1),
        ml.Channel("covariate", "speed", span=0.05, terms=1, offset=30),
    ]
    truth = small_network(R=0, w=0, channels=channels, kernel=[[0, 9, -6, effect, 0.3]] * 2)
    return truth, ml.simulate_meso(truth, stimulus, seed=rng)


def planned(recording):
    notes = []
    plan = plan_kernels(small_network(R=0, w=0), recording, notes)
    return plan, [channel.label for channel in plan.template.channels], " ".join(notes)


def test_the_planned_kernels_can_learn_the_true_response():
    truth, recording = experiment()
    plan, labels, notes = planned(recording)
    assert labels == ["events", "speed", "side = L", "side = R"]
    for words in ("'light' never changes", "clearly with 'colour'", "'serial' are not used"):
        assert words in notes
    fit = ml.fit(
        plan.template, recording.window(0, 8), free=plan.free, priors=plan.priors, starts=1, seed=0
    )
    new = experiment(seed=1)[1]
    best, ours, none = (
        ml.log_likelihood(model, new, burn_in=1) for model in (truth, fit.model, plan.template)
    )
    assert ours - none > 0.97 * (best - none)


def test_conditions_are_shrunk_as_far_as_they_are_alike():
    widths = [planned(experiment(effect=e)[1])[0].priors["kernel[E,10]"].sd for e in (1, 4)]
    assert 2 < widths[1] / widths[0] < 6
    assert planned(experiment(effect=0)[1])[1] == ["events", "speed"]


def test_events_that_repeat_the_current_share_its_kernel():
    shown = ml.Events(STARTS, STARTS + 0.2).series(1e-3, 20_000)
    labels = planned(experiment(current=ml.Current(shown, 1e-3))[1])[1]
    assert labels == ["current", "speed", "side = L", "side = R"]


def test_a_response_to_the_end_gets_its_own_kernel():
    channels = [ml.Channel("events", span=0.08, terms=1, falls=falls) for falls in (False, True)]
    truth = small_network(R=0, w=0, channels=channels, kernel=[[3, 300]] * 2)
    stimulus = ml.Stimulus(events=ml.Events(STARTS[:12], STARTS[:12] + 0.2), duration=6)
    recording = ml.simulate_meso(truth, stimulus, seed=0)
    assert planned(recording)[1] == ["events", "events, as it ends"]


def test_events_without_pauses_still_act_through_their_conditions():
    starts = 0.2 * np.arange(40)
    stimulus = ml.Stimulus(events=ml.Events(starts, starts + 0.2, [*"ABBA"] * 10), duration=8)
    channels = [ml.Channel("events", "condition", "A", span=0.1, terms=1)]
    recording = ml.simulate_meso(small_network(w=0, channels=channels, kernel=3), stimulus, seed=0)
    assert planned(recording)[1] == ["condition = A", "condition = B"]


def test_a_slower_response_gets_a_longer_span():
    noise = ml.Current(np.random.default_rng(0).normal(size=4000), 0.005)

    def chosen(span):
        channels = [ml.Channel("current", span=span, terms=2)]
        truth = small_network(R=0, channels=channels, kernel=[[0, 20 * span**0.5]] * 2)
        return planned(ml.simulate_meso(truth, noise, seed=0))[0].template.channels[0].span

    assert 4 * chosen(0.02) <= chosen(0.7)


def test_each_population_gets_a_kernel_on_its_own_current_if_that_varies():
    current = ml.inputs.modulated_noise([0.25, 0], 1, seed=0)
    plan, labels, _ = planned(ml.simulate_meso(small_network(), current, seed=0))
    assert (labels, plan.free) == (["current of E"], [f"kernel[E,{j}]" for j in range(6)])
    plan, labels, _ = planned(ml.simulate_meso(small_network(), ml.inputs.constant(0, 1), seed=0))
    assert (labels, plan.free) == ([], [])


def test_a_long_recording_gets_fewer_series(monkeypatch):
    monkeypatch.setattr(responses, "_MOST_VALUES", 10 * 20_000)
    plan, _, notes = planned(experiment()[1])
    assert plan.template.kernel.shape == (2, 8) and "no room" in notes


def test_an_analysed_model_takes_the_raw_stimulus():
    raw = ml.Current(np.random.default_rng(0).normal(70, 1, 2000), 0.002)
    truth = small_network(R=6, latency=0.012, offset=70).replace(w=0)
    recording = ml.simulate_meso(truth, raw, seed=0)
    model = ml.analyse(recording, free=["c", "tau_m"], starts=1, seed=0).fit.model
    again, best = (
        ml.simulate_meso(m, raw, trials=8, seed=1).counts.mean(0) for m in (model, truth)
    )
    alike = np.corrcoef([recording.counts[0, :, 0], again[:, 0], best[:, 0]])[0]
    assert alike[1] > 0.8 * alike[2]
    assert again.mean(axis=0) == pytest.approx(recording.counts[0].mean(axis=0), rel=0.15)

import numpy as np
import pytest

import mesolib as ml
from mesolib.analysis import tables

MODEL = ml.two_population().replace(history=0.05, J_theta=0)
CURRENT = ml.inputs.modulated_noise([0.25, 0.1], duration=4, seed=0)


def test_spikes_and_their_counts_give_the_same_analysis():
    spikes = ml.simulate_micro(MODEL, CURRENT, seed=0)
    first, second = (
        ml.analyse(data, model=MODEL, free=["w"], starts=1, seed=3)
        for data in (spikes, spikes.bin(1e-3))
    )
    assert first.fit.model == second.fit.model
    assert first.verdict == second.verdict
    assert first.train.duration == pytest.approx(3.1)
    assert first.held_out["bits_per_spike"].max() == pytest.approx(
        ml.metrics.bits_per_spike(first.fit.model, first.test)
    )


def test_the_truth_on_the_templates_scale_predicts_as_the_truth_does():
    truth = ml.two_population().replace(history=0.1)
    recording = ml.simulate_meso(truth, CURRENT, seed=0)
    template = ml.default_model(recording).replace(history=0.1)
    same = tables.on_the_scale_of(template, truth)
    assert (same.p == template.p).all() and (same.u_rest == template.u_rest).all()
    np.testing.assert_allclose(
        *(ml.expected_counts(m, recording) for m in (same, truth)), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("spikes.csv", {}, "read_spikes"),
        (ml.Recording(np.ones((50, 1)), 1e-3), {}, "how many neurons"),
        (ml.Recording(np.ones((50, 1)), 1e-3, sizes=[3]), {"dt": 0.01}, "bins of 0.001"),
        (ml.Spikes([0.5]), {"model": 3}, "give a Model"),
        (ml.Spikes([0.5]), {"test_fraction": 0}, "between 0 and 1"),
    ],
)
def test_what_cannot_be_analysed_says_why(data, options, message):
    with pytest.raises(ValueError, match=message):
        ml.analyse(data, **options)

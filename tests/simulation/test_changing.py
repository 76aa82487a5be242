import numpy as np
import pytest

import mesolib as ml

MODEL = ml.two_population().replace(history=0.08)
CURRENT = ml.inputs.modulated_noise([0.25, 0.1], duration=6, seed=0)
DRIVEN = MODEL.replace(drive=[[1], [1]], tau_drive=[0.2], N_observed=[100, 30], age_resolution=4)


@pytest.mark.parametrize("model", [MODEL, DRIVEN], ids=["plain", "sample with drive"])
def test_the_state_outlasts_a_change_that_changes_nothing(model):
    same = ml.simulate_changing(model, CURRENT, {1.2345: {"w": model.w}, 5: {}}, seed=1)
    np.testing.assert_array_equal(same.counts, ml.simulate_meso(model, CURRENT, seed=1).counts)


def test_a_change_acts_from_its_time_and_lasts():
    weaker, lifted = {"w": MODEL.w / 2}, {"u_rest": MODEL.u_rest + 2}
    recording = ml.simulate_changing(MODEL, CURRENT, {3: lifted, 1: weaker}, seed=1)
    plain = ml.simulate_meso(MODEL, CURRENT, seed=1)
    assert 1000 <= np.flatnonzero((recording.counts != plain.counts).any(axis=2)[0])[0] < 1020
    both, one = (
        ml.log_likelihood(MODEL.replace(**fields), recording, burn_in=4)
        for fields in (weaker | lifted, lifted)
    )
    assert both > one + 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({7: {}}, "before the current's end"),
        ({-1: {}}, "time"),
        ({1: {"N": [5, 5]}}, "changeable field"),
        ({1: MODEL}, "give a dict"),
        ({1: {"drive": [[1], [1]], "tau_drive": [0.2]}}, "from the start"),
    ],
)
def test_bad_changes_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        ml.simulate_changing(MODEL, CURRENT, changes)

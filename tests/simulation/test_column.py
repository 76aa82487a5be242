"""The cortical column, against its published rates and against NEST."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mesolib as ml
from mesolib.simulation import nest_peer

COLUMN, DT = ml.cortical_column(), 5e-4
PUBLISHED = [0.971, 2.868, 4.746, 5.396, 8.142, 9.078, 0.991, 7.523]  # Hz, of the spiking network


def test_its_size_and_free_parameters():
    assert COLUMN.N.sum() == 77_169 and len(ml.default_free(COLUMN)) == 87


def test_it_fires_at_the_published_rates_and_a_transposed_one_does_not():
    np.testing.assert_allclose(ml.stationary_rates(COLUMN, dt=DT), PUBLISHED, rtol=0.05)
    for model, agrees in [(COLUMN, True), (COLUMN.replace(p=COLUMN.p.T), False)]:
        run = ml.simulate_meso(model, ml.inputs.constant(0, 6), dt=DT, seed=0)
        assert np.allclose(ml.metrics.mean_rates(run, burn_in=1), PUBLISHED, rtol=0.05) == agrees


def test_against_nest():
    try:
        network = nest_peer.MesoscopicNetwork(COLUMN, rest := ml.inputs.constant(0, 11), dt=DT)
    except ImportError as error:
        pytest.skip(str(error))
    network.simulate()
    theirs, ours = network.recording(), ml.simulate_meso(COLUMN, rest, dt=DT, seed=0)
    expected = ml.expected_counts(COLUMN, theirs)[0, 2000:]
    np.testing.assert_allclose(expected, network.expected_counts()[2000:], rtol=0.01)
    for statistic, tolerance in [(np.mean, 0.02), (np.std, 0.1)]:
        pair = (statistic(run.counts[0, 2000:], axis=0) for run in (ours, theirs))
        np.testing.assert_allclose(*pair, rtol=tolerance)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ml.stationary_rates(COLUMN),
        lambda: ml.simulate_meso(COLUMN, ml.inputs.constant(0, 0.1)),
        lambda: ml.simulate_meso(COLUMN, ml.inputs.constant(0, 0.1), dt=0.002),
        lambda: ml.simulate_micro(COLUMN.replace(N=10), ml.inputs.constant(0, 0.1)),
        lambda: ml.forecast(COLUMN, ml.inputs.constant(0, 0.1)),
        lambda: ml.fit(COLUMN, ml.Recording(np.ones((100, 8)), 1e-3)),
    ],
)
def test_bins_that_do_not_suit_are_told_which_would(call):
    with pytest.raises(ValueError, match=r"delay.*Use bins of dt=0\.0005 s"):
        call()


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 5000), st.lists(st.integers(1, 30), min_size=3, max_size=3))
def test_the_advised_bin_suits_and_is_the_widest(microseconds, multiples):
    first, second, t_ref = 1e-6 * microseconds * np.array(multiples)
    model = ml.two_population().replace(delay=[[first, second]] * 2, t_ref=t_ref)
    with pytest.raises(ValueError, match="Use bins of") as refusal:
        model.delay_bins(np.pi * 1e-4)
    dt = float(re.search(r"bins of dt=(\S+)", str(refusal.value))[1])
    assert np.gcd.reduce([*model.delay_bins(dt)[0], *model.refractory_bins(dt)]) == 1


def test_no_bin_is_advised_where_none_is_round():
    with pytest.raises(ValueError, match="a dt that divides"):
        COLUMN.replace(delay=0.004 / 3).delay_bins(DT)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mesolib as ml
from mesolib.analysis.validation import split

DT = 0.01
spans = st.lists(st.tuples(st.floats(-1, 3), st.floats(1e-4, 2)), max_size=6)


def experiment():
    """10 s, with a covariate that equals the time and an event in the middle of every second."""
    events = ml.Events(np.arange(10) + 0.25, np.arange(10) + 0.75, {"side": ["L", "R"] * 5})
    clock = ml.Current(np.arange(10_000) * 1e-3 + 5e-4, 1e-3)
    return ml.Spikes([1, 5, 9], stop=10, events=events, covariates={"clock": clock})


@given(spans)
def test_the_series_is_each_bins_overlap_with_the_events(pairs):
    starts, lengths = np.reshape(pairs, (-1, 2)).T
    left = DT * np.arange(200)[:, None]
    overlap = np.minimum(left + DT, starts + lengths) - np.maximum(left, starts)
    expected = np.maximum(overlap, 0).sum(axis=1) / DT
    assert ml.Events(starts, starts + lengths).series(DT, 200) == pytest.approx(expected, abs=1e-5)


def test_an_event_without_an_end_has_the_same_area_in_any_bins():
    for dt in (2e-4, 1e-3, 0.02):
        assert ml.Events([0.0307]).series(dt, round(0.1 / dt)).sum() * dt == pytest.approx(1e-3)


def test_conditions_follow_their_events_and_are_text():
    events = ml.Events([3, 1, 2, 4], conditions=pd.DataFrame({"angle": [90.0, 22.5, None, 90]}))
    assert events.conditions["angle"].tolist() == ["22.5", "", "90", "90"]
    for label in (90, 90.0, "90", "90.0"):
        assert events.where("angle", label).starts.tolist() == [3, 4]
    assert ml.Events([1, 2], conditions=pd.Series(["a", "b"])).where("condition", "b").starts == 2


def assert_in_step(recording):
    """The covariate tells the time in the experiment, and the events must agree with it."""
    for trial, bins in enumerate(recording.lengths):
        time = recording.covariates["clock"][trial, :bins]
        assert np.diff(time) == pytest.approx(DT)
        right = (np.abs(time % 2 - 1.5) < 0.25).astype(float)
        assert recording.events[trial].where("side", "R").series(DT, bins) == pytest.approx(right)
        fired = time[recording.counts[trial, :bins, 0] > 0] - DT / 2
        assert set(fired.round(6)) <= {1, 5, 9}


@pytest.mark.filterwarnings("ignore:Some trials overlap")
@given(st.integers(0, 400), st.integers(100, 500), st.integers(0, 50))
def test_they_stay_in_step_with_the_spikes_through_every_cut(first, bins, lead):
    spikes, start, stop = experiment(), first * DT, (first + bins) * DT
    trials = spikes.with_trials([start, 4.5], [stop, 9.5]).bin(DT, lead_in=lead * DT)
    whole = spikes.bin(DT)
    cuts = [spikes.window(start, stop).bin(DT), whole.window(start, stop), trials]
    for recording in (*cuts, trials.select_trials(1), trials.window(0.5), *split(whole)[:2]):
        assert_in_step(recording)
    assert cuts[1].covariates["clock"][0, 0] == pytest.approx(start + DT / 2)
    assert spikes.select(populations=["all"]) == spikes != spikes.with_events(None)


def test_a_trials_stimulus_rebuilds_it():
    recording = experiment().with_trials([1, 4], [3, 8]).bin(DT)
    counts = [trial[:n] for trial, n in zip(recording.counts, recording.lengths, strict=True)]
    stimuli = [recording.stimulus(0), recording.stimulus(1)]
    assert ml.Recording(counts, DT, stimuli, labels=["all"], sizes=[1]) == recording
    later = stimuli[1].resample(DT, start=1.0, bins=150)
    assert_in_step(ml.Recording(counts[1][100:250], DT, later))


def test_a_covariate_is_held_only_a_little_beyond_its_ends():
    late = experiment().with_covariates({"speed": ml.Current([1, 2, 3] * 66, 0.05, start=0.05)})
    assert late.bin(DT).covariates["speed"][0, [0, -1]].tolist() == [1, 3]
    short = late.with_covariates({"speed": ml.Current(np.ones(100), 0.05)})
    with pytest.raises(ValueError, match="'speed' covers 0 to 5 s"):
        short.bin(DT)
    assert short.window(0, 5).bin(DT).covariates["speed"].all()


COUNTS = np.zeros((2, 50, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ml.Events([1, 2], [3]), "one of each"),
        (lambda: ml.Events([1], [1]), "stop after"),
        (lambda: ml.Events([np.nan]), "nan"),
        (lambda: ml.Events([1, 2], conditions={"side": ["L"]}), "each of the 2"),
        (lambda: ml.Events([1]).where("side", "L"), "no column 'side'"),
        (lambda: experiment().with_events([1, 2]), "mesolib.Events"),
        (lambda: experiment().with_events(ml.Events([250, 1250])), "in seconds"),
        (lambda: experiment().with_covariates({"x": np.ones(5)}), "Current"),
        (lambda: experiment().with_covariates(ml.Current(np.ones(5), 1)), "a name"),
        (lambda: ml.Recording(COUNTS, DT, covariates={"x": np.ones(49)}), "each of the 50"),
        (lambda: ml.Recording(COUNTS, DT, covariates={"x": [np.nan] * 50}), "NaN"),
        (lambda: ml.Recording(COUNTS, DT, covariates={"x": np.ones((3, 50))}), "2 trial"),
        (lambda: ml.Recording(COUNTS, DT, events=[ml.Events([0])]), "2 trial"),
        (lambda: ml.Recording(COUNTS, DT).stimulus(2), "from 0 to 1"),
        (lambda: ml.Stimulus(events=ml.Events([1])), "duration"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()

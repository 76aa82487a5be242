"""Objects and files of the real Neo, pynapple, pynwb and SpikeInterface."""

import struct
import sys
from datetime import UTC, datetime, timedelta

import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pynwb
import pytest
import quantities as pq
import spikeinterface.core as si

import mesolib as ml

pytestmark = pytest.mark.filterwarnings("error::mesolib.DataWarning")


def train(times, start=0, stop=1000, **rest):
    return neo.SpikeTrain(times, units="ms", t_start=start, t_stop=stop, **rest)


def block(*segments):
    whole = neo.Block()
    for trains in segments:
        whole.segments.append(neo.Segment())
        whole.segments[-1].spiketrains.extend(trains)
    return whole


def test_neo_trains_bring_their_unit_extent_and_annotations():
    trains = [train([100, 300], depth=300 * pq.um), train([200], depth=40 * pq.um)]
    whole = block(trains)
    for source in (trains, whole, whole.segments[0], neo.Group(trains)):
        spikes = ml.read_spikes(source, groups="depth")
        assert spikes.times == pytest.approx([0.1, 0.2, 0.3])
        assert (spikes.stop, spikes.populations) == (1, {0: "300 um", 1: "40 um"})
    with pytest.warns(ml.DataWarning, match="time_unit is not used"):
        assert ml.read_spikes(trains, time_unit="ms").stop == 1


def test_neo_segments_are_trials_whose_trains_are_matched_by_name_or_group():
    first = [train([100], name="E"), train([600, 700], name="I")]
    second = [train([], stop=2000, name="I"), train([1600], stop=2000, name="E")]
    whole = block(first, second)
    groups = [neo.Group([first[n], second[1 - n]], name="EI"[n]) for n in (0, 1)]
    for source, column in ((whole, "name"), (groups, "group")):
        recording = ml.read_spikes(source, groups=column, sizes=[5, 5]).bin(1)
        assert recording.counts.tolist() == [[[1, 2], [0, 0]], [[0, 0], [1, 0]]]
        assert recording.lengths.tolist() == [1, 2]
    assert ml.read_spikes(groups[0]).sizes.tolist() == [1]
    second[0].name = "other"
    with pytest.warns(ml.DataWarning, match="differ in name"):
        ml.read_spikes(whole)


@pytest.mark.parametrize("listed", [False, True])
def test_a_stimulus_moves_with_its_trials(listed):
    whole = block(*([train([100], start, 1500)] for start in (-500, 0, -200)))
    pulse = ml.Current(np.r_[1, np.zeros(19)], 0.1)
    inputs = ml.read_spikes(whole, current=[pulse] * 3 if listed else pulse).bin(0.1).inputs
    assert inputs[..., 0].argmax(axis=1).tolist() == [5, 0, 2]
    assert inputs.sum() == pytest.approx(3)


def test_whatever_has_a_unit_is_converted():
    one = train(np.arange(50, 10_000, 200), stop=10_000)
    signal = neo.AnalogSignal(np.ones(20), "pA", sampling_period=500 * pq.ms, t_start=0 * pq.s)
    for current in (ml.Current(signal, signal.sampling_period), ml.read_current(signal)):
        assert (current.dt, current.values[0, 0]) == pytest.approx((0.5, 1e-9))
    spikes = ml.read_spikes(one, window=(0 * pq.ms, 5 * pq.s), current=signal)
    assert (spikes.stop, ml.Spikes(one, stop=one.t_stop).stop) == (5, 10)
    assert spikes.window(stop=timedelta(seconds=2)).stop == 2
    assert ml.read_spikes(one, window=(None, 3000 * pq.ms)).stop == 3
    recording = spikes.with_trials([2000 * pq.ms], duration=1).bin(1 * pq.ms, lead_in=250 * pq.ms)
    assert (recording.dt, recording.lead_in[0]) == pytest.approx((0.001, 0.25))
    assert ml.read_spikes([[3000]], sample_rate=30 * pq.kHz).times.tolist() == [0.1]
    events = {"times": [100, 250] * pq.ms, "senders": np.array([1, 2])}
    assert ml.read_spikes(events).times.tolist() == [0.1, 0.25]
    assert ml.Recording(np.zeros((5, 1), int), 2 * pq.ms).dt == 0.002


def test_pynapple_objects_and_files(tmp_path):
    support = nap.IntervalSet([0, 5], [1, 6])
    trains = {4: nap.Ts(np.array([0.5, 0.7])), 9: nap.Ts(np.array([5.5, 5.6]))}
    group = nap.TsGroup(trains, time_support=support, metadata={"area": ["V1", "M1"]})
    spikes = ml.read_spikes(group, groups="area")
    assert spikes.populations == {9: "M1", 4: "V1"}
    assert spikes.observed.tolist() == [[0, 1], [5, 6]]
    group.save(str(tmp_path / "a.npz"))
    for source in (group.to_tsd(), tmp_path / "a.npz"):
        assert ml.read_spikes(source) == ml.read_spikes(group)
    series = ml.read_spikes(group.to_tsd().as_series(), time_unit="s")
    assert (series.times.tolist(), series.units.tolist()) == ([0.5, 0.7, 5.5, 5.6], [4, 4, 9, 9])
    onsets = np.array([0.25, 5.25])
    for events in (nap.Ts(onsets), nap.Tsd(onsets, np.array([1, 2]))):
        assert spikes.with_trials(events, duration=0.5).trials[:, 0].tolist() == [0.25, 5.25]
    assert spikes.with_trials(support).trials.tolist() == [[0, 1], [5, 6]]
    current = ml.read_current(nap.Tsd(2 + np.arange(4) / 2, np.arange(4.0)))
    assert (current.start, current.dt, current.values.sum()) == (2, 0.5, 6)


def test_spikeinterface_sortings_and_their_folders(tmp_path):
    trains = {"a": np.array([300, 900]), "b": np.array([], int), "c": np.array([600])}
    sorting = si.NumpySorting.from_unit_dict(trains, 3000)
    sorting.set_property("kind", ["E", "E", "I"])
    sorting.save(folder=tmp_path / "saved")
    for source in (sorting, tmp_path / "saved"):
        spikes = ml.read_spikes(source, population="kind")
        assert (spikes.times.tolist(), spikes.units.tolist()) == ([0.1, 0.2, 0.3], list("aca"))
        assert spikes.sizes.tolist() == [2, 1]
    two = si.NumpySorting.from_unit_dict([trains, trains], 3000)
    two.register_recording(si.NumpyRecording([np.zeros((n, 1)) for n in (1500, 3000)], 3000))
    recording = ml.read_spikes(two).bin(0.25)
    assert recording.counts[..., 0].tolist() == [[2, 1, 0, 0]] * 2
    assert recording.lengths.tolist() == [2, 4]


def test_a_vendors_file_is_read_by_neo(tmp_path, monkeypatch):
    trains, start = [[4000, 20_000], [8000]], 544 + 2 * 208
    parts = [
        struct.pack("<4si256sdiii", b"NEX1", 104, b"", 40_000.0, 0, 40_000, 2).ljust(544, b"\0")
    ]
    for n, (name, at) in enumerate([(b"sig1", start), (b"sig2", start + 8)]):
        parts.append(struct.pack("<ii64sii", 0, 100, name, at, len(trains[n])).ljust(208, b"\0"))
    (tmp_path / "a.nex").write_bytes(
        b"".join(parts) + np.concatenate(trains).astype("<i4").tobytes()
    )
    spikes = ml.read_spikes(tmp_path / "a.nex", groups="name")
    assert (spikes.times.tolist(), spikes.labels) == ([0.1, 0.2, 0.5], ("sig1", "sig2"))
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(ValueError, match=r'not installed.*extra "formats"'):
        ml.read_spikes(tmp_path / "a.nex")


def test_a_workbook_with_several_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"unit": [1, 2], "time_ms": [500, 750]}).to_excel(book, sheet_name="Day 1")
        pd.DataFrame({"time_s": [0, 1], "I (nA)": [1, 2]}).to_excel(book, sheet_name="Input")
    with pytest.raises(ValueError, match="variable='Day 1'"):
        ml.read_spikes(tmp_path / "a.xlsx")
    assert ml.read_spikes(tmp_path / "a.xlsx", variable="Day 1").times.tolist() == [0.5, 0.75]
    assert ml.read_current(tmp_path / "a.xlsx", variable="input").values.max() == 2e-6


@pytest.fixture
def nwb():
    return pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))


def written(nwb, folder):
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as file:
        file.write(nwb)
    return folder / "a.nwb"


@pytest.mark.filterwarnings("ignore:EnumData is experimental")
def test_nwb_columns_placeholders_and_trials(nwb, tmp_path):
    for name in ("channel", "channel_index", "kind"):
        nwb.add_unit_column(name, name, enum=name == "kind")
    rows = [([-1, 0.5, 1.5, np.nan], "pyr"), ([-1, 4.5], "int"), ([], "int")]
    for n, (times, kind) in enumerate(rows):
        seen = np.array([[0.0, 6]] if times else np.empty((0, 2)))
        nwb.add_unit(
            spike_times=times, obs_intervals=seen, channel=f"A{n}", channel_index=n, kind=kind
        )
    for start in (1.0, 4.0):
        nwb.add_trial(start_time=start, stop_time=start + 1)
    path = written(nwb, tmp_path)
    with pytest.warns(ml.DataWarning) as caught:
        spikes = ml.read_spikes(path, population=["kind", "channel", "channel_index"], units=[0, 1])
        assert ml.read_spikes(path, trial=[]).trials is None
    for cause in ("NaN", "placeholders", "2 were never observed"):
        assert any(cause in str(warning.message) for warning in caught)
    assert spikes.populations == {0: "pyr A0 0", 1: "int A1 1"}
    assert spikes.times.tolist() == [0.5, 1.5, 4.5]
    assert ml.read_events(path).tolist() == spikes.trials.tolist() == [[1, 2], [4, 5]]
    with pytest.raises(ValueError, match="says itself"), pytest.warns(ml.DataWarning):
        ml.read_spikes(path, unit="channel")


def test_nwb_series_with_units_links_and_gains(nwb, tmp_path):
    values = {"amperes": 2e-10, "pA": 200.0, "nA": 0.2, "picoamperes": 200.0}
    for unit, value in values.items():
        nwb.add_stimulus(pynwb.TimeSeries(name=unit, data=np.full(4, value), unit=unit, rate=2.0))
    link = {"data": nwb.stimulus["pA"], "unit": "pA", "rate": 2.0, "starting_time": 5.0}
    nwb.add_stimulus(pynwb.TimeSeries(name="again", **link))
    nwb.add_electrode(
        group=nwb.create_electrode_group("g", "", "CA1", nwb.create_device(name="d")),
        location="CA1",
    )
    lfp = {"electrodes": nwb.create_electrode_table_region([0], ""), "channel_conversion": [10.0]}
    nwb.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="lfp", data=np.ones((9, 1)), rate=1.0, **lfp)
    )
    path = written(nwb, tmp_path)
    for name in (*values, "again"):
        assert ml.read_current(path, variable=name).values == pytest.approx(2e-7)
    assert ml.read_current(path, variable="again").start == 5
    assert ml.read_current(path, variable="lfp").values[0, 0] == 10
    with pytest.raises(ValueError, match="5 stimuli"):
        ml.read_current(path)
    with pytest.raises(ValueError, match="no trials"):
        ml.read_events(path)


def test_neo_trials_in_lists_and_in_annotations():
    times = [[[100], [200, 300]], [[400], [500]]]
    lists = [[train(t, trial=k) for t in trial] for k, trial in enumerate(times)]
    whole = block(*lists)
    for source in (lists, list(whole.segments), [whole], [t for row in lists for t in row]):
        spikes = ml.read_spikes(source, groups=["a", "b"], sizes=[5, 5])
        assert spikes.bin(1).counts.tolist() == [[[1, 2]], [[1, 1]]]
    one = ml.read_spikes(lists[0], trial="cell", sizes=[5])
    assert one.bin(1).counts.tolist() == [[[1]], [[2]]]
    with pytest.warns(ml.DataWarning, match="Each train of a group is a unit"):
        assert ml.read_spikes([neo.Group(list(map(train, row))) for row in times]).sizes == 4
    with pytest.warns(ml.DataWarning, match="several 'cluster'"):
        ml.read_spikes(train([1, 200], array_annotations={"cluster": np.array([1, 2])}))


def test_quantities_keep_their_unit_in_any_container():
    trains = [[250, 500] * pq.ms, [0.125] * pq.s]
    times, units = [250, 500, 125] * pq.ms, np.array([0, 0, 1])
    for source, roles in [
        ((units, times), {}),
        ((times, units, units * 0), {"time": 0, "unit": 1}),
        ({"unit": [0, 1], "spike_times": trains}, {}),
        (pd.DataFrame({"unit": [0, 1], "times": [train(t.rescale("ms")) for t in trains]}), {}),
        ([[t] for t in trains], {"unit": "cell"}),
        ({"a": nap.Ts([0.25, 0.5]), "b": nap.Ts([0.125, 9])}, {"window": (0, 0.6)}),
        (list(times), {}),
    ]:
        assert ml.read_spikes(source, **roles).times.tolist() == [0.125, 0.25, 0.5]
    with pytest.raises(ValueError, match="some do not"):
        ml.read_spikes({"times": [times, units]})


def test_pynapple_counts_are_no_spikes(tmp_path):
    counts = nap.Ts(np.sort(np.random.default_rng(0).uniform(0, 5, 100))).count(0.1)
    counts.save(tmp_path / "a.npz")
    for source in (counts, tmp_path / "a.npz"):
        with pytest.raises(ValueError, match="read_counts"):
            ml.read_spikes(source)


def test_signals_and_events_of_neo_and_pynapple():
    frame = nap.TsdFrame(np.arange(3.0), np.tile([1.0, 2], (3, 1)), columns=["I", "E"])
    spikes = ml.read_spikes([train([100]), train([200])], groups=["E", "I"], current=frame)
    assert spikes.bin(1).inputs.tolist() == [[[2, 1]]]
    signal = neo.IrregularlySampledSignal([0, 1, 3] * pq.ms, [1, 2, 3] * pq.A)
    assert ml.read_current(signal, dt=1e-3).values.ravel().tolist() == [1e3, 2e3, 2e3, 3e3]
    for source in (nap.IntervalSet([0, 2], [1, 3]), neo.Epoch([0, 2e3] * pq.ms, [1, 1] * pq.s)):
        assert ml.read_events(source).tolist() == [[0, 1], [2, 3]]
    for source in (nap.Ts([0.0, 2]), neo.Event([0, 2e3] * pq.ms)):
        assert ml.read_events(source).tolist() == [0, 2]


def test_nwb_trials_bring_their_conditions(tmp_path):
    file = pynwb.NWBFile("session", "id", datetime(2020, 1, 1, tzinfo=UTC))
    series = pynwb.TimeSeries(name="tone", data=np.ones(9), unit="V", rate=1.0)
    file.add_stimulus(series)
    file.add_trial_column("contrast", "of the grating")
    for start, stop, contrast in [(0.0, 1.0, 0.5), (2.0, 2.0, 0.0), (3.0, 4.0, 1.0)]:
        file.add_trial(start, stop, contrast=contrast, timeseries=[series])
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    with pytest.warns(ml.DataWarning, match="Left out 1 row"):
        events = ml.read_event_table(tmp_path / "a.nwb")
    assert events == ml.Events([0, 3], [1, 4], {"contrast": [0.5, 1]})

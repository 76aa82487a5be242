"""ALF, Neurosuite, SONATA, FieldTrip, wave_clus, and the lists of multi-electrode arrays."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from mesolib import Current, DataWarning
from mesolib.io import read_spikes
from mesolib.io.variables import cells

pytestmark = pytest.mark.filterwarnings("error")

TIMES, UNITS = [0.25, 0.5, 1.125], [2, 0, 2]


def test_alf_clusters_are_rows_of_their_attributes(tmp_path):
    np.save(tmp_path / "_ibl_spikes.times.npy", np.c_[TIMES])
    np.save(tmp_path / "_ibl_spikes.clusters.npy", UNITS)
    np.save(tmp_path / "spikes.amps.npy", [1.0, 2.0, 3.0])
    np.save(tmp_path / "clusters.acronym.npy", ["CA1", "DG", "VISp", "LP"])
    np.save(tmp_path / "clusters.waveforms.npy", np.ones((4, 9, 2)))
    for entry in ("", "_ibl_spikes.times.npy"):
        spikes = read_spikes(tmp_path / entry, groups="acronym")
        assert (spikes.times.tolist(), spikes.populations) == (TIMES, {0: "CA1", 2: "VISp"})
    np.save(tmp_path / "_ibl_spikes.clusters.npy", UNITS[:2])
    with pytest.raises(ValueError, match="differ in shape"):
        read_spikes(tmp_path)


def test_a_file_of_times_finds_its_units_but_not_another_recordings(tmp_path):
    np.save(tmp_path / "day1_spike_times.npy", TIMES)
    np.save(tmp_path / "day2_units.npy", UNITS)
    assert read_spikes(tmp_path / "day1_spike_times.npy", time_unit="s").sizes.tolist() == [1]
    np.save(tmp_path / "day1_units.npy", UNITS)
    with pytest.warns(DataWarning, match="day1_units.npy too"):
        spikes = read_spikes(tmp_path / "day1_spike_times.npy", time_unit="s")
    assert spikes.units.tolist() == UNITS


@pytest.mark.parametrize("suffix", ["npy", "txt"])
@pytest.mark.parametrize("name", ["spike_{}", "{}_day1", "rat.{}"])
@pytest.mark.parametrize("ids", ["units", "neuron_ids", "channels"])
def test_ids_in_a_file_of_their_own(tmp_path, suffix, name, ids):
    for word, values in (("times", TIMES), (ids, UNITS), ("amplitudes", [5, 6, 7])):
        (np.save if suffix == "npy" else np.savetxt)(
            tmp_path / f"{name.format(word)}.{suffix}", values
        )
    with pytest.warns(DataWarning, match="too, which has a value for each spike"):
        spikes = read_spikes(tmp_path / f"{name.format('times')}.{suffix}", time_unit="s")
    assert (spikes.times.tolist(), spikes.units.tolist()) == (TIMES, UNITS)


def test_alf_with_a_named_clock_trials_and_a_table_of_clusters(tmp_path):
    for name, values in {"times_ephysClock": TIMES, "clusters": UNITS, "trials": [1, 2, 1]}.items():
        np.save(tmp_path / f"spikes.{name}.npy", values)
    (tmp_path / "clusters.metrics.csv").write_text("cluster_id,ks2_label\n2,good\n0,mua\n")
    spikes = read_spikes(tmp_path, groups="ks2_label")
    assert (spikes.populations, len(spikes.trials)) == ({2: "good", 0: "mua"}, 2)


@pytest.mark.parametrize("pattern", ["rat.{kind}.{shank}", "rat.{shank}.{kind}"])
def test_neurosuite(tmp_path, pattern):
    for shank, res, clu in [(1, "100 200 300", "3 2 0 3"), (2, "400", "1 2")]:
        for kind, text in (("res", res), ("clu", clu)):
            (tmp_path / pattern.format(kind=kind, shank=shank)).write_text(text.replace(" ", "\n"))
    (tmp_path / "rat.xml").write_text(
        "<video><samplingRate>25</samplingRate></video>\n<acquisitionSystem><samplingRate>1e+03<"
    )
    with pytest.warns(DataWarning, match="artefacts"):
        spikes = read_spikes(tmp_path, groups="shank")
    assert spikes.times.tolist() == [0.1, 0.3, 0.4]
    assert spikes.populations == {"1:2": "1", "1:3": "1", "2:2": "2"}
    with pytest.warns(DataWarning, match="give the folder"):
        assert read_spikes(tmp_path / pattern.format(kind="clu", shank=2)).units.tolist() == [2]
    (tmp_path / pattern.format(kind="clu", shank=1)).unlink()
    with pytest.warns(DataWarning, match="with each .clu"):
        assert read_spikes(tmp_path).units.tolist() == [2]


def test_sonata_has_its_populations_and_milliseconds(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, times in {"exc": [250.0, 500.0], "inh": [125.0, 750.0]}.items():
            file[f"spikes/{name}/timestamps"], file[f"spikes/{name}/node_ids"] = times, [0, 1]
    spikes = read_spikes(tmp_path / "a.h5")
    assert (spikes.labels, spikes.times.tolist()) == (("exc", "inh"), [0.125, 0.25, 0.5, 0.75])
    assert spikes.units.tolist() == ["inh:0", "exc:0", "exc:1", "inh:1"]
    assert read_spikes(tmp_path / "a.h5", variable="spikes/inh").times.tolist() == [0.125, 0.75]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes/timestamps"], file["spikes/gids"] = TIMES, UNITS
        file["spikes/timestamps"].attrs["units"] = "s"
    assert read_spikes(tmp_path / "a.h5").times.tolist() == TIMES


@pytest.mark.parametrize(("inhibitory", "unit"), [(0, "inh:0"), (1, 1)])
def test_a_sonata_population_with_one_spike_is_no_slip(tmp_path, inhibitory, unit):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes/exc/timestamps"], file["spikes/exc/node_ids"] = np.arange(30) ** 2, [0] * 30
        file["spikes/inh/timestamps"], file["spikes/inh/node_ids"] = [900], [inhibitory]
    spikes = read_spikes(tmp_path / "a.h5")
    assert (spikes.sizes.tolist(), spikes.units[-1]) == ([1, 1], unit)


def test_fieldtrip_trials_keep_their_spans_and_stimulus_even_without_spikes(tmp_path):
    spike = {
        "label": cells(["a", "b"]),
        "time": cells([np.array([-0.25, 0.75]), np.array([])]),
        "trial": cells([np.array([1.0, 3.0]), np.array([])]),
        "trialtime": np.array([[-0.5, 0.5], [0, 0.5], [0, 1]]),
    }
    savemat(tmp_path / "a.mat", {"spike": spike})
    recording = read_spikes(tmp_path / "a.mat", current=Current([7, 8], 0.5)).bin(0.5)
    assert (recording.lengths.tolist(), recording.sizes.tolist()) == ([2, 1, 2], [2])
    assert recording.counts[..., 0].tolist() == [[1, 0], [0, 0], [0, 1]]
    assert recording.inputs[[0, 2], :, 0].tolist() == [[0, 7], [7, 8]]
    assert len(read_spikes(tmp_path / "a.mat", window=(0, 1))) == 1


def test_wave_clus_is_read_from_its_classes_and_not_its_waveforms(tmp_path):
    savemat(tmp_path / "a.mat", {"cluster_class": [[2, 250], [1, 500]], "spikes": np.ones((2, 64))})
    spikes = read_spikes(tmp_path / "a.mat")
    assert (spikes.times.tolist(), spikes.units.tolist()) == ([0.25, 0.5], [2, 1])


def test_labels_go_with_the_ids_beside_them(tmp_path):
    sp = {"st": [0.1, 0.2, 0.3, 0.4], "clu": [9, 5, 7, 9], "cids": [9, 5, 7]}
    savemat(tmp_path / "a.mat", {"sp": sp | {"kind": cells(list("IEE"))}})
    spikes = read_spikes(tmp_path / "a.mat", time_unit="s", groups="kind")
    assert spikes.populations == {9: "I", 5: "E", 7: "E"}


def test_an_axion_list_with_its_settings_and_footer(tmp_path):
    settings = ["Recording Name,day 3", "   Gain,1200", ",", "   Started,1/2/20 10:00", "Plate,24"]
    spikes = ["0.25,A1_11,0.01", "0.5,B2_34,0.02", "1.125,A1_11,0.01", ",,", ",,"]
    rows = ["Investigator,Someone,Time (s),Electrode,Amplitude(mV)"]
    rows += [f"{left},{right}" for left, right in zip(settings, spikes, strict=True)]
    rows += ["", "Well Information", "Well,A1,A2,A3,A4,A5,A6", "Active" + ",TRUE" * 6]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    read = read_spikes(tmp_path / "a.csv", groups="well")
    assert (read.times.tolist(), read.populations) == (TIMES, {"A1_11": "A1", "B2_34": "B2"})


def test_multi_channel_systems_blocks_with_and_without_waveforms(tmp_path):
    def write(rows_of):
        blocks = [
            f"t   \tSpikes 1 {channel} \tUnit\n[ms]  \t[µV]\n" + "\n".join(map(rows_of, times))
            for channel, times in {12: [250, 1125], 13: [500], 14: []}.items()
        ]
        (tmp_path / "a.txt").write_text("\n\n".join(["MC_DataTool", *blocks]), "cp1252")
        return tmp_path / "a.txt"

    with pytest.warns(DataWarning, match="silent units"):
        spikes = read_spikes(write(lambda t: f"{t}\t-20\t0\n"))
    assert (spikes.times.tolist(), list(spikes.populations)) == (TIMES, [12, 13, 14])
    path = write(lambda t: "".join(f"{t + k / 25}\t{abs(k) - 30}\t0\n" for k in range(-5, 9)))
    with pytest.warns(DataWarning, match="largest sample|silent units"):
        assert read_spikes(path) == spikes


def test_shared_cultures(recordings):
    for path in (recordings / "culture").iterdir():
        spikes = read_spikes(path)
        with h5py.File(path) as file:
            counts = dict(zip(file["names"][()].astype(str), file["sCount"], strict=True))
            assert spikes.observed.ravel().tolist() == file["recordingtime"][()].tolist()
        assert dict(zip(*np.unique(spikes.units, return_counts=True), strict=True)) == counts

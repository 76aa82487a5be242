"""Notebook 09 on the kinds of recording that users bring. Its cells run in this process."""

import warnings
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mesolib as ml
from mesolib import notebook
from mesolib.runner.prose import markdown_to_html

pytestmark = pytest.mark.notebook

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "09_your_data.py"
QUICK = {"starts": 1, "free": ["c"], "plain": True}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs the notebook, and returns its variables with all that it said as `report`."""
    said = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(notebook, "_display", lambda data, metadata=None: said.append(data))
    monkeypatch.setattr(
        plt,
        "show",
        lambda: [plt.figure(n).canvas.draw() for n in plt.get_fignums()] and plt.close("all"),
    )
    plt.switch_backend("agg")

    def run(**parameters):
        space = {}
        with plt.rc_context(), warnings.catch_warnings(action="error", category=UserWarning):
            for cell in jupytext.read(NOTEBOOK).cells:
                if cell.cell_type == "code":
                    exec(cell.source, space)
                    plt.show()
                    if "parameters" in cell.metadata.get("tags", []):
                        assert parameters.keys() <= space.keys()
                        space |= QUICK | parameters
        pages = (d.get("text/html") or markdown_to_html(d["text/plain"]) for d in said)
        return vars(space["analysis"]) | space | {"report": "\n".join(pages)}

    return run


def write_spikes(units, rate, seconds, name="spikes.csv"):
    """Random spikes, whose `rate` may depend on the time."""
    times = np.arange(round(seconds * 1000)) / 1000
    chance = np.broadcast_to(rate(times) if callable(rate) else rate, times.shape) / 1000
    bins, ids = np.nonzero(np.random.default_rng(0).random((len(times), units)) < chance[:, None])
    pd.DataFrame({"unit": ids, "time_s": times[bins]}).to_csv(name, index=False)
    return name


def test_trials_with_a_stimulus_in_arbitrary_units_are_split_by_trial(run):
    events = np.arange(1.0, 11)
    spikes = write_spikes(40, lambda t: np.where((t % 1 >= 0.1) & (t % 1 < 0.2), 40, 5), 12)
    pd.DataFrame({"onset_s": events}).to_csv("events.csv")
    np.savetxt("tone.txt", [7000, 9000, 7000, 7000, 7000])
    found = run(
        spikes_path=spikes,
        events="events.csv",
        trial_window=[-0.1, 0.5],
        current_path="tone.txt",
        current_dt=0.1,
        current_per_trial=True,
        burn_in=0.05,
        latency=0,
        free=["c", "tau_m"],
        fit_path="fit.json",
    )
    assert (len(found["train"].counts), len(found["test"].counts)) == (7, 3)
    inputs = found["recording"].inputs[0, :, 0]
    assert np.flatnonzero(inputs == 9000)[[0, -1]].tolist() == [250, 349]
    assert "R[all]" in ml.load("fit.json").free


def test_the_stimulus_is_scored_against_a_fit_without_it(run):
    spikes = write_spikes(40, lambda t: 10 * np.exp(np.sign(np.sin(20 * t))), 6)
    times = np.arange(-1000, 15_000) / 2000
    pd.DataFrame({"t_ms": times * 1e3, "dB": 70 + np.sign(np.sin(20 * times))}).to_csv("tone.csv")
    found = run(spikes_path=spikes, current_path="tone.csv", free=["c", "tau_m", "delta_u"])
    assert found["stimulus_gain"].value > 0.2
    assert "The stimulus helps" in found["report"]
    assert found["fit"].model.channels[0].offset == pytest.approx(70, abs=0.1)


def test_events_and_covariates_become_part_of_the_saved_model(run):
    def speed(t):
        return np.sin(3 * t)

    spikes = write_spikes(40, lambda t: 10 * np.exp(speed(t) + (t % 1 < 0.3)), 10)
    starts, times = np.arange(10.0), np.arange(1001) / 100
    pd.DataFrame({"start_s": starts, "stop_s": starts + 0.3}).to_csv("events.csv", index=False)
    pd.DataFrame({"time_s": times, "speed": speed(times)}).to_csv("speed.csv", index=False)
    files = {"events_path": "events.csv", "covariates_path": ["speed.csv"], "fit_path": "fit.json"}
    found = run(spikes_path=spikes, plain=False, free=["c", "w"], dt=0.004, **files)
    assert {c.source for c in ml.load("fit.json").model.channels} == {"events", "covariate"}
    assert "The stimulus helps" in found["report"] and "held-out event" in found["report"]


def test_gaps_a_silent_group_and_labels_as_typed(run):
    groups = {"<script>": [0, 1, 2], "$\\frac$": [3, 4], "quiet": [9]}
    spikes = write_spikes(5, 20, 7)
    found = run(spikes_path=spikes, groups=groups, window=[[0, 2], [3, 4], [5, 7]])
    assert found["fit"].model.labels == ("<script>", "$\\frac$")
    assert len(found["test"].counts) == 1
    assert "without spikes, nothing can be fitted" in found["report"]
    assert "<script>" not in found["report"]
    assert "&lt;script&gt;" in found["report"]


def test_one_very_sparse_neuron_gets_a_result_or_the_reason(run):
    Path("few.txt").write_text("1.5\n2.25\n3.125\n4.75\n")
    found = run(spikes_path="few.txt", time_unit="s")
    assert "too few to judge" in found["headline"]
    with pytest.raises(ValueError, match="held-out part has no spikes"):
        run(spikes_path="few.txt", time_unit="s", window=[0, 9])


@pytest.mark.parametrize("name", ["counts.csv", "counts.npz"])
def test_ready_made_counts_follow_the_templates_order(run, name):
    model = ml.two_population().replace(history=0.05)
    ml.save(model, "model.json")
    counts = ml.simulate_meso(model, ml.Current([0.0], 9), seed=0).counts[0, 5000:, ::-1]
    pd.DataFrame(counts, columns=["I", "E"]).to_csv("counts.csv")
    ml.save(ml.Recording(counts, 1e-3, labels=["I", "E"]), "counts.npz")
    found = run(spikes_path=name, counts=name.endswith("csv"), dt=1e-3, model="model.json")
    np.testing.assert_array_equal(found["recording"].counts[0], counts[:, ::-1])
    assert found["fit"].model.c == pytest.approx([10, 10], rel=0.1)
    assert found["free_run"].behaviour == ["matches"] * 2


def test_a_model_that_runs_away_is_called_out(run):
    truth = ml.default_model(ml.Spikes([0.1], sizes=[200])).replace(J_theta=0, history=0.05)
    ml.save(truth.replace(w=30), "unstable.json")
    found = run(spikes_path=write_spikes(200, 5, 3), model="unstable.json", free=["tau_s"])
    assert found["free_run"].behaviour == ["runs away"]
    assert "runs away" in found["report"]


def test_a_long_recording_is_fitted_whole(run):
    found = run(
        spikes_path=write_spikes(3, 5, 200), groups=["a", "b", "c"], populations=["c", "a"], dt=0.01
    )
    assert found["recording"].duration == pytest.approx(200, abs=0.5)
    assert found["fit"].model.labels == ("c", "a")


def test_a_files_own_trials_and_the_posterior(run):
    spikes = pd.read_csv(write_spikes(30, 10, 2))
    spikes["trial"], spikes["time_s"] = divmod(spikes["time_s"], 0.5)
    spikes.to_csv("trials.csv")
    found = run(spikes_path="trials.csv", window=[0, 0.5], posterior_draws=30, fit_path="fit.json")
    assert found["recording"].lengths.tolist() == [500] * 4
    assert found["recording"].counts.sum() == len(spikes)
    low, high = found["quantiles"].loc["c[all]", ["95% from", "to"]]
    assert low < found["fit"].model.c[0] < high
    options = {"draws": 20, "chains": 1, "method": "gaussian", "seed": 0}
    with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):
        draws = [ml.sample(fit, **options) for fit in (found["fit"], ml.load("fit.json"))]
    assert ml.posterior_table(draws[0]).equals(ml.posterior_table(draws[1]))

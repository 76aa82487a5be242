from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Circle, Polygon
from random_models import small_network

import mesolib as ml
from mesolib import plots

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def network(M):
    labels = [r"$\bad{$", *map(str, range(1, M))]
    empty = ml.Recording(np.zeros((20, M)), 1e-3, sizes=[50] * M, labels=labels)
    return ml.default_model(empty).replace(w=np.random.default_rng(M).normal(size=(M, M)))


@pytest.mark.parametrize("M", [1, 2, 3, 5, 8])
def test_each_connection_runs_from_source_to_target_and_shows_its_doubt(M):
    model, holds = network(M), np.arange(M * M).reshape(M, M) % 3 != 1
    wanted = holds.astype(object)
    if M > 4:  # only the 16 largest inputs that hold
        model = model.replace(p=np.random.default_rng(0).uniform(size=(M, M)))
        inputs = np.abs(model.p * model.w) * holds
        wanted[inputs < np.sort(inputs, axis=None)[-16]] = None
    figure = plots.circuit(model, 0.1, holds)
    figure.canvas.draw()
    ax = figure.axes[0]
    nodes = [patch for patch in ax.patches if isinstance(patch, Circle)]
    heads = iter(patch for patch in ax.patches if isinstance(patch, Polygon))
    drawn = np.full((M, M), None)
    for line in (line for line in ax.lines if len(line.get_xdata()) > 1):
        points = line.get_xydata()
        away = np.linalg.norm(points[:, None] - [node.center for node in nodes], axis=2)
        assert away.min() > 0.99 * nodes[0].radius
        at = away[-1].argmin(), away[0].argmin()
        drawn[at] = line.get_linestyle() == "-"
        if drawn[at]:
            is_arrow = len(next(heads).get_xy()) == 4
            assert is_arrow == (model.w[at] > 0)
    assert drawn.tolist() == wanted.tolist()
    assert sum("?" in text.get_text() for text in figure.axes[-1].texts) == (~holds).sum()


def test_by_default_a_weight_holds_if_it_is_twice_its_error():
    model = small_network(w=[[2.5, -5], [1, 3]], p=[[0.1, 0.1], [0.1, 0]])
    texts = [text.get_text() for text in plots.circuit(model, 1).axes[0].texts]
    assert texts == ["+2.5\n± 1.0", "−5.0 ± 1.0", "+1.0? ± 1.0", "E", "I"]
    with pytest.raises(ValueError, match="standard_errors"):
        plots.circuit(model, [1, 2, 3])


def test_a_matrix_has_each_weight_in_its_targets_row_and_shades_only_what_holds():
    truth = ml.cortical_column()
    fitted = truth.replace(w=truth.w * np.random.default_rng(0).uniform(0.5, 1.5, (8, 8)))
    figure = plots.connection_matrix(fitted, 0.1, truth=truth)
    shades = {}
    for ax, model, error in zip(figure.axes, [truth, fitted], [0, 0.1], strict=True):
        shown = np.zeros((8, 8))
        for text, cell in zip(ax.texts, ax.patches, strict=True):
            at, (red, _, blue, alpha) = text.get_position()[::-1], cell.get_facecolor()
            shown[at] = float(text.get_text().split()[0].rstrip("?").replace("−", "-"))
            assert (alpha > 0) == (abs(model.w[at]) > 2 * error) == ("?" not in text.get_text())
            if alpha:
                assert (red > blue) == (model.w[at] > 0)
                shades[abs(model.w[at])] = alpha
        np.testing.assert_allclose(shown, model.w * (model.p > 0), rtol=0.05)
    assert (np.diff([shades[size] for size in sorted(shades)]) > 0).all()
    with pytest.raises(ValueError, match="same populations"):
        plots.connection_matrix(fitted, truth=ml.two_population())


def band(ax, index=0):
    heights = ax.collections[index].get_paths()[0].vertices
    return np.ptp(heights[heights[:, 0] == heights[:, 0].max(), 1]) / 2


def test_a_step_response_ends_at_the_sum_of_the_gains_with_its_error():
    levels = [ml.Channel("events", "$x{$", level, terms=1) for level in (10, 9)]
    channels = [ml.Channel("current", span=0.05, terms=2), *levels]
    model = small_network(channels=channels, kernel=[[3, -1, 1, -2]] * 2, latency=0.004)
    events = ml.Events([0.1, 0.5], [0.3, 0.7], {"$x{$": [9, 10]})
    stimulus = ml.Stimulus(ml.inputs.modulated_noise(0.2, 1, seed=0), events=events)
    recording = ml.simulate_meso(model, stimulus, seed=0)
    fit = ml.fit(model, recording, free=["R", "kernel"], starts=1, seed=0)
    figure = plots.kernels(fit)
    figure.canvas.draw()
    kernel, step, conditions = figure.axes
    summed = np.isin(fit.free, ["R[I]", "kernel[I,0]", "kernel[I,1]"])
    gains = fit.model.kernel[1]
    assert step.lines[1].get_ydata()[-1] == pytest.approx(fit.model.R[1] + gains[:2].sum())
    assert band(step, 1) == pytest.approx(1.96 * np.sqrt(summed @ fit.covariance @ summed))
    assert np.trapezoid(*kernel.lines[1].get_data()[::-1]) == pytest.approx(gains[:2].sum())
    half = (gains[3] - gains[2]) / 2
    assert conditions.containers[1][0].get_ydata().tolist() == pytest.approx([half, -half])
    assert band(plots.kernels(fit, 4 * fit.covariance).axes[1]) == pytest.approx(2 * band(step))
    with pytest.raises(ValueError, match="no kernels"):
        plots.kernels(replace(fit, model=small_network()))


@pytest.mark.parametrize("as_current", [False, True])
def test_the_average_response_is_aligned_to_the_events(as_current):
    events = ml.Events([0.2, 1.0, 1.95], [0.3, 1.1, 2.05])
    counts = np.zeros((200, 1))
    counts[[22, 102, 197], 0], counts[30] = [1, 2, 3], 4
    given = {"current": events.series(0.01, 200)} if as_current else {"events": events}
    recording = ml.Recording(counts, 0.01, sizes=[10], **given)
    ax = plots.event_responses({"data": recording}, window=(-0.1, 0.2), bin_width=0.01).axes[0]
    times, rates = ax.lines[0].get_data()
    # The last event is cut off by the recording's end, and counts only while it was seen.
    assert times[rates > 0] == pytest.approx([0.025, 0.105])
    assert rates[rates > 0] == pytest.approx([20, 20])


def test_noise_and_constants_are_no_events():
    for current in (None, np.ones(200), np.random.default_rng(0).normal(size=200)):
        recording = ml.Recording(np.zeros((200, 1)), 0.01, current, sizes=[10])
        assert plots.events_in(recording) is None
    with pytest.raises(ValueError, match="no events"):
        plots.event_responses({"data": recording})

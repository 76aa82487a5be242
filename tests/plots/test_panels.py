import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import mesolib as ml
from mesolib import plots

matplotlib.use("Agg")


@pytest.mark.parametrize("stimulated", [False, True])
@pytest.mark.parametrize("M", [1, 4, 5, 8])
def test_each_activity_is_drawn_and_named_and_at_most_four_share_a_panel(M, stimulated):
    labels, rates = [r"$\bad{$", *map(str, range(1, M))], 100 * np.arange(1, M + 1)
    times = [(np.arange(rate) + 0.25) / rate for rate in rates]
    spikes = ml.Spikes(
        np.concatenate(times),
        np.repeat(np.arange(M), rates),
        populations=dict(enumerate(labels)),
        start=0,
        stop=1,
        current=ml.inputs.constant(1, 1) if stimulated else None,
    )
    figure = plots.overview(spikes, start=0, stop=1)
    figure.canvas.draw()
    panel = figure.axes[-1]
    axes = panel.child_axes or [panel]
    assert max(len(ax.lines) for ax in axes) <= 4
    drawn = [line.get_ydata().mean() for ax in axes for line in ax.lines]
    np.testing.assert_allclose(drawn, [rates[labels.index(label)] for label in spikes.labels])
    names = [text for ax in axes for text in ax.texts]
    names = names or figure.axes[0 if stimulated else -1].get_legend().texts
    assert [name.get_text() for name in names] == list(map(plots.as_typed, spikes.labels))
    assert all(figure.bbox.contains(*name.get_window_extent().max) for name in names)
    plt.close(figure)

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Circle, Polygon

import mesolib as ml
from mesolib.plots import schematics


@pytest.fixture(autouse=True)
def no_figures_remain():
    yield
    plt.close("all")


def random_circuit(M):
    rng = np.random.default_rng(M)
    two = ml.two_population()
    neuron = ["u_rest", "u_th", "u_r", "t_ref", "tau_m", "tau_s", "c", "delta_u", "tau_theta"]
    return ml.Model(
        N=rng.integers(1, 30_000, M),
        R=np.arange(M) % 2,
        p=0.1 * (rng.random((M, M)) < 0.7),
        w=rng.normal(size=(M, M)),
        delay=0.001,
        J_theta=0,
        labels=[f"${a} has a long name $\\x" for a in range(M)],
        **{name: getattr(two, name)[0] for name in neuron},
    )


def assert_legible(figure):
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert boxes
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize("draw", [schematics.neuron, schematics.cohorts, schematics.workflow])
def test_no_text_overlaps_or_leaves_the_figure(draw):
    assert draw() is None  # or a notebook would show the figure twice
    assert_legible(plt.gcf())


@pytest.mark.parametrize("M", range(1, 9))
def test_a_circuit_has_each_population_connection_and_input(M):
    model = random_circuit(M)
    schematics.circuit(model)
    assert_legible(plt.gcf())
    shapes = plt.gcf().axes[0].patches
    discs = np.array([shape.center for shape in shapes if isinstance(shape, Circle)])
    ends = [shape.xy[:-1] for shape in shapes if isinstance(shape, Polygon)][:-3]  # less the key
    coupling = model.p * model.w
    assert len(discs) == M
    assert len(ends) == np.count_nonzero(coupling) + np.count_nonzero(model.R)
    bars = [np.linalg.norm(discs - end.mean(0), axis=1).argmin() for end in ends if len(end) == 4]
    assert np.array_equal(np.bincount(bars, minlength=M), (coupling < 0).sum(axis=1))


def test_highlighted_stages_stand_out():
    schematics.workflow(["counts", "posterior"])
    cards = [shape for shape in plt.gcf().axes[0].patches if not isinstance(shape, Polygon)]
    assert [card.get_linewidth() > 1 for card in cards] == [False, True, False, False, True, False]


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'posterior'"):
        schematics.workflow("posteriors")
    with pytest.raises(ValueError, match="9 populations"):
        schematics.circuit(random_circuit(9))
    assert not plt.get_fignums()

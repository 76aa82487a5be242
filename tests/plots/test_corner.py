import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy.spatial.distance import cdist

import mesolib as ml
from mesolib.plots.corner import corner, two_sigma_ellipse

POINTS = np.random.default_rng(0).multivariate_normal([3, -6], [[1, -1.6], [-1.6, 4]], 20_000)


def test_the_ellipse_holds_its_share_of_a_gaussian():
    inside = Path(two_sigma_ellipse(*POINTS.T).T).contains_points(POINTS)
    assert inside.mean() == pytest.approx(1 - np.exp(-2), abs=0.01)


def test_the_truth_stays_in_view_and_labels_stay_text():
    truth = ml.two_population().replace(labels=["$\\x", "I"], w=[[30, -6], [1, -5]])
    figure = corner(pd.DataFrame(POINTS, columns=["w[$\\x,$\\x]", "w[$\\x,I]"]), truth)
    figure.savefig(io.BytesIO())
    pair = figure.axes[1]
    assert pair.lines[-1].get_xydata().tolist() == [[30, -6]]
    assert pair.get_xlim()[1] > 30
    assert [text.get_text() for text in figure.texts] == ["−0.79"]  # 6/π · arcsin(−0.8 / 2)
    plt.close(figure)


@pytest.mark.parametrize("seed", range(3))
def test_the_numbers_of_neighbouring_panels_keep_apart(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(rng.normal(0, 5, 6), 1, (50, 6)) * 10 ** rng.uniform(-3, 1, 6)
    figure = corner(pd.DataFrame(values, columns=ml.default_free(ml.two_population())[:6]))
    bottom_row = figure.axes[-6:]
    assert all(len(ax.get_xticks()) >= 2 for ax in bottom_row)
    pixels = [ax.transData.transform((x, 0))[0] for ax in bottom_row for x in ax.get_xticks()]
    slanted_line = np.sqrt(2) * bottom_row[0].get_xticklabels()[0].get_fontsize()
    assert np.diff(pixels).min() * 72 / figure.dpi > slanted_line
    plt.close(figure)


@pytest.mark.parametrize("spread", [0.1, 0.5, 0.7, 1, 2, 5])
def test_a_long_tail_does_not_squeeze_the_bulk(spread):
    draws = pd.DataFrame(np.exp(spread * POINTS[:4000] / [1, 2]), columns=["c[E]", "tau_theta[E]"])
    figure = corner(draws)
    pair = figure.axes[1]
    to_panel = (pair.transScale + pair.transLimits).transform
    low, high = to_panel(draws.quantile([0.05, 0.95]).to_numpy())
    assert (high - low > 0.3).all()
    assert all(2 <= len(ticks) <= 4 for ticks in (pair.get_xticks(), pair.get_yticks()))
    dots, outline = to_panel(draws.to_numpy()), to_panel(pair.lines[0].get_xydata())
    sigmas = cdist(outline, [dots.mean(axis=0)], "mahalanobis", VI=np.linalg.inv(np.cov(dots.T)))
    np.testing.assert_allclose(sigmas, 2)
    assert float(figure.texts[0].get_text().replace("−", "-")) == pytest.approx(-0.786, abs=0.02)
    plt.close(figure)


@pytest.mark.parametrize(
    ("shift", "true", "scale"), [(0, 1, "log"), (0, 0, "linear"), (-1, 1, "linear")]
)
def test_a_logarithmic_axis_hides_neither_draws_nor_truth(shift, true, scale):
    draws = pd.DataFrame({"J_theta[E]": np.exp(POINTS[:, 1] + 6) + shift})
    figure = corner(draws, ml.two_population().replace(J_theta=[true, 0.5]))
    assert figure.axes[0].get_xscale() == scale
    plt.close(figure)


def test_one_stuck_parameter_can_be_drawn():
    figure = corner(pd.DataFrame({"c[E]": [2.0] * 5}))
    assert figure.axes[0].get_xlim() == (1, 3)
    plt.close(figure)


def test_only_a_table_is_taken():
    with pytest.raises(ValueError, match="posterior_table"):
        corner(POINTS)

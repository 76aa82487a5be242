import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

import mesolib as ml
from mesolib.corner import corner, two_sigma_ellipse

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
    assert [text.get_text() for text in figure.texts] == ["−0.80"]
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


def test_one_stuck_parameter_can_be_drawn():
    figure = corner(pd.DataFrame({"c[E]": [2.0] * 5}))
    assert figure.axes[0].get_xlim() == (1, 3)
    plt.close(figure)


def test_only_a_table_is_taken():
    with pytest.raises(ValueError, match="posterior_table"):
        corner(POINTS)

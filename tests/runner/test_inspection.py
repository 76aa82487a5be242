import shlex
from pathlib import Path

import matplotlib.image
import pytest

from mesolib.runner.cli import main
from mesolib.runner.course import course_notebooks
from mesolib.runner.files import read_notebook
from mesolib.runner.inspection import PARAMETERS
from mesolib.runner.parameters import assignments

TABLE = """probe,cluster,ms,rep,area,width
a,1,100,1,V1,0.3
b,1,200,1,LGN,0.4
a,1,150,2,V1,0.5
b,1,900,2,LGN,0.2
a,1,950,2,V1,0.1
"""


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.csv").write_text(TABLE)


def inspect(options, capsys, status=0):
    assert main(["inspect", *shlex.split(options)]) == status
    return " ".join("".join(capsys.readouterr()).split())


def test_a_refusal_can_be_followed_to_a_summary_and_a_raster(capsys):
    assert "unit=['probe', 'cluster']" in inspect("s.csv --trial rep", capsys, status=1)
    roles = "--unit probe 1 --trial rep --population area"
    said = inspect(f"s.csv {roles} -p window '[0, 1]' --raster out/r.png", capsys)
    for part in ("5 spikes of 2 neuron(s)", "LGN 1 2 1 V1 1 3 1.5", "Units: b:1, a:1"):
        assert part in said
    assert "Trials: 2, of 1 to 1 s" in said
    assert "Note: Not used: 'width'." in said
    assert matplotlib.image.imread("out/r.png").std() > 0


def test_warnings_counts_and_unknown_parameters(capsys):
    assert "Warning: The file gives its times in ms" in inspect(
        "s.csv --unit cluster --trial --time-unit us", capsys
    )
    Path("c.csv").write_text("time_s,E\n0,1\n0.5,3\n")
    assert "E 4 4 1" in inspect("c.csv -p counts True -p sizes [4] --raster r.png", capsys)
    assert "Did you mean 'window'" in inspect("s.csv -p windw 1", capsys, status=1)


def test_fit_has_every_parameter_that_inspect_reads():
    assert assignments(read_notebook(course_notebooks()["09_your_data"])).keys() >= PARAMETERS

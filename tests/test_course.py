"""What must hold for every committed notebook and report. nbval runs the notebooks."""

import html
import re
import tomllib
from importlib.metadata import version
from urllib.parse import unquote

import nbformat
import pytest
import yaml
from notebook_tools import ROOT, Page
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from mesolib.runner.execute import published
from mesolib.runner.files import read_notebook
from mesolib.runner.pairs import page_faults, pair_faults
from mesolib.runner.parameters import assignments, checked, read_parameters
from mesolib.runner.prose import markdown_to_html
from mesolib.runner.render import PAGE_BYTES

NOTEBOOKS = ROOT / "notebooks"
NAMES = sorted({path.stem for kind in ("py", "ipynb") for path in NOTEBOOKS.glob(f"[0-9]*.{kind}")})


def stems(folder, pattern):
    return sorted(path.stem for path in folder.glob(pattern))


@pytest.mark.parametrize("name", NAMES)
def test_pair_is_in_step(name):
    assert pair_faults(NOTEBOOKS / f"{name}.py") == [], f"Run: make notebook NAME={name}"


@pytest.mark.parametrize("name", NAMES)
def test_notebook_can_be_swept_and_typeset(name):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert assignments(notebook), "it has no parameters cell"
    assert published(notebook), "it publishes no result"
    for cell in notebook.cells:
        said = [out.get("data", {}).get("text/markdown", "") for out in cell.get("outputs", [])]
        for markdown in [cell.source] if cell.cell_type == "markdown" else said:
            assert page_faults(markdown_to_html(markdown)) == []


@pytest.mark.parametrize("name", NAMES)
def test_plain_papermill_knows_every_parameter(name):
    from papermill import inspect_notebook

    path = NOTEBOOKS / f"{name}.ipynb"
    missed = set(assignments(read_notebook(path))) - set(inspect_notebook(str(path)))
    assert not missed, "papermill reads one name a line, and no line with a second ="


@pytest.mark.parametrize("name", stems(NOTEBOOKS / "params", "*.yaml"))
def test_paper_scale_parameters_exist_and_mean_the_same_to_papermill(name):
    path = NOTEBOOKS / "params" / f"{name}.yaml"
    values = checked(read_notebook(NOTEBOOKS / f"{name}.py"), read_parameters(path))
    assert values == (yaml.safe_load(path.read_text("utf-8")) or {}), "write 1.0e-3 and null"


@pytest.mark.parametrize("name", stems(ROOT / "reports", "*.html"))
def test_report_stands_alone(name):
    path = ROOT / "reports" / f"{name}.html"
    page = Page(path)
    assert path.stat().st_size <= 1.1 * PAGE_BYTES
    assert page_faults(path.read_text("utf-8")) == []
    assert all(source.startswith("data:") for source in page.values("src"))
    assert not re.search(rf"{re.escape(str(ROOT))}/|site-packages|ipykernel_\d", page.text)
    for link in page.values("href", "a"):
        if not link.startswith("http"):
            file, _, heading = unquote(link).partition("#")
            target = path.parent / file if file else path
            assert target.exists()
            assert not heading or f'id="{heading}"' in html.unescape(target.read_text("utf-8"))


def test_requirements_pin_what_pyproject_asks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = {}
    for pinned in (Requirement(line) for line in lines if line and not line.startswith("#")):
        (specifier,) = pinned.specifier
        assert specifier.operator == "=="
        pins[canonicalize_name(pinned.name)] = specifier.version
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for wanted in map(Requirement, project["dependencies"] + extras):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == version(
        "mesolib"
    )

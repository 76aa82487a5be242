"""Install mesolib as a user would, far from the checkout. Run by `make wheel-test`."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from notebook_tools import ROOT, Page

import mesolib as ml
from mesolib.runner.course import course_notebooks

pytestmark = pytest.mark.install


def call(*command, status=0, **options):
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert finished.returncode == status, finished.stdout + finished.stderr
    return finished.stdout + finished.stderr


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    # By way of the source distribution, which must therefore be complete too.
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_carries_the_course(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    files = [
        path.with_suffix(end) for path in course_notebooks().values() for end in (".py", ".ipynb")
    ]
    files += [*ROOT.glob("notebooks/params/*.yaml"), ROOT / "notebooks/track_report.py"]
    course = {f"mesolib/course/{path.relative_to(ROOT / 'notebooks').as_posix()}" for path in files}
    assert course | {"mesolib/py.typed", "mesolib/course/00_quickstart.py"} <= names
    assert f"mesolib-{ml.__version__}.dist-info/licenses/LICENSE" in names
    assert all(name.startswith("mesolib") and "__pycache__" not in name for name in names)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_new_environment_runs_and_fits(source, wheel, tmp_path):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    programs = tmp_path / "new env" / "bin"
    call(sys.executable, "-m", "venv", programs.parent)
    # The wheel gets the newest versions that pyproject.toml allows, and git the pinned ones.
    what = (
        [wheel] if source == "wheel" else [f"git+{ROOT.as_uri()}", "-c", ROOT / "requirements.txt"]
    )
    call(programs / "python", "-m", "pip", "install", "--quiet", *what, cwd=tmp_path)

    rival = tmp_path / "jupyter" / "kernels" / "python3"
    rival.mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "Another", "language": "python"}
    (rival / "kernel.json").write_text(json.dumps(spec))
    environment = {"PATH": os.defpath, "HOME": str(tmp_path), "JUPYTER_PATH": str(rival.parents[1])}
    environment |= {name: value for name, value in os.environ.items() if "BLAS" in name}

    def mesolib(command, status=0):
        arguments = [programs / "mesolib", *command.split()]
        return call(*arguments, status=status, cwd=tmp_path, env=environment)

    mesolib("run 00_quickstart --out quick")
    report = Page(tmp_path / "quick" / "report.html")
    assert "img" in report.tags
    assert str(tmp_path) not in report.text

    current = ml.inputs.modulated_noise([0.25, 0.1], duration=12, seed=0)
    spikes = ml.simulate_micro(ml.two_population(), current, seed=1)
    table = np.column_stack([spikes.times, spikes.units])
    np.savetxt(tmp_path / "spikes.csv", table, "%.4f,%d", header="time,unit", comments="")
    mesolib("fit spikes.csv --time-unit s --out fitted")
    assert np.isfinite(ml.load(tmp_path / "fitted" / "fit.json").log_likelihood)
    mesolib("track spikes.csv --time-unit s --model fitted/fit.json --window 4 --out tracked")
    assert (tmp_path / "tracked" / "track.csv").is_file()

    mesolib("notebooks course")
    assert course_notebooks(tmp_path / "course").keys() >= {"00_quickstart", "09_your_data"}
    if source == "wheel":
        plain = [
            programs / "papermill",
            "course/04_map_fitting.ipynb",
            "out.ipynb",
            "-p",
            "seed",
            3,
        ]
        assert "unknown parameter" not in call(
            *plain, cwd=tmp_path, env=environment | {"JUPYTER_PATH": ""}
        )
    said = mesolib("sweep 00_quickstart --grid seed=1 --scheduler unused --out far", status=1)
    assert 'pip install "dask[distributed]"' in said


def newest_pythons(folder):
    """Interpreters, newest first: conda-forge's where there is micromamba, then the machine's."""
    below = 100
    while shutil.which("micromamba") and below > sys.version_info.minor + 1:
        prefix = folder / f"below-3.{below}"
        create = ["micromamba", "create", "-qy", "-p", prefix, "-c", "conda-forge"]
        if subprocess.run([*create, f"python<3.{below}"], capture_output=True).returncode:
            break
        yield prefix / "bin" / "python"
        below = int(call(prefix / "bin" / "python", "-c", "import sys; print(sys.version_info[1])"))
    for minor in range(30, sys.version_info.minor, -1):
        if python := shutil.which(f"python3.{minor}"):
            yield python
    yield sys.executable


def test_the_newest_python_installs_it_beside_pymc(wheel, tmp_path):
    python = tmp_path / "env" / "bin" / "python"
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary", ":all:"]
    # A Python is too new for users as long as a compiled dependency has no wheel for it.
    compiled = ["--dry-run", "--no-deps", "h5py", "numba", "pytensor", "scipy"]
    for candidate in newest_pythons(tmp_path):
        steps = [candidate, "-m", "venv", "--clear", python.parents[1]], [*install, *compiled]
        if not any(subprocess.run(step, capture_output=True).returncode for step in steps):
            break
    call(*install, "pymc", "pytest", "hypothesis")
    before = set(call(python, "-m", "pip", "freeze").splitlines())
    call(*install, wheel)
    after = set(call(python, "-m", "pip", "freeze").splitlines())
    assert not {line for line in before - after if line.startswith(("arviz", "pymc", "pytensor"))}
    call(python, "-m", "pip", "check")

    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    tests = ROOT / "tests" / "inference" / "sampling" / "test_arviz.py"
    command = [python, "-m", "pytest", "-p", "no:cacheprovider", tests]
    print(call(*command, cwd=tmp_path, env=environment))

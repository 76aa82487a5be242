import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import mesolib as ml
from mesolib.kernels.exponential import LOG_LIMIT, bare_exponentials
from mesolib.support import parallel


def test_exponentials_match_numpy_over_their_whole_range():
    x = np.r_[np.linspace(-LOG_LIMIT, LOG_LIMIT, 2**16), np.linspace(-6, 4, 2**16)]
    hazard, probability = np.empty((2, len(x)))
    bare_exponentials(x, hazard, probability, 1)
    np.testing.assert_allclose(hazard, np.exp(x), rtol=5e-14)
    np.testing.assert_allclose(probability, -np.expm1(-np.exp(x)), rtol=5e-14)


def test_exponentials_saturate():
    x = np.tile([-np.inf, -1e300, 1e300, np.inf], 8)
    hazard, probability = np.empty((2, len(x)))
    bare_exponentials(x, hazard, probability, 1)
    np.testing.assert_allclose(np.log(hazard), np.sign(x) * LOG_LIMIT)
    np.testing.assert_allclose(probability, x > 0, atol=1e-80)


LIKELIHOOD = """
import mesolib as ml
print(ml.log_likelihood(ml.two_population(), ml.Recording([[3, 1]] * 99, 1e-3)), ml.__file__)
"""


def test_a_plain_processor_and_no_writable_cache_give_the_same_likelihood(tmp_path):
    package = tmp_path / "mesolib"
    shutil.copytree(Path(ml.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Files in place of the cache folders stop even a user whom permissions do not.
    (package / "kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    environment |= {"NUMBA_CPU_NAME": "generic"}
    output = subprocess.check_output(
        [sys.executable, "-c", LIKELIHOOD], cwd=tmp_path, env=environment, text=True
    )
    value, source = output.strip().split(" ", 1)
    here = ml.log_likelihood(ml.two_population(), ml.Recording([[3, 1]] * 99, 1e-3))
    assert Path(source).parent == package
    assert float(value) == pytest.approx(here, rel=1e-12)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_line_says_why_the_user_waits_and_only_once(tmp_path):
    script = (
        "import numpy as np; from mesolib.kernels import jit, recurrence as r;"
        "print(jit.is_cached(r.forward)); x = np.ones((1, 1)); r.forward(x, x, x[0], x)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "MESOLIB_PROGRESS": "1"}
    options = {"env": environment, "capture_output": True, "text": True, "check": True}
    first, second = (subprocess.run([sys.executable, "-c", script], **options) for _ in range(2))
    assert (first.stdout, first.stderr.count("compiling")) == ("False\n", 1)
    assert (second.stdout, second.stderr) == ("True\n", "")


def test_importing_mesolib_loads_nothing_heavy():
    script = "import sys, mesolib; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "mesolib" in loaded
    assert not loaded & {"IPython", "nbformat", "matplotlib", "arviz", "dask", "nest"}


@pytest.mark.parametrize(("jobs", "share"), [(1, 4), (2, 2), (4, 1), (8, 1)])
def test_jobs_share_the_cores_with_their_kernels(jobs, share):
    with ml.limit_threads(4):
        seen = parallel.map_jobs(
            lambda _: parallel.available_threads(), range(8), jobs=jobs, prefer="threads"
        )
    assert set(seen) == {share}


def test_threads_start_no_threads():
    def inner(_):
        return set(parallel.map_threads(lambda _: threading.get_ident(), range(4)))

    with ml.limit_threads(2):
        assert [len(used) for used in parallel.map_threads(inner, range(4))] == [1] * 4


@pytest.mark.parametrize("setting", ["0", "two", "-1"])
def test_a_bad_thread_setting_is_named(monkeypatch, setting):
    monkeypatch.setenv("MESOLIB_THREADS", setting)
    with pytest.raises(ValueError, match="MESOLIB_THREADS"):
        parallel.available_threads()

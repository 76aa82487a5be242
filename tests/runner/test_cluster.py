"""Sweeps, starts and chains on a real scheduler with worker processes, all on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from notebook_tools import (
    HOLD,
    QUICK_PUBLISH,
    held_processes,
    read_rows,
    start_mesolib,
    wait_until,
    wait_until_ended,
    write_script,
)

import mesolib as ml
from mesolib.runner import workers

pytestmark = pytest.mark.notebook

distributed = pytest.importorskip("distributed", reason='pip install "dask[distributed]"')


@contextmanager
def dask_process(folder, program, *arguments):
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    if program == "scheduler":  # or it may try for half a minute to reach a killed worker
        environment["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "3s"
    with (
        (folder / f"{program}.log").open("ab") as log,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler is up")
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address))

    def start(self, *arguments):
        return self.stack.enter_context(dask_process(self.folder, *arguments))

    def have_two_workers(self):
        for _ in range(2 - len(self.client.nthreads())):
            options = ["--nthreads", "1", "--no-nanny", "--local-directory", self.folder]
            self.start("worker", self.address, *options)
        self.client.wait_for_workers(2, timeout=120)
        return self


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster):
    return shared_cluster.have_two_workers()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def held_sweep(address, marks, grid):
    """A sweep on the command line, and the worker, kernel and child of its run that waits."""
    script = write_script(marks / "n.py", "x = 0\nmarks = ''", QUICK_PUBLISH, HOLD)
    (marks / "hold").touch()
    options = ["-p", "marks", marks, "--scheduler", address, "--out", marks / "o"]
    with start_mesolib("sweep", script, "--grid", grid, *options) as process:
        try:
            yield process, held_processes(marks)
        finally:
            process.kill()


def test_a_worker_is_killed_midway(cluster, tmp_path):
    with held_sweep(cluster.address, tmp_path, "x=1,2,3") as (process, (worker, *kernel)):
        assert worker.pid in cluster.client.run(os.getpid).values()
        Path("hold").unlink()
        worker.kill()
        _, said = process.communicate(timeout=120)
    assert process.returncode == 0, said
    wait_until_ended(kernel)
    assert [row["square"] for row in read_rows(Path("o"))] == ["1", "4", "9"]


def test_a_killed_sweep_frees_the_workers(cluster, tmp_path):
    with held_sweep(cluster.address, tmp_path, "x=2") as (process, (_, *kernel)):
        process.kill()
        wait_until_ended(kernel)
    assert len(cluster.client.nthreads()) == 2


def test_workers_need_none_of_the_users_files_and_give_the_same_results(cluster, monkeypatch):
    write_script(
        Path("project/n.py"),
        "seed = 0",
        QUICK_PUBLISH,
        "import random, helper",
        "publish(draw=random.Random(seed).random() + helper.ONE + len(open('data/a b').read()))",
    )
    Path("project/helper.py").write_text("ONE = 1")
    Path("data").mkdir()
    Path("data/a b").write_text("12345")
    options = {"grid": {"seed": [1, 2]}, "attach": ["data", "project/helper.py"]}
    local = ml.sweep("project/n.py", jobs=1, out="local", **options)

    submit = workers.DaskWorkers.submit

    def submit_without_files(self, parameters):
        for folder in ("data", "project"):
            shutil.rmtree(folder, ignore_errors=True)
        return submit(self, parameters)

    monkeypatch.setattr(workers.DaskWorkers, "submit", submit_without_files)
    remote = ml.sweep("project/n.py", scheduler=cluster.client, out="remote", **options)
    assert local["draw"].between(6, 7).all()
    pd.testing.assert_frame_equal(
        local.drop(columns="seconds"), remote.drop(columns="seconds"), check_exact=True
    )
    assert cluster.client.status == "running"


def test_a_worker_with_another_mesolib_gives_no_result(cluster, monkeypatch):
    write_script(Path("n.py"), "x = 0", QUICK_PUBLISH, "publish(square=x * x)")
    monkeypatch.setattr("mesolib.runner.sweep.installed_digest", lambda: "a later version")
    with pytest.warns(UserWarning, match="its mesolib differs"):
        table = ml.sweep("n.py", {"x": [2]}, scheduler=cluster.client, out="o")
    assert table["status"].tolist() == ["failed"]


@pytest.fixture(scope="module")
def small_fit():
    truth = ml.two_population().replace(history=0.05)
    current = ml.inputs.modulated_noise([0.25, 0.1], duration=2, seed=0)
    recording = ml.simulate_meso(truth, current, seed=1)
    free = ["w[E,E]", "w[I,E]"]
    return lambda: ml.fit(truth, recording, free=free, burn_in=0, init="silent", starts=3, seed=2)


@contextmanager
def on_cluster(cluster):
    with (
        distributed.get_task_stream(cluster.client) as stream,
        joblib.parallel_config(backend="dask", client=cluster.client),
    ):
        yield
    assert stream.data, "nothing ran on the cluster"


def test_starts_on_the_cluster_give_the_same_fit(cluster, small_fit):
    with on_cluster(cluster):
        remote = small_fit()
    local = small_fit()
    assert remote.log_likelihood == local.log_likelihood
    np.testing.assert_array_equal(remote.model.w, local.model.w)


@pytest.mark.filterwarnings("ignore::mesolib.ConvergenceWarning")  # the chains are very short
def test_chains_on_the_cluster_give_the_same_draws(cluster, small_fit):
    fit = small_fit()
    options = {"draws": 8, "warmup": 8, "chains": 2, "seed": 3}
    with on_cluster(cluster):
        remote = ml.sample(fit, **options).posterior["w"].to_numpy()
    local = ml.sample(fit, jobs=1, **options).posterior["w"].to_numpy()
    np.testing.assert_array_equal(remote, local)
    assert len(np.unique(local)) > 8


def test_a_lost_scheduler_is_one_message(cluster, tmp_path):
    """Ends the cluster, so it is the last test that uses it."""
    with held_sweep(cluster.address, tmp_path, "x=2") as (process, (_, *kernel)):
        cluster.client.close()
        cluster.scheduler.kill()
        _, said = process.communicate(timeout=120)
    assert process.returncode == 1
    assert said.startswith("mesolib: The connection to the scheduler was lost")
    assert [row["status"] for row in read_rows(Path("o"))] == ["pending"]
    wait_until_ended(kernel)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    write_script(Path("n.py"), "x = 0")
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ValueError, match="No dask scheduler answers"):
            ml.sweep("n.py", {"x": [1]}, scheduler=address, out="o")


def test_without_dask_the_message_has_the_command(monkeypatch):
    write_script(Path("n.py"), "x = 0")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r'pip install "dask\[distributed\]"'):
        ml.sweep("n.py", {"x": [1]}, scheduler="unused", out="o")

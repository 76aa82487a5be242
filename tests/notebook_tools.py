"""Tiny notebooks, and ways to watch pages and processes, for the tests of the runner."""

import csv
import subprocess
import sys
import textwrap
import time
from html.parser import HTMLParser
from pathlib import Path

import nbformat
import psutil

ROOT = Path(__file__).resolve().parents[1]

# Publishes as `publish` does, without the second that it takes to import mesolib.
QUICK_PUBLISH = """
import json, os, pathlib, subprocess, sys, time
def publish(**results):
    display({"text/plain": ""}, raw=True, metadata={"mesolib_results": json.dumps(results)})
"""

# Notes its own process and a child's in the folder `marks`, and stays while `marks`/hold exists.
HOLD = """
hold = pathlib.Path(marks, "hold")
if x == 2 and hold.exists():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
    pathlib.Path(marks, "draft").write_text(f"{os.getppid()} {os.getpid()} {child.pid}")
    pathlib.Path(marks, "draft").rename(pathlib.Path(marks, "held"))
    time.sleep(300)
publish(square=x * x)
"""


def write_script(path, parameters, *cells, title="# A title\n\nWhat is asked? More follows."):
    """A Jupytext notebook with a title, a parameters cell and some code cells."""
    prose = textwrap.indent(title, "# ", lambda line: True).replace("# \n", "#\n")
    parts = [f"# %% [markdown]\n{prose}", f'# %% tags=["parameters"]\n{parameters}']
    parts += [f"# %%\n{textwrap.dedent(cell).strip()}" for cell in cells]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return path


def as_executed(*cells):
    """A notebook such as `execute` returns. Text stands for a Markdown cell."""
    made = [nbformat.v4.new_markdown_cell(c) if isinstance(c, str) else c for c in cells]
    about = {"error": None, "seconds": 75.0, "versions": {"mesolib": "9.9"}, "machine": "a laptop"}
    return nbformat.v4.new_notebook(cells=made, metadata=nbformat.from_dict({"mesolib": about}))


class Page(HTMLParser):
    """The elements and visible text of some HTML."""

    def __init__(self, markup):
        super().__init__()
        self.elements, self.pieces, self._hidden = [], [], False
        self.feed(markup.read_text("utf-8") if isinstance(markup, Path) else markup)
        self.close()
        self.text = "".join(self.pieces)
        self.tags = {tag for tag, _ in self.elements}

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._hidden = tag in ("style", "title")

    def handle_endtag(self, tag):
        self._hidden = False

    def handle_data(self, data):
        if not self._hidden:
            self.pieces.append(data)

    def values(self, attribute, tag=None):
        return [
            attributes[attribute]
            for name, attributes in self.elements
            if attribute in attributes and tag in (None, name)
        ]


def read_rows(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def start_mesolib(*arguments, **options):
    command = [sys.executable, "-m", "mesolib", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"Gave up waiting until {what}"
        time.sleep(0.05)


def held_processes(marks):
    """The runner, the kernel and the kernel's child, once a HOLD notebook has stopped to wait."""
    wait_until((marks / "held").exists, "a run is under way")
    return [psutil.Process(int(pid)) for pid in (marks / "held").read_text().split()]


def wait_until_ended(processes):
    def ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(ended, processes)), "the kernel and its child have ended")

"""Run the examples of the README and of each page in docs/, in order, in an empty folder.

Every ```python block runs, in one namespace for the page, and so do the ```sh blocks of the pages
in SHELL_PAGES. On the line before a block, `<!-- file: NAME -->` saves it under that name instead,
and `<!-- not run: REASON -->` only checks its syntax.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from notebook_tools import ROOT

PAGES = [path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if path.exists()]
SHELL_PAGES = {"sweeps.md"}
WITHOUT_PROFILER = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}  # it slows imports
BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>file|not run): (?P<detail>[^\n]+) -->\n)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^ *```",
    re.MULTILINE | re.DOTALL,
)


def steps(page):
    """A line of Python for each example."""
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        code = re.sub(rf"(?m)^{block['indent']}", "", block["code"])
        in_place = "\n" * text.count("\n", 0, block.start("code")) + code
        compiled = f"compile({in_place!r}, {str(page)!r}, 'exec')"
        if block["mark"] == "file":
            yield f"__import__('pathlib').Path({block['detail']!r}).write_text({code!r}, 'utf-8')"
        elif block["language"] == "python":
            yield compiled if block["mark"] else f"exec({compiled})"
        elif block["language"] == "sh" and page.name in SHELL_PAGES and not block["mark"]:
            yield f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"


def run_examples(page, folder):
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        [sys.executable, "-c", "\n".join(steps(page))],
        cwd=folder,
        env=os.environ | {"PATH": programs, "MPLBACKEND": "Agg"} | WITHOUT_PROFILER,
        capture_output=True,
        text=True,
        timeout=900,
    )


@pytest.mark.notebook
@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    finished = run_examples(page, tmp_path)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_a_wrong_example_is_caught_at_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 1\n```\n\n```text\nx\n```\n\n```python\nassert x == 2\n```\n")
    assert re.search(
        r'page.md", line 10.*AssertionError', run_examples(page, tmp_path).stderr, re.S
    )

import sys

from notebook_tools import write_script

from mesolib.runner import execute
from mesolib.runner.files import read_notebook
from mesolib.support.stages import stages


def test_the_bar_names_each_stage(monkeypatch, capsys):
    monkeypatch.setenv("MESOLIB_PROGRESS", "1")
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with stages(2) as begin:
        begin("reading")
        begin("fitting")
    shown = capsys.readouterr().out
    assert "reading" in shown and "1/2 stages" in shown.partition("fitting")[2]


def test_the_command_shows_the_stage_that_its_notebook_is_at(monkeypatch, tmp_path):
    seen = tmp_path / "seen"
    cell = f"""
    import pathlib, time
    from mesolib.support.stages import stages
    with stages(3) as begin:
        begin("fitting")
        for _ in range(1200):
            if not pathlib.Path({str(seen)!r}).exists():
                time.sleep(0.05)
    """

    def describe(bar, text):
        if text == "fitting (stage 1 of 3)":
            seen.touch()

    monkeypatch.setattr("tqdm.tqdm.set_description_str", describe)
    execute.execute(read_notebook(write_script(tmp_path / "slow.py", "x = 1", cell)), {})
    assert seen.exists()

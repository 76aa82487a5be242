import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from notebook_tools import write_script

from mesolib.runner.files import read_notebook
from mesolib.runner.parameters import assignments, checked, parse_axis, parse_value, read_parameters

scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text("ab ,[:1", max_size=5)
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text("ab"), inner), max_leaves=5
)


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("3", 3),
        ("-1e-3", -0.001),
        ("2.", 2.0),
        ("false", False),
        ("None", None),
        ("'3'", "3"),
        ("[w, tau_m]", ["w", "tau_m"]),
        ("[w[E,I], 1e3]", ["w[E,I]", 1000.0]),
        ("{E: 1, I: [2, x]}", {"E": 1, "I": [2, "x"]}),
        *(
            (text, text)
            for text in ["007", "1_000", "1:30", "no", "../x", "<b>", "=1+1", "", "{x}"]
        ),
    ],
)
def test_values_as_typed(typed, value):
    assert repr(parse_value(typed)) == repr(value)


@given(st.lists(values, min_size=1, max_size=4))
def test_an_axis_returns_what_python_wrote(listed):
    assert repr(parse_axis("x=" + ",".join(map(repr, listed)))) == repr(("x", listed))


@pytest.mark.parametrize("text", ["seed", "=1", "seed=", "seed=1,,2", "seed=1,", "seed=[1,2"])
def test_malformed_axes_are_refused(text):
    with pytest.raises(ValueError, match=r"--grid|bracket"):
        parse_axis(text)


@given(st.dictionaries(st.text("abc", min_size=1), values.filter(lambda v: "inf" not in repr(v))))
def test_json_files_read_back(tmp_path_factory, parameters):
    path = tmp_path_factory.getbasetemp() / "parameters.json"
    path.write_text(json.dumps(parameters))
    assert repr(read_parameters(path)) == repr(parameters)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_has_no_surprises(tmp_path, encoding):
    path = tmp_path / "p.yaml"
    text = "dt: 1e-3\nid: 010\nday: 2020-01-02\nn: 20_000\nx: None\nt: '5'\non_: yes\nl: [1e2, é]\n"
    path.write_text(text, encoding=encoding)
    assert read_parameters(path) == {
        **{"dt": 0.001, "id": "010", "day": "2020-01-02", "n": 20000, "x": None},
        **{"t": "5", "on_": True, "l": [100.0, "é"]},
    }


@pytest.mark.parametrize("text", ["a: 1\na: 2", "- 1", "a: [", "a = 1", None])
def test_bad_parameter_files_are_refused(tmp_path, text):
    if text:
        (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ValueError, match=r"p\.yaml.*Give a YAML"):
        read_parameters(tmp_path / "p.yaml")


@pytest.fixture
def notebook(tmp_path):
    cell = "seed = 0  # a = b\nsize: int = 4\nlow, high = 1, 2\n"
    cell += 'free = dict(\n    w="=",\n)\nfast = True'
    return read_notebook(write_script(tmp_path / "n.py", cell, "other = 1"))


def test_every_form_of_assignment_is_a_parameter(notebook):
    assert list(assignments(notebook)) == ["seed", "size", "low", "high", "free", "fast"]


def test_checked_values_are_plain(notebook):
    plain = checked(notebook, {"seed": np.int64(1), "size": (Path("a"), np.ones(1))})
    assert repr(plain) == "{'seed': 1, 'size': ['a', [1.0]]}"


@pytest.mark.parametrize(
    ("given_values", "message"),
    [
        ({"sead": 1}, "Did you mean 'seed'"),
        ({"other": 1}, "Unknown parameter"),
        ({"seed": object()}, "seed is a object"),
        ({"fast": "no"}, "counts as true"),
    ],
)
def test_bad_parameters_are_refused(notebook, given_values, message):
    with pytest.raises(ValueError, match=message):
        checked(notebook, given_values)


def test_a_notebook_without_the_cell_is_told_how_to_get_one(tmp_path):
    (tmp_path / "n.py").write_text("# %%\nseed = 1\n")
    with pytest.raises(ValueError, match='tagged "parameters"'):
        checked(read_notebook(tmp_path / "n.py"), {"seed": 2})


def test_a_dicts_keys_keep_their_type():
    from nbformat import v4

    from mesolib.runner.execute import _with_parameters
    from mesolib.runner.files import KERNELSPEC

    cell = v4.new_code_cell("gain = None", metadata={"tags": ["parameters"]})
    notebook = v4.new_notebook(cells=[cell], metadata={"kernelspec": KERNELSPEC})
    values, namespace = {"gain": [{1: 0.5, "1": {2.5: None}}]}, {}
    exec(_with_parameters(notebook, values).cells[1].source, namespace)
    assert namespace["gain"] == values["gain"]

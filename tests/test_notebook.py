import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from notebook_tools import Page

from mesolib.notebook import RESULTS_KEY, literal, publish, say, show_table
from mesolib.runner.prose import markdown_to_html

PIECES = [*"$\\<>&*_`|[]()#!~-+.:\"'{}= 1aτ", "$$", "<script>", "&amp;", r"\begin{a}", "formula0"]
awkward = st.lists(st.sampled_from(PIECES), min_size=1, max_size=12).map("".join).filter(str.strip)


def displayed(function, *arguments, **options):
    calls = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "IPython.display.display", lambda data, raw, metadata: calls.append((data, metadata))
        )
        function(*arguments, **options)
    (call,) = calls
    return call


def table_cells(*arguments, **options):
    markup = displayed(show_table, *arguments, **options)[0]["text/html"]
    rows = re.findall(r"<tr>(.*?)</tr>", markup)
    return [[Page(cell).text for cell in re.findall(r"<t[hd].*?</t[hd]>", row)] for row in rows]


def test_say_displays_markdown():
    assert displayed(say, "**a**")[0]["text/markdown"] == "**a**"


@settings(max_examples=150)
@given(awkward, st.sampled_from(["{}", "## {}", "- {}", "**{}**", "| {} |\n|---|"]))
@example("1. first", "{}")
@example("a\n\n# b", "{}")
def test_literal_text_is_shown_as_typed(text, context):
    page = Page(markdown_to_html(context.format(literal(text))))
    assert page.text.strip() == " ".join(text.split())
    assert page.tags - {"span"} == Page(markdown_to_html(context.format("word"))).tags


@given(awkward)
def test_no_run_of_text_holds_a_formula_for_mathjax_to_find(text):
    table = displayed(show_table, pd.DataFrame({text: [text]}), text)[0]["text/html"]
    for markup in (markdown_to_html(literal(text)), table):
        assert all(len(piece) == 1 for piece in Page(markup).pieces if set(piece) & set("$\\"))


@given(awkward)
def test_table_text_stays_text_in_every_place(text):
    frame = pd.DataFrame({text: [text]}, index=pd.Index([text], name=text))
    assert table_cells(frame) == [[text, text], [text, text]]
    page = Page(displayed(show_table, frame, text)[0]["text/html"])
    assert page.tags <= {"table", "caption", "thead", "tbody", "tr", "th", "td", "span"}
    assert page.text.lstrip("\n").startswith(text)


def test_table_is_whole():
    frame = pd.DataFrame(np.arange(200 * 30).reshape(200, 30)).assign(long="x" * 300)
    assert table_cells(frame)[1:] == frame.astype(str).to_numpy().tolist()


def test_table_numbers():
    frame = pd.DataFrame(
        {"x": [1 / 3, 123456.7, np.nan], "n": [1234567, 0, 1], "p": [0.5, 1, 0], "ok": [True] * 3}
    )
    assert table_cells(frame, digits=2, formats={"p": ".0%"})[1:] == [
        ["0.33", "1234567", "50%", "True"],
        ["123457", "0", "100%", "True"],
        ["–", "1", "0%", "True"],
    ]
    with pytest.raises(ValueError, match="Did you mean 'ok'"):
        show_table(frame, formats={"okk": "d"})


def test_table_with_levels_series_and_no_rows():
    levels = pd.MultiIndex.from_product([["a", "b"], ["x", "y"]])
    cells = table_cells(pd.DataFrame(np.eye(4, dtype=int), levels, levels))
    assert cells[:2] == [["", "", "a", "b"], ["", "", "x", "y", "x", "y"]]
    assert [row[:2] for row in cells[2:]] == [["a", "x"], ["", "y"], ["b", "x"], ["", "y"]]
    assert table_cells(pd.Series({"E": 1}, name="n")) == [["", "n"], ["E", "1"]]
    assert table_cells(pd.DataFrame({"n": []})) == [["n"]]


def test_publish_is_invisible_and_takes_numpy_and_pandas():
    data, metadata = displayed(
        publish, a=np.float32(0.5), b=np.arange(2), c=pd.Series({"E": np.inf}), d=np.True_, e="x"
    )
    assert data == {"text/plain": ""}
    expected = {"a": 0.5, "b": [0, 1], "c[E]": np.inf, "d": True, "e": "x"}
    assert json.loads(metadata[RESULTS_KEY]) == expected


@pytest.mark.parametrize("value", [object(), 1j, pd.DataFrame({"a": [1]}), [{1}]])
def test_publish_refuses_what_a_table_cannot_hold(value):
    with pytest.raises(ValueError, match="The result score"):
        publish(score=value)

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from hypothesis import given, settings
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from notebook_tools import Page, as_executed
from PIL import Image

from mesolib.runner.mathematics import UNREADABLE, to_mathml
from mesolib.runner.prose import markdown_to_html
from mesolib.runner.render import render


def png(pixels):
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return base64.b64encode(file.getvalue()).decode()


DOT = png(np.zeros((1, 1, 3), np.uint8))


def showing(data):
    return new_code_cell("pass", outputs=[new_output("display_data", data)])


@pytest.mark.parametrize(
    ("markdown", "formulas"),
    [
        ("$a_i * b_j * c_k$ and $x$", ["a_i * b_j * c_k", "x"]),
        ("Text\n$$\na\n+ b\n- c\n$$\nmore", ["a + b - c"]),
        ("| a |\n|---|\n| $|x|$ |", ["|x|"]),
        ("> $$a\n> = b$$", ["a = b"]),
        (r"\begin{align}a &= b\end{align}", [r"\begin{align}a &= b\end{align}"]),
        (r"\$5 and \$6", []),
        ("$5\n\nand $6", []),
        ("`$a` and $b$", ["b"]),
        ("```sh\necho $A $B\n```", []),
        ("    echo $A $B", []),
        ("[link](a$b$c)", []),
    ],
)
def test_formulas_are_found_where_jupyter_finds_them(markdown, formulas):
    markup = markdown_to_html(markdown)
    assert Page(markup).values("alttext") == formulas
    assert "formula" not in markup


@pytest.mark.parametrize("environment", ["aligned", "align", "align*", "split"])
def test_aligned_equations_are_rows_and_columns(environment):
    latex = rf"\begin{{{environment}}} a &= b \\[4pt] c &< d \end{{{environment}}}"
    rows = ElementTree.fromstring(to_mathml(latex, True)).iter("mtr")
    cells = [[("".join(cell.itertext()), cell.get("columnalign")) for cell in row] for row in rows]
    assert cells == [[("a", "right"), ("=b", "left")], [("c", "right"), ("<d", "left")]]


@pytest.mark.parametrize(
    ("latex", "text"),
    [
        (r"\mathcal N \mathcal{L} \mathbb R", "𝒩ℒℝ"),
        (r"\mathbf{AB} \boldsymbol\theta \mathsf T", "𝐀𝐁𝜽𝖳"),
        (r"n \sim \arg\max x \tag{2}", "n∼argmaxx(2)"),
        (r"\text{<b>tau\_m}", "<b>tau_m"),
    ],
)
def test_letters_are_those_that_latex_would_set(latex, text):
    assert Page(to_mathml(latex, False)).text == text


@pytest.mark.parametrize("latex", [r"\frac", r"\nosuch x", "a & b", r"\left( <b>"])
def test_unreadable_formulas_are_marked_and_keep_their_source(latex):
    page = Page(to_mathml(latex, False))
    assert (page.values("class"), page.text) == ([UNREADABLE], latex)


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"{}^_&<'a1 ", r"\\", r"\bar", r"\frac", r"\text", r"\sum"])))
def test_any_formula_gives_well_formed_markup(pieces):
    assert ElementTree.fromstring(to_mathml("".join(pieces), False)).tag in ("math", "code")


def test_a_page_needs_nothing_else(tmp_path):
    (tmp_path / "a dot.png").write_bytes(base64.b64decode(DOT))
    notebook = as_executed(
        r"$\sum_i \lambda'_i h$ ![](a%20dot.png)",
        new_markdown_cell("![](attachment:b.png)", attachments={"b.png": {"image/png": DOT}}),
        showing({"image/png": DOT}),
        showing({"image/svg+xml": "<svg/>"}),
        showing({"text/markdown": r"$\rho$"}),
        showing({"text/latex": r"$$\tau$$"}),
    )
    markup = render(notebook, "name", folder=tmp_path)
    page = Page(markup)
    assert [source[:11] for source in page.values("src")] == ["data:image/"] * 4
    assert "script" not in page.tags
    assert not re.search(r"https?:|@import|url\((?!data:)", markup)
    assert len(page.values("alttext")) == 3

    font = TTFont(io.BytesIO(base64.b64decode(re.search(r"woff;base64,([^)]*)", markup)[1])))
    assert "MATH" in font
    assert set(map(ord, "∑𝑖𝜆ℎ𝜌𝜏′")) <= font.getBestCmap().keys()


def test_contents_and_links():
    notebook = as_executed(
        "# The <i>title</i> &amp; more\n## Same\n[a](01_a.ipynb#Part) [b](02_b.ipynb)",
        showing({"text/markdown": "## Same"}),
    )
    markup = render(notebook, "name", siblings=["01_a"])
    page = Page(markup)
    assert "<title>The title &amp; more</title>" in markup
    assert page.values("href", "a") == ["#Same", "#Same-2", "#mesolib-run", "01_a.html#Part"]
    assert page.values("id", "h2") == ["Same", "Same-2", "mesolib-run"]
    assert "1 min 15 s" in page.text


def test_absolute_paths_in_parameters_show_only_their_names(tmp_path):
    code = f'a = "{tmp_path}/s.csv"\nb = ["{tmp_path}/g.csv", "data/c.csv", "/no/such/x"]'
    notebook = as_executed(new_code_cell(code, metadata={"tags": ["injected-parameters"]}))
    text = Page(render(notebook, "name")).text
    assert str(tmp_path) not in text
    assert [text.count(part) for part in ("…/s.csv", "…/g.csv", "data/c.csv", "/no/such/x")] == [
        2
    ] * 4
    assert notebook.cells[0].source == code


def test_text_outputs_stay_text():
    outputs = [
        new_output("stream", name="stdout", text="10%\r100% <b>$x$\r\n"),
        new_output("error", ename="E", evalue="", traceback=["\x1b[31m<i>\x1b[0m"]),
    ]
    page = Page(render(as_executed(new_code_cell("'<u>'", outputs=outputs)), "<em>"))
    assert not page.tags & {"b", "i", "u", "em", "math"}
    assert "\n100% <b>$x$\n<i>" in page.text
    assert "10%" not in page.text


def test_a_heavy_page_gets_lighter_pictures():
    noise = png(np.random.default_rng(0).integers(256, size=(500, 500, 3), dtype=np.uint8))
    assert noise in render(as_executed(showing({"image/png": noise})), "light")
    heavy = render(as_executed(*(showing({"image/png": noise}) for _ in range(3))), "heavy")
    assert len(heavy) < 0.5 * 3 * len(noise)
    picture = Page(heavy).values("src")[0].partition(",")[2]
    assert Image.open(io.BytesIO(base64.b64decode(picture))).size == (500, 500)


def test_a_page_opens_with_its_question_and_keeps_solutions_folded():
    def code(source, tag=None, printed=None):
        outputs = [new_output("stream", text=printed)] if printed else []
        return new_code_cell(source, metadata={"tags": [tag] if tag else []}, outputs=outputs)

    notebook = as_executed(
        "# Why?",
        code("default", "parameters"),
        code("given", "injected-parameters", "warned"),
        code("import setup"),
        code("import shown"),
        code("plotting", "hide-input", "figure"),
        code("working", "solution", "result:"),
    )
    body = render(notebook, "name").partition("<main>")[2].partition("<footer>")[0]
    folds = re.compile(r"<details><summary>(.*?)</summary>(.*?)</details>", re.DOTALL)
    assert {name: Page(inside).text.split() for name, inside in folds.findall(body)} == {
        "Parameters and imports": ["default", "given", "import", "setup"],
        "Code": ["plotting"],
        "Solution": ["result:working"],
    }
    assert Page(folds.sub("", body)).text.split() == ["Why?", "warned", "import", "shown", "figure"]

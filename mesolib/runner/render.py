"""An executed notebook as one HTML page that needs no other file and no network."""

import ast
import base64
import html
import io
import mimetypes
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import jinja2
import nbformat
from nbformat import NotebookNode
from PIL import Image

from mesolib.runner.execute import without_colours
from mesolib.runner.files import tags_of
from mesolib.runner.mathematics import font_face
from mesolib.runner.parameters import assignments
from mesolib.runner.prose import highlight, markdown_to_html

PAGE_BYTES = 3_000_000
_PICTURES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif")


class Heading(NamedTuple):
    level: int
    anchor: str
    markup: str


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def anchor_of(heading: str) -> str:
    """As in JupyterLab, so that links carry over."""
    return heading.replace(" ", "-")


templates = jinja2.Environment(
    loader=jinja2.PackageLoader("mesolib.runner"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
templates.filters |= {"duration": duration, "anchor": anchor_of}


def render(
    notebook: NotebookNode,
    name: str,
    *,
    show_code: bool = True,
    folder: Path | None = None,
    siblings: Collection[str] = (),
    meta: Mapping[str, str] | None = None,
) -> str:
    """The report of a notebook from `execute`.

    Pictures that its text names are taken from `folder`. Links to the notebooks in `siblings`
    lead to their pages. `meta` goes into the page's head.
    """
    notebook = _without_folders(notebook)
    body = "\n".join(_cells(notebook.cells, folder))
    if len(body.encode()) > 0.95 * PAGE_BYTES:
        body = re.sub(r"(?<=data:image/png;base64,)[\w+/=]+", _with_fewer_colours, body)
    body = re.sub(r"<table\b", '<div class="scroll" tabindex="0"><table', body)
    body = _link_notebooks(body.replace("</table>", "</table></div>"), siblings)
    body, headings = _anchor_headings(body)
    given = assignments(notebook, "injected-parameters")
    titles = [plain_text(heading.markup) for heading in headings if heading.level == 1]
    return templates.get_template("report.html").render(
        title=titles[0] if titles else name,
        name=name,
        body=body,
        contents=[heading for heading in headings if heading.level in (2, 3)],
        font=font_face(body),
        show_code=show_code,
        parameters=assignments(notebook) | given,
        given=given,
        run=notebook.metadata.mesolib,
        meta=meta or {},
    )


def plain_text(markup: str) -> str:
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def _without_folders(notebook: NotebookNode) -> NotebookNode:
    """Pages get passed on, so a parameter that is an absolute path shows only its name."""

    def shortened(text: re.Match[str]) -> str:
        path = Path(ast.literal_eval(text[0]).replace("\0", ""))
        local = path.is_absolute() and len(path.parts) > 2 and os.access(path.parent, os.F_OK)
        return repr(f"…/{path.name}") if local else text[0]

    cells = [
        cell | {"source": re.sub(r'"(?:\\.|[^"\\\n])*"', shortened, cell.source)}
        if "injected-parameters" in tags_of(cell)
        else cell
        for cell in notebook.cells
    ]
    return nbformat.from_dict({**notebook, "cells": cells})


def _cells(cells: Sequence[NotebookNode], folder: Path | None) -> Iterator[str]:
    """A page opens with its question, so the parameters and the imports after them are one fold."""
    setup = [i for i, c in enumerate(cells) if tags_of(c) & {"parameters", "injected-parameters"}]
    if setup and (after := setup[-1] + 1) < len(cells) and _only_sets_up(cells[after]):
        setup.append(after)
    for position, cell in enumerate(cells):
        if position not in setup:
            yield _cell(cell, folder)
        elif position == setup[0]:
            code = "".join(_code(cells[i]) for i in setup)
            yield f'<div class="source">{_fold("Parameters and imports", code)}</div>'
            yield from (_output(output) for i in setup for output in cells[i].get("outputs", []))


def _only_sets_up(cell: NotebookNode) -> bool:
    imports = re.search(r"(?m)^(import|from) ", cell.source)
    return cell.cell_type == "code" and bool(imports) and not cell.outputs


def _code(cell: NotebookNode) -> str:
    return f"<pre><code>{highlight(cell.source)}</code></pre>"


def _fold(summary: str, content: str) -> str:
    return f"<details><summary>{summary}</summary>{content}</details>"


def _cell(cell: NotebookNode, folder: Path | None) -> str:
    if cell.cell_type == "markdown":
        attached = cell.get("attachments", {})
        prose = markdown_to_html(cell.source, lambda address: _embed(address, attached, folder))
        return f'<div class="prose">{prose}</div>'
    if cell.cell_type != "code" or not cell.source.strip():
        return ""
    code, outputs = _code(cell), "".join(map(_output, cell.outputs))
    if "solution" in tags_of(cell):
        content = f'{outputs}<div class="source">{code}</div>'
        return f'<div class="solution">{_fold("Solution", content)}</div>'
    if "hide-input" in tags_of(cell) or cell.metadata.get("jupyter", {}).get("source_hidden"):
        code = _fold("Code", code)
    return f'<div class="source">{code}</div>{outputs}'


def _output(output: NotebookNode) -> str:
    if output.output_type == "stream":
        return _preformatted(output.text, output.name)
    if output.output_type == "error":
        return _preformatted("\n".join(output.traceback), "error")
    data = output.data
    if "text/html" in data:
        return f'<div class="output">{data["text/html"]}</div>'
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return f'<div class="prose">{markdown_to_html(data[kind])}</div>'
    for kind in _PICTURES:
        if kind in data:
            size = output.metadata.get(kind, {})
            stated = "".join(
                f' {side}="{html.escape(str(size[side]))}"'
                for side in ("width", "height")
                if side in size
            )
            return (
                f'<figure><img alt="Figure"{stated} src="{_data_url(kind, data[kind])}"></figure>'
            )
    return _preformatted(data.get("text/plain", ""), "stdout")


def _preformatted(text: str, kind: str) -> str:
    # Of a line that a progress bar has overwritten, the last state remains.
    shown = re.sub(r"[^\n]*\r(?=[^\r\n])", "", without_colours(text)).rstrip()
    return f'<pre class="output {kind}">\n{html.escape(shown)}</pre>' if shown else ""


def _data_url(kind: str, content: str) -> str:
    if content.lstrip().startswith("<"):  # a notebook holds SVG as text
        content = base64.b64encode(content.encode()).decode()
    return f"data:{kind};base64,{''.join(content.split())}"


def _embed(address: str, attached: Mapping[str, Any], folder: Path | None) -> str:
    name = unquote(address)
    if bundle := attached.get(name.removeprefix("attachment:")):
        return _data_url(*next(iter(bundle.items())))
    kind, _ = mimetypes.guess_type(name)
    if folder and kind in _PICTURES and not name.startswith("data:") and (folder / name).is_file():
        return _data_url(str(kind), base64.b64encode((folder / name).read_bytes()).decode())
    return address


def _with_fewer_colours(png: re.Match[str]) -> str:
    """A PNG with 256 colours, which is plenty for a plot and about a third of the size."""
    picture = Image.open(io.BytesIO(base64.b64decode(png[0]))).convert("RGBA")
    flat = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture).convert("RGB")
    flat.quantize(dither=Image.Dither.NONE).save(packed := io.BytesIO(), "PNG", optimize=True)
    return min(base64.b64encode(packed.getvalue()).decode(), png[0], key=len)


def _link_notebooks(body: str, siblings: Collection[str]) -> str:
    """A link to a notebook leads to its page, or becomes text where there is none."""

    def relink(link: re.Match[str]) -> str:
        name, anchor, text = link.groups("")
        return f'<a href="{name}.html{anchor}">{text}</a>' if name in siblings else text

    pattern = r'<a href="(?:\./)?([\w-]+)\.(?:ipynb|py)(#[^"]*)?">(.*?)</a>'
    return re.sub(pattern, relink, body, flags=re.DOTALL)


def _anchor_headings(body: str) -> tuple[str, list[Heading]]:
    headings: list[Heading] = []
    seen: Counter[str] = Counter()

    def anchor(heading: re.Match[str]) -> str:
        level, markup = heading.groups()
        name = anchor_of(plain_text(markup))
        seen[name] += 1
        name += f"-{seen[name]}" if seen[name] > 1 else ""
        headings.append(Heading(int(level), name, re.sub(r"</?a\b[^>]*>", "", markup)))
        return f'<h{level} id="{html.escape(name)}">{markup}</h{level}>'

    return re.sub(r"<h([1-6])>(.*?)</h\1>", anchor, body, flags=re.DOTALL), headings

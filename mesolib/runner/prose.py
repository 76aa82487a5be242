"""Markdown with mathematics, read as JupyterLab reads it, to HTML."""

import html
import re
from collections.abc import Callable

import pygments
from markdown_it import MarkdownIt
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

from mesolib.runner.mathematics import to_mathml

_WITHIN_PARAGRAPH = r"(?:\\.|(?!\n[ \t]*\n)[^\\$])"
# Formulas are taken out first, so that their _, * and | are not read as Markdown.
_CODE_OR_FORMULA = re.compile(
    rf"""
      ^[ \t]*(?P<fence>`{{3,}}|~{{3,}})[^`\n]*\n.*?^[ \t]*(?P=fence)
    | (?<!`)(?P<ticks>`+)(?!`)(?:(?!\n[ \t]*\n).)+?(?<!`)(?P=ticks)(?!`)
    | \$\$(?P<display>(?:\\.|(?!\$\$)[^\\])+)\$\$
    | \$(?P<inline>{_WITHIN_PARAGRAPH}+)\$
    | (?P<environment>\\begin\{{(?P<name>[a-z]+\*?)\}}.*?\\end\{{(?P=name)\}})
    | \\.
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)


def highlight(code: str, language: str = "ipython3") -> str:
    """`code` as coloured HTML, to go inside <pre>."""
    try:
        lexer = get_lexer_by_name(language)
    except ClassNotFound:
        return html.escape(code)
    return pygments.highlight(code, lexer, HtmlFormatter(nowrap=True))


def markdown_to_html(text: str, image: Callable[[str], str] = str) -> str:
    """HTML for Markdown `text`. `image` maps each picture's address to the one to use."""
    marker = "formula"
    while marker in html.unescape(text):
        marker += "x"
    formulas: list[re.Match[str]] = []

    def take_out(match: re.Match[str]) -> str:
        if not (match["display"] or match["inline"] or match["environment"]):
            return match[0]
        formulas.append(match)
        return f"{marker}{len(formulas) - 1}{marker}"

    def typeset(formula: re.Match[str]) -> str:
        latex = formula["display"] or formula["inline"] or formula["environment"]
        line = text[text.rfind("\n", 0, formula.start()) + 1 :]
        if line.lstrip().startswith(">"):
            latex = re.sub(r"\n[ >]*>", "\n", latex)
        return to_mathml(latex, display=not formula["inline"])

    def put_back(match: re.Match[str]) -> str:
        if match[1]:
            return typeset(formulas[int(match[1])])
        return re.sub(held, lambda inner: html.escape(formulas[int(inner[1])][0]), match[0])

    parser = MarkdownIt("commonmark", {"highlight": lambda code, name, _: highlight(code, name)})
    rendered = parser.enable(["table", "strikethrough"]).render(
        _CODE_OR_FORMULA.sub(take_out, text)
    )
    held = rf"{marker}(\d+){marker}"
    rendered = re.sub(rf"{held}|<code\b.*?</code>|<[^>]*>", put_back, rendered, flags=re.DOTALL)
    return re.sub(
        r'(<img\b[^>]*?\bsrc=")([^"]*)',
        lambda match: match[1] + html.escape(image(html.unescape(match[2]))),
        rendered,
    )

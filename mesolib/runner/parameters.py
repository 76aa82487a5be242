"""A notebook's parameters: which it has, and their values from a command line, a file or Python."""

import ast
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from mesolib.support import checks

if TYPE_CHECKING:  # Jupyter takes seconds to import, which reading a command line must not
    from nbformat import NotebookNode

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_WHOLE = r"[-+]?(0|[1-9][0-9]*)"
_REAL = rf"({_WHOLE}(\.[0-9]*)?|[-+]?\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?inf|nan"
_QUOTED = r"""'[^']*'|"[^"]*\""""


def parameters_cell(notebook: "NotebookNode", tag: str = "parameters") -> str:
    """The code of the first cell with this tag, which is the one that papermill heeds."""
    tagged = (
        c for c in notebook.cells if c.cell_type == "code" and tag in c.metadata.get("tags", [])
    )
    return next((cell.source for cell in tagged), "")


def assignments(notebook: "NotebookNode", tag: str = "parameters") -> dict[str, str]:
    """Each name that the first cell with this tag assigns, with the code of its value."""
    try:
        statements = ast.parse(re.sub(r"(?m)^[%!].*", "", parameters_cell(notebook, tag))).body
    except SyntaxError as error:
        raise ValueError(
            f"Line {error.lineno} of the {tag} cell is not Python ({error.msg}); correct it."
        ) from None
    found: dict[str, str] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign):
            for target in statement.targets:
                found |= _bound(target, statement.value)
        elif isinstance(statement, ast.AnnAssign):
            found |= _bound(statement.target, statement.value)
    return found


def _bound(target: ast.expr, value: ast.expr | None) -> dict[str, str]:
    if isinstance(target, ast.Name):
        return {target.id: "" if value is None else ast.unparse(value)}
    if not isinstance(target, ast.Tuple | ast.List):
        return {}
    parts = getattr(value, "elts", [])
    values = parts if len(parts) == len(target.elts) else [None] * len(target.elts)
    pairs = zip(target.elts, values, strict=True)
    return {name: code for pair in pairs for name, code in _bound(*pair).items()}


def checked(notebook: "NotebookNode", values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as plain data, if the notebook has a parameter for each."""
    from mesolib.notebook import plain_data

    defaults = assignments(notebook)
    if values and not defaults:
        raise ValueError(
            f"The notebook has no parameters, so {next(iter(values))!r} cannot be set. Assign its "
            'default in a cell tagged "parameters"; in a .py file, that cell opens with '
            '# %% tags=["parameters"].'
        )
    for name, value in values.items():
        checks.one_of("parameter", name, defaults)
        if defaults[name] in ("True", "False") and str(value).lower() in ("no", "off"):
            raise ValueError(f"{name} is the text {value!r}, which counts as true; give False.")
    # papermill would pass any other type as its text, without a word.
    return {name: plain_data(f"The parameter {name}", value) for name, value in values.items()}


def parse_value(text: str) -> Any:
    """A value as typed: a number, True, False, None, [a list], {a: dict}, 'quoted' or text."""
    bare = text.strip()
    if bare.lower() in _WORDS:
        return _WORDS[bare.lower()]
    if re.fullmatch(_WHOLE, bare):
        return int(bare)
    if re.fullmatch(_REAL, bare):
        return float(bare)
    if re.fullmatch(_QUOTED, bare):
        return bare[1:-1]
    if bare[:1] + bare[-1:] not in ("[]", "{}", "()"):
        return text
    try:
        return json.loads(bare)
    except ValueError:
        pass
    try:
        return ast.literal_eval(bare)
    except (ValueError, SyntaxError, TypeError):
        pass
    entries = [entry for entry in _split(bare[1:-1], ",") if entry]
    if bare[0] == "[":
        return [parse_value(entry) for entry in entries]
    pairs = [_split(entry, ":") for entry in entries]
    if bare[0] == "{" and all(len(pair) == 2 for pair in pairs):
        return {str(parse_value(key)): parse_value(value) for key, value in pairs}
    return text


def _split(text: str, separator: str) -> list[str]:
    """`text`, cut at each separator that stands outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(rf"(?<!\w)(?:{_QUOTED})|.", text, flags=re.DOTALL):
        depth = max(depth + (token in ("(", "[", "{")) - (token in (")", "]", "}")), 0)
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    if depth:
        raise ValueError(f"{text!r} leaves a bracket open; close it, or put the value in quotes.")
    return [part.strip() for part in parts]


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """The name and values of NAME=V1,V2,…"""
    name, equals, listed = text.partition("=")
    if not (equals and name.strip()):
        raise ValueError(f"--grid {text} has no NAME= in front; write it like --grid seed=1,2,3.")
    values = _split(listed, ",")
    if "" in values:
        raise ValueError(
            f"--grid {text} has an empty value; write it like --grid seed=1,2,3, without spaces."
        )
    return name.strip(), [parse_value(value) for value in values]


class _Loader(yaml.SafeLoader):
    """YAML in which numbers and None read as on the command line, and a name is set only once.

    To plain PyYAML, 1e-3 and None are text, 010 is eight and 1:30 is ninety.
    """

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if isinstance(node, yaml.ScalarNode) and node.style is None:
            typed = parse_value(node.value)
            if typed is None or isinstance(typed, int | float):
                return typed
            if re.fullmatch(r"0[0-9]+|[0-9]+[-:].*", node.value):
                return node.value
        if isinstance(node, yaml.MappingNode):
            keys = [key.value for key, _ in node.value]
            if twice := [key for key in keys if keys.count(key) > 1]:
                raise yaml.YAMLError(f"{twice[0]} is set twice")
        return super().construct_object(node, deep)


def read_parameters(path: Path) -> dict[str, Any]:
    """The parameters in a YAML or JSON file."""
    advice = "Give a YAML or JSON file with a line such as `seed: 1` for each parameter."
    try:
        values = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise ValueError(f"Cannot read {path} ({error.strerror}). {advice}") from None
    except yaml.YAMLError as error:
        raise ValueError(f"Cannot read {path} ({' '.join(str(error).split())}). {advice}") from None
    if not isinstance(values, dict | None):
        raise ValueError(f"{path} does not map names to values. {advice}")
    return values or {}

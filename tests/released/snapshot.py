"""What a release lets programs rely on. At a release, record it and never change that file:

python tests/released/snapshot.py > tests/released/COMMIT.json
"""

import ast
import inspect
import json
import re
from importlib import import_module
from pkgutil import resolve_name as resolve

import mesolib as ml
from mesolib.runner.course import course_notebooks
from mesolib.runner.files import read_notebook
from mesolib.runner.parameters import assignments

PUBLIC_MODULES = ["inputs", "metrics", "priors", "plots", "notebook", "datasets"]


def arguments(thing):
    """Each argument's name, with * if it is by keyword only and = if it may be left out."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def members(kind):
    """A class's public methods, properties and fields, with their arguments."""
    own = {name for base in kind.__mro__ if "mesolib" in base.__module__ for name in vars(base)}
    names = sorted(name for name in {*own, *inspect.get_annotations(kind)} if name[0] != "_")
    return {name: arguments(getattr(kind, name, None)) for name in names}


def flags():
    (commands,) = resolve("mesolib.runner.arguments").command_line()._subparsers._group_actions
    return {name: sorted(sub._option_string_actions) for name, sub in commands.choices.items()}


def notebook_parameters():
    return {
        name: list(assignments(read_notebook(path))) for name, path in course_notebooks().items()
    }


def names_in_notebooks():
    """What the notebooks import from mesolib, and take from the modules that they import."""
    for path in course_notebooks().values():
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mesolib"):
                for alias in node.names:
                    yield (name := f"{node.module}.{alias.name}")
                    if inspect.ismodule(module := resolve(name)):
                        used = re.findall(rf"\b{alias.name}\.(\w+)", source)
                        yield from (f"{name}.{each}" for each in used if hasattr(module, each))


def public_names():
    yield from (f"mesolib.{name}" for name in ml.__all__)
    for name in filter(dir(ml).__contains__, PUBLIC_MODULES):
        for member, value in vars(import_module(f"mesolib.{name}")).items():
            ours = getattr(value, "__module__", "").startswith(f"mesolib.{name}")
            if member[0] != "_" and ours:
                yield f"mesolib.{name}.{member}"


if __name__ == "__main__":
    things = {name: resolve(name) for name in sorted({*public_names(), *names_in_notebooks()})}
    record = {
        "names": {name: arguments(thing) for name, thing in things.items()},
        "members": {name: members(x) for name, x in things.items() if inspect.isclass(x)},
        "flags": flags(),
        "notebook parameters": notebook_parameters(),
    }
    sections = (
        f" {json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in part.items())
        + "\n }"
        for title, part in record.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")

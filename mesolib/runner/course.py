"""The notebooks that come with mesolib."""

from pathlib import Path

from mesolib.support import checks

PACKAGE = Path(__file__).resolve().parents[1]


def course_folder() -> Path:
    """Where the notebooks are: inside an installed package, or beside the package in a checkout."""
    installed = PACKAGE / "course"
    return installed if installed.is_dir() else PACKAGE.parent / "notebooks"


def course_notebooks(folder: Path | None = None) -> dict[str, Path]:
    """The source of each notebook by its name, in the course's order."""
    return {path.stem: path for path in sorted((folder or course_folder()).glob("[0-9][0-9]_*.py"))}


def find_notebook(name: str | Path) -> Path:
    """The file `name`, or else the course's notebook of that name."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    course = course_notebooks()
    bare = path.stem if path.suffix in (".py", ".ipynb") else path.name
    if path.name != str(name):
        raise ValueError(f"There is no notebook file {path}. Give a .ipynb or Jupytext .py file.")
    if bare not in course:
        raise ValueError(
            f"{name} is neither a file nor one of mesolib's notebooks. "
            + checks.suggestion(bare, course)
        )
    return course[bare]


def copy_course(target: Path) -> tuple[list[Path], list[Path]]:
    """Copy the course into `target`. Returns the files written, and those that were there already.

    A notebook is left out whole if either file of its pair exists: Jupytext would otherwise
    replace the user's edits with the newer file.
    """
    # Not at the top: it brings in Jupytext, for which every command would wait some seconds.
    from mesolib.runner.files import make_folder, write_bytes

    source = course_folder()
    sets = [[path, path.with_suffix(".ipynb")] for path in course_notebooks().values()]
    sets += [[path] for path in (*sorted(source.glob("params/*.yaml")), source / "jupytext.toml")]
    written: list[Path] = []
    kept: list[Path] = []
    for files in sets:
        copies = {path: target / path.relative_to(source) for path in files if path.is_file()}
        present = [copy for copy in copies.values() if copy.exists() or copy.is_symlink()]
        kept += present
        if present:
            continue
        for path, copy in copies.items():
            make_folder(copy.parent)
            write_bytes(copy, path.read_bytes())
            written.append(copy)
    return written, kept

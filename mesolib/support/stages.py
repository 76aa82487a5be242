"""A progress bar that names the stage of a long computation."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mesolib.support.parallel import progress_bar

# The runner names a file here, and shows what a notebook's kernel writes to it.
STAGE_FILE = "MESOLIB_STAGE_FILE"


@contextmanager
def stages(total: int, show: bool = True) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each stage's name as it begins."""
    begun = 0

    def begin(name: str) -> None:
        nonlocal begun
        bar.n, begun = begun, begun + 1
        bar.set_description_str(name)
        _tell_runner(f"{name} (stage {begun} of {total})")

    with progress_bar(total, "", show) as bar:
        bar.bar_format = "{l_bar}{bar}| {n_fmt}/{total_fmt} stages [{elapsed}]"
        try:
            yield begin
        finally:
            _tell_runner("")


def _tell_runner(stage: str) -> None:
    if path := os.environ.get(STAGE_FILE):
        with suppress(OSError):
            Path(path).write_text(stage, "utf-8")

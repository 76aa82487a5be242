"""How kernels are compiled and cached."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Numba notices a change in a cached function's own file only, so every cache entry is named
# after all the kernel sources.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]
_njit: Any = numba.njit  # its type hints lack the options that skip unused wrappers
_compile = partial(_njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, for calls from Python on any thread."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return _compile(cache=True)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return _compile()(function)


def is_cached(compiled: Any) -> bool:
    """Whether an earlier process has left machine code for this kernel."""
    folder = compiled.stats.cache_path
    return bool(folder) and any(Path(folder).glob(f"*{compiled.__qualname__}*.nbi"))


@cache
def announce_compiling() -> None:
    """Say, once, why the user waits. MESOLIB_PROGRESS=0 turns it off."""
    if os.environ.get("MESOLIB_PROGRESS") != "0":
        stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
        message = "mesolib is compiling its kernels for this processor: under a minute, and once."
        print(message, file=stream, flush=True)


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            announce_compiling()

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it."""
    return _compile(forceinline=True, no_cpython_wrapper=True)(function)

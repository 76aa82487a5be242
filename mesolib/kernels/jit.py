"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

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


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it."""
    return _compile(forceinline=True, no_cpython_wrapper=True)(function)

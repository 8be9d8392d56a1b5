"""How kernels are compiled and cached.

Numba invalidates a cached function when its own file changes, but not when a function it calls
does. The cache therefore sits in a folder named after the source of all kernels, in the user's
cache directory, which also makes a read-only install work.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def _cache_folder() -> str | None:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache]):
        try:
            folder = Path(root).expanduser() / "devcg-env" / version
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            continue
        return str(folder)
    return None


_CACHE_FOLDER = _cache_folder()


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, started: Any) -> None:
        if self.shown or not started.data["dispatcher"].py_func.__module__.startswith(__package__):
            return
        self.shown = True
        kept = "once; later runs load them" if _CACHE_FOLDER else "set NUMBA_CACHE_DIR to keep them"
        print(f"devcg-env: compiling kernels for this machine ({kept})...", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point: cached on disk, and free of the interpreter lock while it runs."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, _CACHE_FOLDER or ""
    try:
        return numba.njit(cache=_CACHE_FOLDER is not None, nogil=True, error_model="numpy")(function)
    finally:
        config.CACHE_DIR = previous


def routine(function: Callable[..., Any], inline: bool = False) -> Any:
    """Compile a function that kernels call. It cannot allocate, and so skips reference counting."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=inline, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A routine for the innermost loops, where a call would push seven words for every array."""
    return routine(function, inline=True)

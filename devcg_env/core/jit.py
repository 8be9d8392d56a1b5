"""How kernels are compiled and cached.

Numba invalidates a cached function when its own file changes, but not when a function it calls
does. Each module's cache therefore sits in a folder named after its source and all that it imports,
in the user's cache directory, which also makes a read-only install work.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import errors, event

from devcg_env.core.errors import InputError

_config: Any = numba.config
_kernels: list[Any] = []


@functools.cache
def _digest(module: str) -> str:
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = re.findall(rb"^from (devcg_env\S*) import", source, re.MULTILINE)
    below = "".join(_digest(name.decode()) for name in imported)
    return hashlib.sha256(source + (below + numba.__version__).encode()).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache]):
        with suppress(OSError, RuntimeError):
            folder = Path(root).expanduser() / "devcg-env"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _CompileNotice(event.Listener):
    """It hears of everybody's compiling, and must assume nothing of others' functions."""

    shown = False

    def on_start(self, started: Any) -> None:
        if not self.shown and any(started.data["dispatcher"] is ours for ours in _kernels):
            self.shown = True
            kept = "once; later runs load them" if _cache_root() else "set NUMBA_CACHE_DIR to keep them"
            print(f"devcg-env: compiling kernels for this machine ({kept})...", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point: cached on disk, and free of the interpreter lock while it runs."""
    root, previous = _cache_root(), _config.CACHE_DIR
    _config.CACHE_DIR = str(root / _digest(function.__module__)) if root else ""
    try:
        compiled: Any = numba.njit(cache=root is not None, nogil=True, error_model="numpy")(function)
    finally:
        _config.CACHE_DIR = previous
    _kernels.append(compiled)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if compiled is function:
            raise InputError("NUMBA_DISABLE_JIT is set, but devcg-env's kernels only run compiled. Unset it.")
        try:
            return compiled(*arguments)
        except (errors.NumbaError, MemoryError, TypeError):
            raise
        except Exception:
            # A kernel raises nothing else, so its cache is damaged or could not be written.
            for path in Path(compiled.stats.cache_path).glob(f"*.{function.__name__}-*") if root else ():
                path.unlink(missing_ok=True)
            return compiled(*arguments)

    return call


def routine(function: Callable[..., Any], inline: bool = False) -> Any:
    """Compile a function that kernels call. It cannot allocate, and so skips reference counting."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=inline, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A routine for the innermost loops, where a call would push seven words for every array."""
    return routine(function, inline=True)

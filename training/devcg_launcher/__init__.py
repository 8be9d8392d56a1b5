"""Where the `devcg` command starts.

This folder is also installed as the top-level package `devcg_launcher`. A user's own `training` can
hide ours, and importing `devcg_env` would double the time of `devcg --help`.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

_COMMON_NAMES = ("agents", "training")


def _root(package: ModuleSpec | None) -> Path | None:
    return Path(package.origin).resolve().parents[1] if package and package.origin else None


def _put_namesakes_last() -> None:
    """Through `sys.path`, which worker processes inherit. Other modules in those folders stay importable."""
    ours = _root(find_spec("devcg_env"))
    if ours is None or all(_root(find_spec(name)) == ours for name in _COMMON_NAMES):
        return
    if str(ours) not in sys.path:  # as in an editable install
        sys.path.append(str(ours))

    def holds_namesake(folder: str) -> bool:
        is_other = Path(folder).resolve() != ours
        return is_other and any(PathFinder.find_spec(name, [folder]) for name in _COMMON_NAMES)

    sys.path.sort(key=holds_namesake)


def main() -> None:
    _put_namesakes_last()
    from training import cli, require_own_agents

    try:
        require_own_agents()
    except ImportError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    cli.main()

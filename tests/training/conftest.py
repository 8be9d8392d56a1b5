import errno
import itertools
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest


@pytest.fixture
def held_open(monkeypatch):
    """Refuses to replace a file, as Windows does while a reader holds it."""

    def hold(name, times=math.inf):
        replace, tries = Path.replace, itertools.count()

        def refusing(draft, path):
            if path.name == name and next(tries) < times:
                raise PermissionError(errno.EACCES, "Access is denied")
            return replace(draft, path)

        monkeypatch.setattr(Path, "replace", refusing)

    return hold


@pytest.fixture
def wait_for():
    def wait(condition):
        for _ in range(12_000):
            if condition():
                return
            time.sleep(0.01)
        raise TimeoutError

    return wait


@pytest.fixture
def started(tmp_path):
    """Starts the command in a process group of its own. Its standard error goes to the file `log`."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-P", "-m", "training", *map(str, arguments)]
        with (tmp_path / "log").open("w") as log:
            options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": log, "start_new_session": True}
            processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    yield start
    for process in processes:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stdout.close()

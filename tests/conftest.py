import os
import signal
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def devcg(tmp_path):
    """Runs the command in a process of its own, in the test's folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-P", "-m", "training", *map(str, arguments)]
        options = {"cwd": tmp_path, "env": os.environ | {"COLUMNS": "200"}} | options
        return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)

    return run

"""Compiled code as a neighbour: it reports, it stops, and it leaves other people's Numba alone."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import devcg_env
from devcg_env.core.progress import reporting

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
MEDIAN = (
    "import numpy as np; from devcg_env.negotiation.median import last_medians; out = np.zeros((1, 1)); "
    "last_medians(np.arange(3.0).reshape(1, 3, 1, 1), np.ones((1, 3), bool), out); print(out[0, 0])"
)


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


def test_a_function_without_a_module_still_compiles():
    names = {}
    exec("def square(x): return x * x", names)
    assert names["square"].__module__ is None and numba.njit(names["square"])(2.0) == 4


def test_a_damaged_cache_is_rebuilt(tmp_path):
    assert python(MEDIAN, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "1.0\n"
    for pattern, damage in [("*.nbi", b""), ("*.nbc", b"\x80\x05half")]:
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage)
        assert python(MEDIAN, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "1.0\n"
        assert len(path.read_bytes()) > 100


def test_disabling_the_compiler_is_named():
    assert "NUMBA_DISABLE_JIT is set" in python(MEDIAN, NUMBA_DISABLE_JIT="1").stderr


def play_batch(**settings):
    env = devcg_env.batch_env(8, **settings)
    env.reset(seed=0)
    env.step(np.random.default_rng(0).uniform(-0.3, 0.3, (8, 4, *env.single_action_space.shape)))


LIE = {"agent_0": {"without": {"agent_1": {"scale": 2}}}}
HOURS_OF_WORK = {
    "filter": lambda: devcg_env.play(LIE, rounds=1500, filter_start=0),
    "batch": lambda: play_batch(rounds=1000, filter_start=0),
    "compiled rounds": lambda: devcg_env.play(
        scenario={"fleet": [{"alpha": 5, "energy_kwh": 20}] * 30}, rounds=10**6
    ),
    "plain rounds": lambda: play_batch(algorithm="cutting-plane", rounds=10**6),
}


@pytest.mark.parametrize("work", HOURS_OF_WORK)
def test_long_work_reports_and_can_be_interrupted(work):
    shares = []

    def interrupt(share):
        shares.append(share)
        if len(set(shares)) > 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), reporting(interrupt):
        HOURS_OF_WORK[work]()
    assert min(shares) >= 0 and max(shares) < 1

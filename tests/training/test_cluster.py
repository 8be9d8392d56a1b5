import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from distributed import Client

import training

# Tells which worker runs it, and waits while a file named `hold` lies in that worker's folder.
RULE = """
import pathlib, time
from devcg_env import pivot_payments
def rule(transcript):
    while pathlib.Path("hold").exists():
        pathlib.Path("busy").touch()
        time.sleep(0.05)
    return pivot_payments(transcript)
"""
SUITE = """
scenario = "site.toml"
agent = "agent_0"
attacker = "cma"
steps = 200
measures = false
mechanism = "rule.py:rule"
rounds = [6, 8, 10, 12]
seed = [0, 1]
"""


@pytest.fixture
def dask(tmp_path, wait_for):
    """Starts a scheduler or a worker on this machine. A scheduler has its `address`."""
    processes = []

    def start(role, folder, *arguments):
        contact = tmp_path / "scheduler.json"
        on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        own = ["--port", "0"] if role == "scheduler" else ["--nthreads", "1"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", contact]
        options = {"cwd": folder, "stderr": subprocess.DEVNULL, "start_new_session": True}
        process = subprocess.Popen([*command, *on_loopback, *own, *arguments], **options)
        processes.append(process)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        process.address = json.loads(contact.read_text())["address"]
        return process

    yield start
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path, dask, wait_for):
    home, steady, doomed = folders = [tmp_path / name for name in ("home", "steady", "doomed")]
    for folder in folders:
        folder.mkdir()
    inputs = {"suite.toml": SUITE, "rule.py": RULE, "site.toml": 'fleet = "cars.csv"'}
    inputs["cars.csv"] = "alpha,energy_kwh\n4,12\n9,30\n6,20\n"
    for name, text in inputs.items():
        (home / name).write_text(text)
    local = training.benchmark(home / "suite.toml", out=home / "local")

    address = dask("scheduler", tmp_path).address
    for folder in (steady, doomed):
        (folder / "hold").touch()
    dask("worker", steady, "--no-nanny")
    victim = dask("worker", doomed, "--no-nanny")
    # A benchmark warns of a scheduler without workers, and a busy machine is slow to start them.
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    with ThreadPoolExecutor(1) as threads:
        remote = threads.submit(
            training.benchmark, home / "suite.toml", out=home / "remote", scheduler=address
        )
        wait_for(lambda: remote.done() or ((steady / "busy").exists() and (doomed / "busy").exists()))
        # Cells that start from here on cannot read any input from disk.
        for name in inputs:
            (home / name).unlink()
        victim.kill()
        (steady / "hold").unlink()
        assert remote.result(timeout=200) == local
        assert (doomed / "busy").exists() and len(local["results"]) == 8


@pytest.mark.filterwarnings("ignore:.*has no worker")
def test_a_cell_that_kills_the_only_worker_fails_no_other(tmp_path, dask, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    (tmp_path / "bad.py").write_text("import os\ndef dies(t): os._exit(9)")
    (tmp_path / "suite.toml").write_text('mechanism = ["bad.py:dies", "none"]')
    address = dask("scheduler", tmp_path).address
    dask("worker", tmp_path)
    small = {"agent": 0, "attacker": "exaggerator", "measures": False, "rounds": 30}
    document = training.benchmark(tmp_path / "suite.toml", out=tmp_path / "out", scheduler=address, **small)
    crashed, healthy = document["results"]
    assert "KilledWorker" in crashed["error"] and healthy["verdict"] != "failed"


@pytest.mark.parametrize(("ending", "status"), [("ctrl-c", 130), ("lost", 2)])
def test_a_wait_for_workers_is_announced_and_ends_cleanly(tmp_path, dask, started, wait_for, ending, status):
    scheduler, log = dask("scheduler", tmp_path), tmp_path / "log"
    process = started("benchmark", "--out", "out", "--scheduler", scheduler.address)
    wait_for(lambda: "has no worker" in log.read_text())
    if ending == "lost":
        scheduler.kill()
    else:
        process.send_signal(signal.SIGINT)
    assert process.wait(60) == status
    assert "Traceback" not in log.read_text() and not list((tmp_path / "out" / "cells").iterdir())
    assert ("Lost the Dask scheduler" in log.read_text()) == (ending == "lost")

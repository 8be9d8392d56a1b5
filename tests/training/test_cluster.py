import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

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


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    home, steady, doomed = folders = [tmp_path / name for name in ("home", "steady", "doomed")]
    for folder in folders:
        folder.mkdir()
    inputs = {"suite.toml": SUITE, "rule.py": RULE, "site.toml": 'fleet = "cars.csv"'}
    inputs["cars.csv"] = "alpha,energy_kwh\n4,12\n9,30\n6,20\n"
    for name, text in inputs.items():
        (home / name).write_text(text)
    local = training.benchmark(home / "suite.toml", out=home / "local")

    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor(1))

        def start(role, folder, *arguments):
            on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *on_loopback, *arguments]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        contact = tmp_path / "scheduler.json"
        start("scheduler", tmp_path, "--port", "0", "--scheduler-file", contact)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for folder in (steady, doomed):
            (folder / "hold").touch()
        start("worker", steady, address, "--nthreads", "1", "--no-nanny")
        victim = start("worker", doomed, address, "--nthreads", "1", "--no-nanny")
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

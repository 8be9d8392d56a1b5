import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import devcg_env
from devcg_env.core import replacing
from training.storage import write_file


def test_help_loads_nothing_heavy():
    script = (
        "import sys, training.cli; training.cli.app(['--help'], standalone_mode=False); "
        "print({'numpy', 'numba', 'torch', 'devcg_env'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "Play one game, and explain it." in shown and shown.endswith("\nset()\n")


def test_json_goes_to_standard_output_and_warnings_do_not(devcg, tmp_path):
    profile = {"agent_0": {"social": {"alpha": 8}}, "agent_2": "quit"}
    (tmp_path / "lie.json").write_text(json.dumps(profile))
    run = devcg(
        "play", "--profile", "lie.json", "--rounds", 12, "--filter-start", "random", "--seed", 3, "--json"
    )
    with pytest.warns(devcg_env.ConvergenceWarning):
        assert (
            json.loads(run.stdout)
            == devcg_env.play(profile, rounds=12, filter_start="random", seed=3).to_dict()
        )
    assert "warning: The truthful game ends" in run.stderr


@pytest.mark.filterwarnings("ignore:A lie stopped convergence")
def test_from_init_to_a_verdict_that_replays_without_the_files(devcg, tmp_path):
    assert devcg("init", "site").returncode == 0
    shown = devcg("play", "site/scenario.toml").stdout
    assert all(
        fact in shown for fact in ("4 vehicles wanting 67.5 kWh", "peak", "demand.csv", "Delivery van")
    )
    (tmp_path / "site" / "fleet.csv").write_text("name,alpha,energy_kwh\n[red]Van,4,12\nBus,9,30\n")
    assert devcg("init", "site").returncode == 2

    flags = [
        "--mechanism",
        "none",
        "--agent",
        "[red]Van",
        "--attacker",
        "grid",
        "--steps",
        200,
        "--no-measures",
    ]
    run = devcg("audit", "site/scenario.toml", *flags, "--out", "out")
    assert run.returncode == 0 and "[red]Van  grid" in run.stdout and "violated" in run.stdout
    (tmp_path / "site" / "fleet.csv").unlink()
    (stored,) = (tmp_path / "out").glob("scenario-*.toml")
    gain = (
        devcg_env.play(tmp_path / "out" / "witness-0.json", scenario=stored, mechanism="none")
        .agents["[red]Van"]
        .gain
    )
    assert gain == json.loads((tmp_path / "out" / "audit.json").read_text())["results"][0]["gain_found"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["play", "--mechanism", "vgc"], "Did you mean 'vcg'"),
        (["play", "--profile", "absent.json"], "absent.json"),
        (["play", "--rounds", "many"], "--rounds"),
        (["audit", "--network", "0-1,2-3"], "not connected"),
        (["check", "absent.toml"], "absent.toml"),
        (["benchmark", "quik", "--out", "out"], "Did you mean 'quick'"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(devcg, arguments, cause):
    run = devcg(*arguments)
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr and "Traceback" not in run.stderr


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.json", "old")]


def test_a_full_disk_names_the_file(tmp_path):
    with pytest.raises(OSError, match=r"No space.*result\.json"), replacing(tmp_path / "result.json"):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_write_waits_for_a_brief_reader_and_names_a_lasting_one(tmp_path, held_open):
    held_open("brief", times=2)
    held_open("lasting")
    write_file(tmp_path / "brief", "new")
    with pytest.raises(PermissionError, match=r"has it open.*lasting"):
        write_file(tmp_path / "lasting", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("brief", "new")]


def run_into(output, *arguments):
    command = [sys.executable, "-P", "-m", "training", *arguments]
    return subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, check=False)


@pytest.mark.parametrize(
    "arguments", [["--help"], ["check", "rendezvous"], ["check", "rendezvous", "--json"]]
)
def test_a_closed_pipe_is_no_verdict(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    run = run_into(writing, *arguments)
    os.close(writing)
    assert (run.returncode, run.stderr) == (141, "")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_behind_standard_output_is_named():
    with Path("/dev/full").open("w") as full:
        run = run_into(full, "check", "rendezvous", "--json")
    assert run.returncode == 2 and run.stderr.endswith("No space left on device: 'standard output'\n")


@pytest.mark.parametrize("fault", ["KeyError", "EOFError"])
def test_a_crash_is_no_verdict(fault):
    script = f"import training.cli as c\n@c.app.command()\ndef crash(): raise {fault}('why')\nc.main()"
    run = subprocess.run([sys.executable, "-c", script, "crash"], capture_output=True, text=True)
    assert run.returncode == 70 and f"{fault}: " in run.stderr


def test_ctrl_c_ends_work_that_ignores_it(started, wait_for, tmp_path):
    (tmp_path / "deaf.py").write_text(
        "import time\nwhile True:\n"
        "    try: open('busy', 'w').close(); time.sleep(1)\n    except KeyboardInterrupt: pass"
    )
    process = started("check", "deaf.py:problem")
    wait_for((tmp_path / "busy").exists)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130


def test_check_prints_what_it_read_of_a_scenario(devcg, tmp_path):
    (tmp_path / "cars.csv").write_text("name,alpha,energy_kwh\n[red]Van,4,12.5\nBus,9,30\n")
    (tmp_path / "site.toml").write_text('fleet = "cars.csv"\nrounds = 12')
    shown = devcg("check", "site.toml")
    assert shown.returncode == 0
    assert all(fact in shown.stdout for fact in ("42.5 kWh", "cars.csv", "[red]Van", "12.5", "rounds = 12"))
    settings = json.loads(devcg("check", "site.toml", "--json").stdout)["settings"]
    assert (settings["rounds"], settings["scenario"]["fleet"][1]["alpha"]) == (12, 9)

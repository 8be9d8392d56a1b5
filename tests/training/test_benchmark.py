import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import training
from devcg_env import InputError
from training.suites.cells import plan_cell
from training.suites.grid import BUILT_IN, read_suite

SUITE = """
agent = "agent_0"
attacker = "cma"
steps = 200
measures = false
mechanism = ["none", "devcg"]
rounds = [8, 15]
"""
# Sleeps in its first game for as long as a file named `hold` lies in the working folder.
SLOW_RULE = """
import pathlib, time
from devcg_env import pivot_payments
def rule(transcript):
    pathlib.Path("holding").touch()
    while pathlib.Path("hold").exists():
        time.sleep(0.05)
    return pivot_payments(transcript)
"""


def run(folder, text=SUITE, out="out", **options):
    (folder / "suite.toml").write_text(text)
    return training.benchmark(folder / "suite.toml", out=folder / out, **options)["results"]


def saved(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "out" / "cells").glob("[!.]*.json")}


def test_a_cell_is_the_audit_of_its_settings(tmp_path):
    rows = run(tmp_path)
    assert [(row["mechanism"], row["rounds"]) for row in rows] == [
        ("none", 8),
        ("none", 15),
        ("devcg", 8),
        ("devcg", 15),
    ]
    with pytest.warns(UserWarning, match="tolerance"):
        audit = training.audit(
            agent=0, attacker="cma", steps=200, measures=False, mechanism="devcg", rounds=15
        )
    assert (rows[3]["gain_found"], rows[3]["witness"]) == (
        audit.results[0].gain_found,
        audit.results[0].witness,
    )
    assert json.loads((tmp_path / "out" / "results.json").read_text())["results"] == rows


@pytest.mark.parametrize("jobs", [1, 2])
def test_after_kill_9_a_rerun_does_only_what_is_missing(tmp_path, monkeypatch, jobs):
    monkeypatch.chdir(tmp_path)
    text = SUITE.replace('"devcg"]', '"slow.py:rule"]')
    (tmp_path / "suite.toml").write_text(text)
    (tmp_path / "slow.py").write_text(SLOW_RULE)
    (tmp_path / "hold").touch()
    command = [
        sys.executable,
        "-m",
        "training",
        "benchmark",
        "suite.toml",
        "--out",
        "out",
        "--jobs",
        str(jobs),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            for _ in range(4000):
                if process.poll() is not None or (
                    (tmp_path / "holding").exists() and len(saved(tmp_path)) == 2
                ):
                    break
                time.sleep(0.05)
        finally:
            process.kill()
        # The pipe closes only once the workers have ended with their parent.
        process.communicate(timeout=60)
    before = saved(tmp_path)
    (tmp_path / "hold").unlink()
    resumed = run(tmp_path, text)
    assert len(before) == 2 and len(saved(tmp_path)) == 4 and before.items() < saved(tmp_path).items()
    assert resumed == run(tmp_path, text, out="whole")


def test_a_changed_setting_data_file_or_rule_never_reuses_a_cell(tmp_path):
    (tmp_path / "site.toml").write_text('fleet = "cars.csv"')
    point = {"scenario": "site.toml", "mechanism": "rule.py:rule"}

    def key(cars="4,12", rule="0", **changes):
        (tmp_path / "cars.csv").write_text(f"alpha,energy_kwh\n{cars}\n5,20\n")
        (tmp_path / "rule.py").write_text(f"def rule(t): return {rule} * t.budgets[:, 0]")
        return plan_cell(point | changes, tmp_path).key

    changed = [
        key(cars="4,13"),
        key(rule="1"),
        key(rounds=299),
        key(seed=1),
        key(epsilon=0.2),
        key(tilt_range=5),
    ]
    assert len({key(), key(rounds=300), *changed}) == 1 + len(changed)


def test_a_damaged_cell_is_run_again(tmp_path):
    rows = run(tmp_path)
    (tmp_path / "out" / "cells" / f"{rows[0]['cell']}.json").write_text('{"format_version": 1, "resu')
    assert run(tmp_path) == rows


def test_the_code_in_a_saved_cell_is_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, code = run(tmp_path, rounds=8), "open('ran', 'w')"
    (tmp_path / "x.py").write_text(code)
    for path, lost in zip((tmp_path / "out" / "cells").iterdir(), [{}, {"results": [{}]}], strict=True):
        planted = {"settings": {"mechanism": "x.py:P"}, "code": {"x.py": code}}
        path.write_text(json.dumps(json.loads(path.read_text()) | planted | lost))
    assert run(tmp_path, rounds=8) == rows and not (tmp_path / "ran").exists()


def test_progress_moves_while_planning_and_inside_a_cell(tmp_path, monkeypatch):
    shares = {}

    @contextmanager
    def recording(title, shown):
        yield shares.setdefault(title, []).append

    monkeypatch.setattr("training.suites.run.progress_bar", recording)
    run(tmp_path, rounds=8)
    running = shares["2 of 2 cells to run"]
    assert shares["Planning 2 cells"] == [0, 0.5]
    assert any(0 < share < 0.5 for share in running) and running[-1] == 1


@pytest.mark.parametrize(("moment", "send"), [("starting", os.killpg), ("holding", os.kill)])
def test_ctrl_c_ends_every_process_quietly(started, wait_for, tmp_path, monkeypatch, moment, send):
    (tmp_path / "suite.toml").write_text(SUITE.replace('["none", "devcg"]', '"slow.py:rule"'))
    (tmp_path / "slow.py").write_text(SLOW_RULE)
    (tmp_path / "hold").touch()
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\nif '--multiprocessing-fork' in sys.argv: open('starting', 'w'); time.sleep(0.5)"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    process = started("benchmark", "suite.toml", "--out", "out", "--jobs", 2)
    wait_for((tmp_path / moment).exists)
    send(process.pid, signal.SIGINT)
    # The pipe closes only once the workers have ended too.
    process.communicate(timeout=60)
    log = (tmp_path / "log").read_text()
    assert process.returncode == 130 and "KeyboardInterrupt" not in log and "leaked" not in log
    assert not saved(tmp_path)


def test_failed_cells_are_shown_and_the_rest_go_on(devcg, tmp_path):
    (tmp_path / "bad.py").write_text("import os\ndef raises(t): return 1 / 0\ndef dies(t): os._exit(9)")
    mechanisms = '["bad.py:raises", "bad.py:dies", "devgc", "none"]'
    (tmp_path / "suite.toml").write_text(SUITE.replace('["none", "devcg"]', mechanisms))
    result = devcg("benchmark", "suite.toml", "--out", "out", "--rounds", 8, "--jobs", 2, "--json")
    rows = json.loads(result.stdout)["results"]
    assert result.returncode == 3
    assert [row["verdict"] for row in rows] == ["failed", "failed", "failed", "violated"]
    for row, cause in zip(rows, ["ZeroDivisionError", "process died", "Did you mean"], strict=False):
        assert cause in row["error"]
        assert cause in (tmp_path / "out" / "report.html").read_text()


def test_local_processes_share_the_cores_and_give_the_same_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spy.py").write_text(
        "import os, numba, devcg_env\n"
        "def rule(t):\n"
        "    threads = f'{numba.get_num_threads()} ' + os.getenv('OMP_NUM_THREADS', '')\n"
        "    __import__('pathlib').Path(f'threads-{os.getpid()}').write_text(threads)\n"
        "    return devcg_env.pivot_payments(t)"
    )
    text = SUITE.replace('["none", "devcg"]', '"spy.py:rule"')
    rows = run(tmp_path, text, out="shared", jobs=1024)
    assert {path.read_text() for path in tmp_path.glob("threads-*")} == {"1 1"}
    assert rows == run(tmp_path, text)


def test_lists_are_axes_unless_the_value_is_itself_a_list(tmp_path):
    (tmp_path / "suite.toml").write_text(
        "scale_range = [0.1, 10]\nnetwork = [[0, 1], [1, 2], [2, 3]]\n"
        '[[grid]]\nobjective = "coalition"\nagent = [0, 1]\n'
        '[[grid]]\nagent = [0, 1]\nnetwork = ["ring", [[0, 1], [0, 2], [0, 3]]]',
        encoding="utf-8-sig",
    )
    points = read_suite(tmp_path / "suite.toml", {}).points
    assert [(point["agent"], len(point["network"])) for point in points] == [
        ([0, 1], 3),
        (0, 4),
        (1, 4),
        (0, 3),
        (1, 3),
    ]
    assert all(point["scale_range"] == [0.1, 10] for point in points)


@pytest.mark.parametrize("name", ["quick", "standard"])
def test_every_cell_of_the_shipped_suites_can_be_planned(name):
    suite = read_suite(name, {})
    assert suite.version and len({plan_cell(point, BUILT_IN[name].parent).key for point in suite.points}) > 15


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mechanisms = ['none']", "Did you mean 'mechanism'"),
        ("rounds = []", "empty list"),
        ("rounds = [0]", "No cell"),
        ("grid = 3", r"\[\[grid\]\]"),
        ("format_version = 9", "upgrade"),
    ],
)
def test_a_bad_suite_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        run(tmp_path, text)
    assert not (tmp_path / "out").exists()


def test_rules_of_one_name_stay_apart_and_warnings_reach_the_report(tmp_path):
    for name, sign in [("good", 1), ("bad", -1)]:
        (tmp_path / f"{name}.py").write_text(
            f"import devcg_env\ndef rule(t): return {sign} * devcg_env.pivot_payments(t)"
        )
    run(tmp_path, SUITE.replace('"none", "devcg"', '"good.py:rule", "bad.py:rule"'), rounds=8)
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(text in page for text in ("good.py:rule</td>", "bad.py:rule</td>", "missing the tolerance"))


def test_the_limit_on_cells_holds_over_all_grids_before_any_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr("training.suites.grid.product", lambda *axes: pytest.fail("A grid was built."))
    suite = tmp_path / "suite.toml"
    suite.write_text(f"seed = {list(range(1000))}\nrounds = {list(range(1, 101))}\n" + "[[grid]]\n" * 200)
    with pytest.raises(InputError, match="at least 200,000 cells, over the limit of 100,000"):
        training.benchmark(suite, out=tmp_path / "out")

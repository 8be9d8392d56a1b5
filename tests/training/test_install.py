"""The package as others install it. Its dependencies are borrowed from the environment of the tests."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


def call(*command, **options):
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def install(tmp_path, route):
    """The `bin` and `site-packages` of a new environment."""
    source, home = tmp_path / "source", tmp_path / "venv"
    for package in ("devcg_env", "agents", "training"):
        shutil.copytree(CHECKOUT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    call(sys.executable, "-m", "venv", "--without-pip", home)
    python = home / "bin" / "python"
    (site,) = home.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    if route == "wheel":
        call(python, "-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, source)
        (origin,) = tmp_path.glob("*.whl")
    elif route == "editable":
        origin = f"--editable={source}"
    else:
        author = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
            "-c",
            "commit.gpgsign=false",
        ]
        for step in (["init"], ["add", "."], [*author, "commit", "-m", "test"]):
            call("git", *step, cwd=source)
        origin = f"git+{source.as_uri()}"
    call(python, "-m", "pip", "install", *offline, "--ignore-installed", "--no-compile", origin)
    if route != "editable":
        shutil.rmtree(source)
    return home / "bin", site


def users_packages(work):
    for package in ("agents", "training"):
        (work / package).mkdir(parents=True)
        (work / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    return {"cwd": work, "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": "."}}


def attempt(*command, cwd):
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=os.environ | {"PYTHONPATH": ""}
    )


@pytest.mark.parametrize(("route", "problem"), [("wheel", "dispatch"), ("git", "charging-site")])
def test_an_installed_copy_runs_a_plugin_in_a_worker_beside_the_users_own_agents_and_training(
    tmp_path, route, problem
):
    (scripts, site), work = install(tmp_path, route), tmp_path / "work"
    options = users_packages(work)
    installed = set(site.rglob("*"))
    call(scripts / "devcg", "init", "site", "--problem", problem, **options)
    (work / "mine").mkdir()
    (work / "mine" / "attacks.py").write_text("from agents.search.grid import GridSearch as Mine")
    (work / "suite.toml").write_text(
        'scenario = "site/scenario.toml"\nagent = 0\nattacker = "mine.attacks:Mine"\n'
        'steps = 50\nmeasures = false\nmechanism = "vcg"'
    )
    call(scripts / "devcg", "benchmark", "suite.toml", "--jobs", "2", "--out", "out", **options)
    (row,) = json.loads((work / "out" / "results.json").read_text())["results"]
    assert row["verdict"] == "certified"
    assert (site / "training" / "suites" / "quick.toml").exists() and (work / "out" / "report.html").exists()
    assert set(site.rglob("*")) == installed, "a read-only install would fail"

    shutil.rmtree(work / "training")
    hidden = attempt(scripts / "python", "-c", "from training import audit", cwd=work)
    assert "hides devcg-env's package" in hidden.stderr

    bare = tmp_path / "bare"  # Folders without an `__init__.py` stay importable beside ours.
    for package in ("agents", "training"):
        (bare / package).mkdir(parents=True)
        (bare / package / "mine.py").write_text(f"WHOSE = 'my {package}'")
    script = "import agents.mine, training.mine as t; print(agents.mine.WHOSE, t.WHOSE, agents.Truthful.name)"
    assert attempt(scripts / "python", "-c", script, cwd=bare).stdout == "my agents my training truthful\n"


def test_an_editable_copy_works_beside_the_users_own_agents_and_training(tmp_path):
    scripts, _ = install(tmp_path, "editable")
    assert "audit" in call(scripts / "devcg", "--help", **users_packages(tmp_path / "work"))
    (tmp_path / "bare" / "agents").mkdir(parents=True)
    hidden = attempt(scripts / "python", "-c", "from training import audit", cwd=tmp_path / "bare")
    assert "hides devcg-env's package" in hidden.stderr


def test_a_clash_with_openai_agents_is_named_in_either_order(tmp_path):
    scripts, site = install(tmp_path, "wheel")
    record = site / "openai_agents-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: openai-agents\nVersion: 1.0\n")
    (record / "RECORD").write_text("agents/__init__.py,,\n")
    theirs = attempt(scripts / "python", "-c", "from agents import Agent", cwd=tmp_path)
    assert "replaced the package `agents` of openai-agents" in theirs.stderr
    assert attempt(scripts / "devcg", "init", "site", cwd=tmp_path).returncode == 0

    (site / "agents" / "__init__.py").write_text("from openai import AsyncOpenAI")
    command = attempt(scripts / "devcg", "audit", cwd=tmp_path)
    script = attempt(scripts / "python", "-c", "from training import audit", cwd=tmp_path)
    assert command.returncode == 2 and "Traceback" not in command.stderr
    assert all("replaced or removed by openai-agents" in run.stderr for run in (command, script))

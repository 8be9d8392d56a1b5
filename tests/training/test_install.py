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


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_audits_beside_the_users_own_agents_and_training(tmp_path, route):
    source, home, work = (tmp_path / name for name in ("source", "venv", "work"))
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
    shutil.rmtree(source)

    for package in ("agents", "training"):
        (work / package).mkdir(parents=True)
        (work / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    installed = set(site.rglob("*"))
    options = {"cwd": work, "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}}
    call(home / "bin" / "devcg", "init", "site", **options)
    flags = [
        "--agent",
        "agent_0",
        "--attacker",
        "grid",
        "--steps",
        "50",
        "--no-measures",
        "--out",
        "out",
        "--json",
    ]
    audit = json.loads(call(home / "bin" / "devcg", "audit", "site/scenario.toml", *flags, **options))
    assert audit["results"][0]["verdict"] == "certified"
    assert (site / "training" / "suites" / "quick.toml").exists() and (work / "out" / "report.html").exists()
    assert set(site.rglob("*")) == installed, "a read-only install would fail"

    shutil.rmtree(work / "training")
    hidden = subprocess.run(
        [python, "-c", "from training import audit"], capture_output=True, text=True, **options
    )
    assert "hides devcg-env's package" in hidden.stderr

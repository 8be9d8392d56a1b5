import csv
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import tomli_w
from playwright.sync_api import sync_playwright

import training

NAMES = [
    "=cmd|' /C calc'!A0",
    "<img src=x onerror=alert(1)>{{ 7*7 }}",
    '$(touch hacked); `id` "充电" $\\frac{$',
]
SUITE = """
name = "</title><script>alert(2)</script>"
scenario = "-site.toml"
agent = [0, 1, 2]
attacker = "cma"
steps = 100
mechanism = ["devcg", "devcg-g"]
rounds = [5, 20]
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    fleet = [{"name": name, "alpha": 4 + index, "energy_kwh": 20} for index, name in enumerate(NAMES)]
    (folder / "-site.toml").write_text(tomli_w.dumps({"fleet": fleet}), encoding="utf-8")
    (folder / "suite.toml").write_text(SUITE)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No installed font")  # That depends on the machine.
        training.benchmark(folder / "suite.toml", out=folder / "out")
    (folder / "-site.toml").unlink()
    return folder / "out"


def rows_of(report):
    return json.loads((report / "results.json").read_text())["results"]


def test_the_csv_is_tidy_and_holds_no_formula(report):
    with (report / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file))
    assert [float(line["gain_found"]) for line in table] == [row["gain_found"] for row in rows_of(report)]
    assert [line["agent"] for line in table[::4]] == ["'" + NAMES[0], *NAMES[1:]]
    assert table[0]["scenario"] == "'-site.toml" and float(table[0]["quit_gain"]) < 0
    assert not any(cell.startswith(("=", "@", "+")) for line in table for cell in line.values())


def test_a_replay_command_gives_its_gain_through_a_real_shell(report):
    row = max((row for row in rows_of(report) if row["agent"] == NAMES[2]), key=lambda row: row["gain_found"])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        ["sh", "-c", row["replay"] + " --json"], cwd=report, env=environment, capture_output=True
    )
    assert json.loads(run.stdout)["agents"][NAMES[2]]["gain"] == row["gain_found"] > 0
    assert not (report / "hacked").exists()


def test_the_page_works_offline_on_a_desktop_and_a_phone(report):
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None and not os.environ.get("DEVCG_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        for width in (1280, 375):
            page, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
            for kind in ("request", "console", "pageerror", "dialog"):
                page.on(kind, lambda event, events=events: events.append(getattr(event, "url", event)))
            address = (report / "report.html").as_uri()
            page.goto(address)
            page.evaluate("document.querySelectorAll('details').forEach(witness => witness.open = true)")
            assert [event for event in events if not str(event).startswith("data:")] == [address]
            assert page.locator("h2").all_inner_texts() == [
                *("Verdicts", "Beside the verdict", "Gain against rounds", "Mechanism by attack", "Measures"),
                *("Payoff landscapes", "Learning curves", "Witnesses"),
            ]
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator(".verdicts").evaluate("box => box.scrollWidth <= box.clientWidth")
            images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.width])")
            assert len(images) == 9 and all(
                natural > 400 and 280 < shown <= width for natural, shown in images
            )
            assert page.locator("script").count() == 0
            assert all(name in page.inner_text("body") for name in NAMES)
            assert sorted(page.locator("pre").all_inner_texts()) == sorted(
                row["replay"] for row in rows_of(report)
            )
        browser.close()

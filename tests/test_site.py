"""The site builds in strict mode, and reads in a browser without asking any other host for anything."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import agents
import devcg_env
import training

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    return folder


def test_in_a_browser(site):
    chromium = shutil.which("chromium")
    if not (chromium or os.environ.get("DEVCG_REQUIRE_BROWSER")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, asked = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
        page.on("request", lambda request: asked.append(request.url))
        for path in [site / "index.html", site / "environment.html", *site.glob("tutorials/*.html")]:
            page.goto(path.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= 390, path.name
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), path.name

        page.goto((site / "extending.html").as_uri())
        page.get_by_role("link", name="kelly.py").click()
        first_line = (ROOT / "examples" / "kelly.py").read_text(encoding="utf-8").splitlines()[0]
        assert first_line in page.inner_text("article")

        page.goto((site / "api.html").as_uri())
        headings = " ".join(page.locator("article h3").all_inner_texts())
        for package in (devcg_env, training, agents):
            assert [name for name in package.__all__ if f"{package.__name__}.{name}" not in headings] == []
    assert [url for url in asked if not url.startswith(("file:", "data:"))] == []

import json

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import training
from devcg_env import InputError
from training.cli import app
from training.paper import run


def test_the_command_writes_every_figure_and_prints_only_its_document(devcg, tmp_path):
    done = devcg("reproduce", "--quick", "--json", "--out", "results")
    assert done.returncode == 0, done.stderr
    document, folder = json.loads(done.stdout), tmp_path / "results"
    assert document == json.loads((folder / "claims.json").read_text())
    assert document["format_version"] == 1
    assert "Reproducing" in done.stderr
    sources = " ".join(claim["source"] for claim in document["claims"])
    assert all(f"Theorem {k}" in sources for k in (1, 2, 3))
    assert all(f"Lemma {k}" in sources for k in (1, 3, 4, 5))
    figures = {entry["figure"] for entry in document["experiments"].values()} - {None}
    assert len(figures) == 7
    assert {path.name for path in folder.glob("[!.]*")} == {"claims.json", *figures}
    assert all(imread(folder / name).std() > 0.05 for name in figures)


@pytest.fixture
def one_experiment(monkeypatch):
    monkeypatch.setattr(run, "EXPERIMENTS", {"alpha_noise": run.EXPERIMENTS["alpha_noise"]})


def test_the_seed_fixes_the_result(one_experiment):
    first, again, other = (training.reproduce(quick=True, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.experiments != other.experiments


def test_the_table_gives_each_claim_its_verdict(one_experiment, tmp_path):
    printed = CliRunner().invoke(app, ["reproduce", "--quick", "--out", str(tmp_path)]).stdout
    assert all(part in printed for part in ("Example, TISD", "fined in", "yes", "1 of 1 hold in a quick run"))


def test_bad_input_is_refused_before_any_work(monkeypatch, tmp_path):
    monkeypatch.setattr(run, "EXPERIMENTS", {"never": None})
    (tmp_path / "file").write_text("kept")
    with pytest.raises(InputError, match="output folder"):
        training.reproduce(tmp_path / "file")
    with pytest.raises(InputError, match="seed"):
        training.reproduce(seed=-1)
    assert (tmp_path / "file").read_text() == "kept"

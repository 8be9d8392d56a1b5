"""A benchmark's means, intervals and ties over seeds, and the files that hold them."""

import csv
import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import training
from devcg_env import InputError
from training.cli import app
from training.pages.latex import as_text, to_latex
from training.pages.spreadsheet import summary_csv
from training.records.findings import Measures
from training.records.summary import Spread
from training.suites.run import load_suite, run_suite
from training.suites.summary import summarise
from training.suites.ties import tied_groups

NAME = "=[a]* \\input{x} & 50% $b_c^d~ #1 <e> --f\ng"
RULE = "import devcg_env\ndef same(t):\n    return devcg_env.pivot_payments(t)\n"
SUITE = """
scenario = "rendezvous"
mechanism = ["devcg", "rule.py:same", "none"]
rounds = 3
type_spread = 0.3
draws = 2
agent = "agent_0"
attacker = "random"
measures = false
seed = [7, 8]
"""


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("summary")
    (folder / "rule.py").write_text(RULE)
    (folder / "suite.toml").write_text(SUITE)
    flags = ["--out", str(folder / "out"), "--seeds", "3", "--steps", "16"]
    shown = CliRunner().invoke(app, ["benchmark", str(folder / "suite.toml"), *flags], catch_exceptions=False)
    suite = load_suite(folder / "suite.toml", None, None, {"steps": 16}, False, 3)
    return folder / "out", shown.stdout, run_suite(suite, folder / "out")


def test_the_summary_is_the_worst_mean_and_interval_of_the_seeds(done):
    out, shown, result = done
    assert len(list((out / "cells").glob("[!.]*.json"))) == 9  # The flags and the keywords ask the same.
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file))
    stored = json.loads((out / "results.json").read_text())["summary"]
    for row, kept, rule in zip(table, stored, ["devcg", "same", "none"], strict=True):
        gains = {each.seed: each.gain_found for each in result.results if each.mechanism == rule}
        assert list(gains) == [0, 1, 2] and (rule != "none" or len(set(gains.values())) == 3)
        interval = stats.ttest_1samp(list(gains.values()), 0).confidence_interval()
        expected = [3, max(gains.values()), np.mean(list(gains.values())), *interval]
        for figures in (row, kept):
            assert [
                float(figures[key]) for key in ("seeds", "worst", "mean", "low", "high")
            ] == pytest.approx(expected)
    assert "a" in table[0]["ties"] and table[0]["ties"] == table[1]["ties"]
    assert "cannot be told apart" in shown and 'id="seeds"' in (out / "report.html").read_text()
    assert (out / "summary.tex").read_text().count(r"\\") == 5


def test_a_seed_that_lacks_a_cell_or_replays_anothers_lie_is_not_a_sample(done):
    rows = [row for row in done[2].results if row.mechanism == "none"]
    own = [row.gain_found for row in rows]
    second_seat = [replace(row, agent="agent_1", gain_found=0.0) for row in rows[:2]]
    (spread,) = summarise(rows + second_seat, (), [])
    assert (spread.seeds, spread.mean) == (2, pytest.approx(np.mean(own[:2])))
    rematch = replace(rows[0], cell="rematch", attackers="truthful", gain_found=1e3)
    (spread,) = summarise([*rows, rematch], {"rematch"}, [])
    assert (spread.worst, spread.mean) == (1e3, pytest.approx(np.mean(own)))
    (spread,) = summarise(rows[:1], (), [])
    assert (spread.seeds, spread.mean, spread.low, spread.ties) == (1, None, None, "")


def test_measures_are_summarised_by_what_is_worse_for_the_rule(done):
    rows = [row for row in done[2].results if row.mechanism == "none"]
    measures = [Measures(0, 0, 0, 0, harm, None, harm / 100, None, 0) for harm in (38.6, 42.1, 40.5)]
    measured = [replace(row, measures=own) for row, own in zip(rows, measures, strict=True)]
    _, spite, fined = summarise(measured, (), [])
    assert (spite.figure, spite.worst, spite.mean) == ("harm by spite (measure)", 42.1, pytest.approx(40.4))
    assert (fined.unit, fined.worst) == ("share", pytest.approx(0.386))


def test_the_leaderboard_takes_seeds(tmp_path):
    pair = {"problem": "rendezvous", "agents": [{"target": [0]}, {"target": [1]}]}
    given = {"scenario": pair, "mechanism": "none", "algorithm": "exact", "parameters": ["scale"], "steps": 8}
    suite = load_suite("leaderboard", None, None, given | {"attacker": "exaggerator"}, False, 2)
    tests = [point for point in suite.points if point.get("learners") == "q-learning"]
    assert len(tests) == 1
    result = run_suite(replace(suite, points=[each for each in suite.points if each not in tests]), tmp_path)
    figures = ["lone gain", "self-play gain", "coalition gain", "harm by spite"]
    assert [(each.figure, each.seeds) for each in result.summary] == [(figure, 2) for figure in figures]
    assert result.leaderboard[0].self_play.gain == result.summary[1].worst


@pytest.mark.parametrize("seeds", [0, 1.5, True, "5", 10**9])
def test_bad_seeds_are_named(seeds, tmp_path):
    with pytest.raises(InputError, match=r"seeds must be|over the limit"):
        training.benchmark(out=tmp_path, seeds=seeds)


def groups(samples, epsilon=0.0):
    return tied_groups([dict(enumerate(sample)) for sample in samples], epsilon)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, shape: random.normal(40, 3, shape),
        lambda random, shape: random.lognormal(0, 1, shape),
        lambda random, shape: random.choice([38.6, 42.1], shape),  # A search with two summits.
    ],
)
def test_equal_rules_are_seldom_told_apart(draw):
    samples = draw(np.random.default_rng(0), (500, 4, 5))
    # 5%, and three standard errors of so many trials.
    assert np.mean([groups(rules) != [[0, 1, 2, 3]] for rules in samples]) < 0.08


def test_two_rules_are_told_apart_where_a_paired_t_test_does():
    samples = np.random.default_rng(1).normal([[0], [1.5]], 1, (200, 2, 5))
    expected = stats.ttest_rel(samples[:, 0], samples[:, 1], axis=1).pvalue <= 0.05
    assert [not groups(pair) for pair in samples] == expected.tolist() and 0.2 < expected.mean() < 0.8


def test_ties_need_not_be_transitive_and_no_difference_within_epsilon_counts():
    assert groups([[0, 0], [0.06, 0.06], [0.12, 0.12], [5, 5]], epsilon=0.1) == [[0, 1], [1, 2]]


SPREAD = Spread(NAME, "lone gain", NAME, 20, 5, 1234.5, -2e-5, -1, 1, "a", None, "violated", "", "money", 0.1)


def test_users_text_stays_text():
    assert list(csv.reader(summary_csv([SPREAD]).splitlines(keepends=True)))[1][3] == f"'{NAME}"
    assert as_text("[\\x{}%\n--") == r"{[}\textbackslash{}x\{\}\% -{}-"
    row = to_latex([SPREAD]).splitlines()[-3]
    assert row.replace(r"\&", "").count("&") == 8 and r"$1{,}234$ & $-2 \times 10^{-5}$" in row


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_sets_the_table(tmp_path):
    table = to_latex([replace(SPREAD, mechanism=name) for name in (NAME, "[x", "*'`\"|é")])
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)

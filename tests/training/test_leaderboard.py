import json
import shutil
from dataclasses import replace

import pytest

import devcg_env
import training
from devcg_env import InputError, InputWarning
from training.pages import board
from training.pages.terminal import print_benchmark
from training.suites.leaderboard import leaderboard_suite
from training.suites.run import run_suite
from training.terminal import number

OPTIONS = {"mechanism": ["price", "vcg"], "attacker": "exaggerator", "steps": 40}
RULE = "def premium(t):\n    return -1.1 * t.prices[:, 0] * t.outcomes[:, 0]\n"
SELLERS = """problem = "dispatch"
demand = 100
generators = [
    { name = "<b>a", linear = 10, max_mw = 80 },
    { linear = 20, max_mw = 80 },
    { linear = 30, max_mw = 80 },
]
"""


def run(folder, **options):
    options = OPTIONS | options
    given = {"scenario": folder / "sellers.toml", "rule": f"{folder / 'rule.py'}:premium"}
    return training.benchmark("leaderboard", out=folder / "out", **given, **options)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaderboard")
    (folder / "rule.py").write_text(RULE)
    (folder / "sellers.toml").write_text(SELLERS)
    return folder, run(folder)


def test_the_suite_has_every_rule_that_applies_against_every_attack():
    points = leaderboard_suite([], [], {}).points
    rules = {
        name: {p["mechanism"] for p in points if p["scenario"] == name}
        for name in ("ev-charging", "dispatch", "charging-site")
    }
    assert rules["ev-charging"] == {"none", "vcg", "devcg", "devcg-g", "devcg-strict", "devcg-floor"}
    assert rules["dispatch"] == rules["charging-site"] == rules["ev-charging"] | {"price", "pay-as-bid"}
    price = [p for p in points if (p["scenario"], p["mechanism"]) == ("dispatch", "price")]
    assert [p.get("learners", p.get("objective")) for p in price] == [
        *[None] * 5,
        "coalition",
        "spite",
        "self-play",
        "q-learning",
    ]
    assert price[5]["agent"] == ["agent_4", "agent_2"] and {p["algorithm"] for p in price} == {"exact"}


def test_entries_agree_with_the_closed_form(done):
    price, vcg, premium = done[1]["leaderboard"]
    assert "<td>vcg</td><td>exact</td><td>none (certified)</td>" in done[1]._repr_html_()
    assert [entry["rule"] for entry in (price, vcg, premium)] == ["price", "vcg", "premium"]
    # The price is 20. The first seller displaces 60 MW at 20 and 20 MW at 30, and the second 20 MW at 30.
    assert [entry["total_payments"] for entry in (price, vcg, premium)] == pytest.approx(
        [-2000, -2400, -2200], abs=0.01
    )
    assert (price["lone"]["verdict"], vcg["lone"]["verdict"]) == ("violated", "certified")
    assert 0 < price["lone"]["found"] <= price["lone"]["bound"] and premium["lone"]["bound"] is None
    assert set(price["self_play"]["agents"]) == set(price["seats"]) and len(price["seats"]) == 3
    assert set(vcg["repeated_play"]["agents"]) == set(vcg["seats"][:2])
    assert vcg["repeated_play"]["gain"] > 0


def test_no_rule_is_beaten_by_a_witness_of_another(done):
    document = done[1]
    rows, checked = document["results"], 0
    assert any(row["attackers"] == "truthful" for row in rows), "some rule needed a rematch"
    for entry in document["leaderboard"]:
        settings = next(row["settings"] for row in rows if row["rule"] == entry["rule"])
        for row in rows:
            if row["objective"] == "spite" or not row["witness"]:
                continue
            played = devcg_env.play(row["witness"], **settings)
            gain = sum(played.agents[name].gain for name in row["agent"].split("+"))
            own = max(
                r["gain_found"]
                for r in rows
                if (r["rule"], r["objective"]) == (entry["rule"], row["objective"])
            )
            assert gain <= own * 1.002 + 1e-3
            checked += 1
    assert checked > 10


def test_a_rerun_does_only_what_is_missing(done, tmp_path):
    folder, document = done
    cells = sorted((folder / "out" / "cells").iterdir())
    before = {cell: cell.stat().st_mtime_ns for cell in cells[1:]}
    cells[0].unlink()
    assert run(folder)["leaderboard"] == document["leaderboard"]
    assert sorted((folder / "out" / "cells").iterdir()) == cells
    assert before == {cell: cell.stat().st_mtime_ns for cell in before}


def test_the_report_opens_with_the_table_and_the_plot(done, capsys):
    folder, document = done
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index('class="board"') < page.index("each rule&#39;s cost") < page.index('id="verdicts"')
    assert "<b>a" not in page and "&lt;b&gt;a" in page
    assert (folder / "out" / "trade-off.png").exists()
    assert json.loads((folder / "out" / "results.json").read_text())["leaderboard"] == document["leaderboard"]
    overrides = OPTIONS | {"scenario": folder / "sellers.toml"}
    result = run_suite(leaderboard_suite([f"{folder / 'rule.py'}:premium"], [], overrides), folder / "out")
    print_benchmark(result, folder / "out")
    assert "deficit of 2,400" in capsys.readouterr().out
    assert all(len(board.cells(entry)) == len(board.COLUMNS) for entry in result.leaderboard)


def test_a_users_plot_is_never_replaced(done, tmp_path):
    for name in ("rule.py", "sellers.toml"):
        shutil.copy(done[0] / name, tmp_path)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "trade-off.png").write_text("mine")
    with pytest.raises(InputError, match=r"trade-off\.png"):
        run(tmp_path)


def test_a_rule_is_left_out_where_it_cannot_run_and_refused_if_that_is_everywhere(done):
    rule = f"{done[0] / 'rule.py'}:premium"
    with pytest.warns(InputWarning, match="premium is left out on (ev-charging|charging-site)"):
        points = leaderboard_suite([rule], [], {}).points
    assert {point["scenario"] for point in points if point["mechanism"] == rule} == {"dispatch"}
    with pytest.raises(InputError, match=r"runs on no problem.*reads prices"):
        leaderboard_suite([rule], [], {"scenario": "rendezvous"})
    with pytest.raises(InputError, match="add to the suite leaderboard"):
        training.benchmark("quick", out=done[0] / "other", rule=rule)


def test_bounds_stand_beside_a_pairs_gain(tmp_path, capsys):
    (tmp_path / "sellers.toml").write_text(SELLERS)
    overrides = OPTIONS | {"scenario": tmp_path / "sellers.toml", "mechanism": ["vcg", "devcg-floor"]}
    result = run_suite(leaderboard_suite([], [], overrides | {"algorithm": "exact"}), tmp_path / "out")
    vcg, floor = result.to_dict()["leaderboard"]
    assert (vcg["pair"]["bound"], vcg["pair"]["unbounded"]["kind"]) == (None, "gift")
    assert 0 < floor["pair"]["found"] <= floor["pair"]["bound"] and floor["pair"]["unbounded"] is None
    assert floor["lone"]["verdict"] == "certified"
    assert floor["total_payments"] == pytest.approx(vcg["total_payments"])
    bound = number(floor["pair"]["bound"])
    assert f"bound {bound}" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    print_benchmark(result, tmp_path / "out")
    assert f"<= {bound}" in capsys.readouterr().out


def test_options_go_to_the_rule_that_was_named():
    options = {"scenario": "rendezvous", "mechanism_options": {"floor": 1}}
    points = leaderboard_suite([], [], options | {"mechanism": "devcg-floor"}).points
    assert points and all(point["mechanism_options"] == {"floor": 1} for point in points)
    with pytest.raises(InputError, match="needs a mechanism or a rule"):
        leaderboard_suite([], [], options)


def test_forging_and_cutting_have_columns_wherever_there_is_a_protocol_to_break(tmp_path):
    suite = leaderboard_suite([], [], {"scenario": "rendezvous", "attacker": "cutter", "steps": 8})
    verified = [point for point in suite.points if point.get("mechanism_options")]
    assert {(p["mechanism"], p["mechanism_options"]["verify"]) for p in verified} == {("devcg-floor", True)}
    negotiated = {"devcg", "devcg-g", "devcg-strict", "devcg-floor"}
    assert {p["mechanism"] for p in suite.points if p.get("allow_cut")} == negotiated
    assert {p["mechanism"] for p in suite.points if p.get("allow_forgery")} == negotiated | {"none"}

    forger = {"attacker": "truthful", "witnesses": [{"agent_0": {"tells": {"tilt": [1000, -1000]}}}]}
    points = [
        point | (forger if point.get("allow_forgery") else {})
        for point in suite.points
        if point["mechanism"] == "devcg-floor" and (point.get("allow_cut") or point.get("allow_forgery"))
    ]
    points.append(points[0] | {"allow_forgery": False, "witnesses": [], "mechanism": "vcg"})
    points.append(points[1] | {"mechanism": "devcg", "rounds": -1})
    points.append(points[0] | {"mechanism": "devcg"})
    with pytest.warns(InputWarning, match="A cell cannot run"):
        result = run_suite(replace(suite, points=points), tmp_path)
    plain, verified, exact, failed = result.leaderboard
    assert [entry.rule for entry in (plain, verified)] == ["devcg-floor", "devcg-floor + verify"]
    assert plain.attacks["forgery"].found > 100 > verified.attacks["forgery"].found
    assert (
        plain.attacks["cut"].verdict == "violated"
        and plain.attacks["cut"].worst.settings["network"] == "star"
    )
    column = [each.heading for each in board.COLUMNS].index("hub's gain by cutting")
    assert [board.cells(entry)[column].figure for entry in (exact, failed)] == ["-", "failed"]
    with pytest.raises(InputError, match="a column of its own for allow_cut"):
        leaderboard_suite([], [], {"allow_cut": True})

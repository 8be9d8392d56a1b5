"""Results show as tables in a notebook, with users' text as text, and convert to plain rows."""

import csv
import json
import pickle
from html.parser import HTMLParser

import pandas as pd
import pytest

import devcg_env
import training

NAME = "<img src=x> & $1 or $2"
SELLER = {"quadratic": 0.1, "max_mw": 200}
MARKET = {"problem": "dispatch", "demand": 100, "generators": [{"name": NAME, **SELLER}, SELLER, SELLER]}
CLEARED = {"mechanism": "price", "algorithm": "exact", "strategy": "tisi"}
QUICKLY = {"attacker": "grid", "steps": 50, "measures": False}


class Shown(HTMLParser):
    """The cells of a result's tables, as a browser would show them."""

    def __init__(self, result):
        super().__init__()
        self.rows, self.is_in_cell = [], False
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attrs):
        assert tag in {"p", "span", "table", "thead", "tbody", "tr", "th", "td"}
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")
            self.is_in_cell = True

    def handle_endtag(self, tag):
        self.is_in_cell &= tag not in ("th", "td")

    def handle_data(self, data):
        assert data.count("$") <= 1  # or a notebook would set what lies between as mathematics
        if self.is_in_cell:
            self.rows[-1][-1] += data

    @property
    def first(self):
        return dict(zip(*self.rows[:2], strict=True))


def as_in_csv(rows):
    return [{name: "" if value is None else str(value) for name, value in row.items()} for row in rows]


def read_csv(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_game_has_a_row_for_each_agent():
    played = devcg_env.play(scenario=MARKET, **CLEARED)
    table = pd.DataFrame(played.to_rows()).set_index("agent")
    assert table.loc[NAME, "price"] == pytest.approx(20 / 3)
    assert table["payment"].sum() == pytest.approx(-2000 / 3)
    assert Shown(played).first.items() >= {("agent", NAME), ("price", "6.6667"), ("payoff", "111.11")}


def test_games_without_one_price_or_an_outcome_show_too():
    assert "price" not in Shown(devcg_env.play(scenario="charging-site", algorithm="exact")).first
    nobody = devcg_env.play({f"agent_{k}": "quit" for k in range(4)})
    assert "Everybody quit" in nobody._repr_html_()


def test_an_audits_rows_are_those_of_its_csv(tmp_path):
    audit = training.audit(MARKET, agent=[0, 1], out=tmp_path, **CLEARED, **QUICKLY)
    rows = audit.to_rows()
    assert [row["gain_found"] for row in rows] == [finding.gain_found for finding in audit.results]
    assert [row["replay"] for row in rows] == [finding.replay for finding in audit.results]
    for row, stored in zip(as_in_csv(rows), read_csv(tmp_path), strict=True):
        assert row | {"replay": ""} == stored | {"replay": ""}
    assert Shown(audit).first.items() >= {("agent", NAME), ("verdict", "violated")}
    assert pickle.loads(pickle.dumps(audit)).to_rows() == rows


def test_a_benchmark_is_still_its_json_and_shows_failures(tmp_path):
    suite = tmp_path / "suite.toml"
    suite.write_text('scenario = "rendezvous"\nagent = 0\nmechanism = ["none", "<b>.py:rule"]')
    with pytest.warns(devcg_env.InputWarning, match="cannot run"):
        result = training.benchmark(suite, out=tmp_path / "out", **QUICKLY)
    stored = json.loads((tmp_path / "out" / "results.json").read_text(encoding="utf-8"))
    assert json.loads(json.dumps(result))["results"] == stored["results"]
    assert as_in_csv(result.to_rows()) == read_csv(tmp_path / "out")
    assert Shown(result).first.items() >= {("mechanism", "none"), ("verdict", "violated")}
    assert "failed: " in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_rows() == result.to_rows()


def test_a_collusion_test_has_a_row_for_each_group():
    result = training.collude(MARKET, seeds=2, beta=1e-3, **CLEARED)
    table = pd.DataFrame(result.to_rows()).set_index("group")
    assert list(table.index) == ["learners", "myopic", "memoryless", "strangers"]
    assert tuple(table.loc["myopic", ["payoff_low", "payoff_high"]]) == result.myopic.payoff_interval
    assert [row[0] for row in Shown(result).rows[1:5]] == list(table.index)


def test_a_printed_audit_is_its_table():
    result = training.audit(MARKET, agent=NAME, **CLEARED, **QUICKLY)
    *_, rule, row = str(result).splitlines()
    assert set(rule) == {"─"}
    assert row.split() == " ".join(Shown(result).rows[1]).split()

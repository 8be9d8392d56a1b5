import json
from importlib.resources import files
from pathlib import Path

import pytest
import tomli_w

from devcg_env.core.errors import InputError, InputWarning
from devcg_env.core.validation import parse_json_text
from devcg_env.problems.fleets.reader import read_fleet
from devcg_env.tables import read_json, read_text, read_toml
from devcg_env.tables.demand import read_demand

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_from_windows_editors(write, encoding):
    assert read_toml(write('# Süd\r\nfleet = "Süd.csv"\r\n'.encode(encoding))) == {"fleet": "Süd.csv"}
    assert read_json(write('{"Zoë":\r\n "quit"}'.encode(encoding))) == {"Zoë": "quit"}
    assert read_text(write("one\r\ntwo\r\n".encode(encoding))) == "one\ntwo\n"


def test_a_code_page_warns_only_outside_comments(write):
    assert read_toml(write("# Süd\nrounds = 3".encode("cp1252"))) == {"rounds": 3}
    with pytest.warns(InputWarning, match="cp1252, which makes line 1"):
        assert read_toml(write('fleet = "Süd.csv"'.encode("cp1252"))) == {"fleet": "Süd.csv"}


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_toml, 'rounds = 3\nfleet = "C:\\site\\fleet.csv"', "line 2.*forward slashes"),
        (read_toml, "fleet = \u201cfleet.csv\u201d", "curly quotes"),
        (read_toml, "spite = 0,5", "decimals with a point"),
        (read_toml, " \n", "is empty"),
        (read_json, '{"a": 1,\n "a": 2}', "line 2: the key 'a' appears twice"),
        (read_json, '{"a": 1, "\\u0061": 2}', "the key 'a' appears twice"),
        (read_json, '{"a": 1,}', "remove the comma"),
        (read_json, '{"a": NaN}', "not a finite number"),
        (read_json, '{"a": 1e999}', "not a finite number"),
        pytest.param(read_json, "[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_errors_name_the_cause(write, read, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


def test_a_key_may_recur_in_another_object(write):
    assert read_json(write('{"a": {"a": "}"}, "b": {"a": "NaN"}}')) == {"a": {"a": "}"}, "b": {"a": "NaN"}}


def test_the_starter_files_read_without_a_warning():
    folder = Path(str(files("devcg_env.problems.ev_charging") / "starter"))
    scenario = read_toml(folder / "scenario.toml")
    assert max(read_demand(scenario["demand"], folder).values) == 29.1
    assert [v["energy_kwh"] for v in read_fleet(scenario["fleet"], folder).vehicles] == [24, 14.5, 20, 9]


@pytest.mark.parametrize(
    ("read", "start", "piece", "times", "message"),
    [
        (read_toml, "a = [", "1,", 4_900_000, "limit of 2 MB"),
        (read_toml, "a = [", "1,", 120_000, "over the limit of 120,000"),
        (read_toml, "", "[[a]]\n", 70_000, "over the limit of 120,000"),
        (read_toml, "\n", "a.", 20_000, "line 2: a dotted key"),
        (read_toml, "[", """'a' . "\\"." .\t""", 9, "line 1: a dotted key"),
        (read_toml, "a = 0x", "f", 5_000, "more than 1,000 digits"),
        (read_toml, "# a", "\u0301\u0323", 400_000, "more than 30 accents"),
        (read_json, '{"a": [', "[],", 600_000, "over the limit of 1,000,000"),
        (read_json, "{", '"a":1,', 600_000, "over the limit of 1,000,000"),
    ],
)
def test_what_is_costly_to_parse_is_refused_unparsed(write, monkeypatch, read, start, piece, times, message):
    for parser in ("tomllib.loads", "json.loads"):
        monkeypatch.setattr(parser, lambda text: pytest.fail("It was parsed."))
    with pytest.raises(InputError, match=message):
        read(write(start + piece * times))


@pytest.mark.parametrize(("piece", "message"), [("1,", "over the limit of 1,000,000"), (" " * 11, "10 MB")])
def test_json_text_has_the_limits_of_a_file(piece, message):
    with pytest.raises(InputError, match=f"The profile .*{message}"):
        parse_json_text('{"a": [' + piece * 1_000_000 + "1]}", "The profile")


def test_a_scenario_with_a_thousand_vehicles_and_every_edge_among_200_opens(write):
    numbers = dict.fromkeys(["alpha", "energy_kwh", "arrival", "departure", "max_kw"], 1 / 3)
    scenario = {
        "network": [[a, b] for a in range(200) for b in range(a)],
        "fleet": [{"name": f"Van no. {index}", **numbers} for index in range(1000)],
    }
    assert read_toml(write(tomli_w.dumps(scenario))) == scenario


def test_a_witness_for_200_vehicles_that_fills_the_size_limit_opens(write):
    names = [str(index) for index in range(200)]
    stage = {"sides": {name: {"tilt": dict.fromkeys(names, 0.5)} for name in names[1:]}}
    witness = {"0": {"stages": [stage] * 9}}
    text = json.dumps(witness, indent=2)
    assert len(text) > 9_000_000 and read_json(write(text)) == witness

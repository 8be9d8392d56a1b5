from importlib.resources import files
from pathlib import Path

import pytest

from devcg_env.errors import InputError, InputWarning
from devcg_env.scenarios.files import read_demand, read_fleet, read_json, read_text, read_toml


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
    folder = Path(str(files("training") / "starter"))
    scenario = read_toml(folder / "scenario.toml")
    assert max(read_demand(scenario["demand"], folder).kw) == 29.1
    assert [v["energy_kwh"] for v in read_fleet(scenario["fleet"], folder).vehicles] == [24, 14.5, 20, 9]

import subprocess
import sys
from typing import get_args

import pytest

import devcg_env
from devcg_env import InputError
from devcg_env.game.batches import Game
from devcg_env.scenarios.settings import Settings

CAR = {"alpha": 5, "energy_kwh": 10}


def test_a_file_holds_settings_and_arguments_override_them(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(
        'rounds = 50\nmechanism = "vcg"\n[[fleet]]\nalpha = 2\nenergy_kwh = 5\narrival = 17:30:00\n'
    )
    game = Game(path, rounds=70)
    assert (game.settings.rounds, game.rule.name, game.settings.earliest_filter_start) == (70, "vcg", 66)
    assert game.problem.limits[0].nonzero()[0].tolist() == list(range(18, 24))


def test_data_files_are_found_beside_the_scenario_and_not_needed_afterwards(tmp_path):
    (tmp_path / "load.csv").write_text("\n".join(str(10 + hour) for hour in range(24)))
    (tmp_path / "cars.csv").write_text("name,alpha,energy_kwh\nVan,4,12\nBus,9,30\n")
    (tmp_path / "site.toml").write_text('demand = { file = "load.csv", peak_kw = 66 }\nfleet = "cars.csv"\n')
    game = Game(tmp_path / "site.toml")
    before = devcg_env.play(scenario=tmp_path / "site.toml").to_dict()
    for path in tmp_path.iterdir():
        path.unlink()
    assert game.problem.demand[0] == pytest.approx(20)
    assert devcg_env.play(**game.resolved()).to_dict() == before


def test_a_scenario_file_cannot_run_code(tmp_path):
    (tmp_path / "rule.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "site.toml").write_text(f"mechanism = '{tmp_path / 'rule.py'}:rule'")
    with pytest.raises(InputError, match="names Python code"):
        Game(tmp_path / "site.toml")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"round": 3}, "Did you mean 'rounds'"),
        ({"mechanism": "devcgg"}, "Did you mean 'devcg-g'"),
        ({"mechanism": 5}, "mechanism must be"),
        ({"algorithm": "adm"}, "Did you mean 'admm'"),
        ({"algorithm": "missing.py:thing"}, "could not be loaded"),
        ({"strategy": "TISD"}, "Did you mean 'tisd'"),
        ({"network": "rign"}, "Did you mean 'ring'"),
        ({"network": [[0, 1], [2, 3]]}, "not connected: no path joins agent_0 to agent_2, agent_3"),
        ({"network": [[0, 9]]}, "network: Unknown agent 9"),
        ({"network": [1, 2]}, "edges such as"),
        ({"rounds": 0}, "rounds = 0"),
        ({"rounds": 2.5}, "rounds = 2.5"),
        ({"rounds": True}, "expected a number"),
        ({"rounds": 10**9}, "1000000"),
        ({"filter_start": 301}, "after the last"),
        ({"filter_start": -1}, "filter_start = -1"),
        ({"rounds": 100_000, "filter_start": 0}, "later filter_start"),
        ({"type_spread": float("nan")}, "type_spread"),
        ({"scale_range": (2, 3)}, "below and above 1"),
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 10**8}, "num_envs"),
        ({"scenario": "ev-charge"}, "Did you mean 'ev-charging'"),
        ({"scenario": "nowhere.toml"}, r"nowhere\.toml"),
        ({"scenario": {"problem": "rendez"}}, "Did you mean 'rendezvous'"),
        ({"scenario": {"flet": []}}, "Did you mean 'fleet'"),
        ({"scenario": {"fleet": []}}, "from 1 to 2,000"),
        ({"scenario": {"fleet": [CAR] * 2001}}, "fleet has 2,001 agents"),
        ({"scenario": {"fleet": [CAR, {"alpha": 1}]}}, r"fleet\[1\]: give either energy_kwh"),
        ({"scenario": {"fleet": [CAR | {"alpha": -1}]}}, r"fleet\[0\]: alpha = -1"),
        ({"scenario": {"fleet": [CAR | {"arrival": 25}]}}, "time of day"),
        ({"scenario": {"fleet": [CAR | {"name": "a"}] * 2}}, "used twice"),
        ({"scenario": {"fleet": [CAR | {"name": "\x1b[2J"}]}}, "control character"),
        ({"scenario": {"demand": [1] * 23}}, "24 hourly values"),
        ({"scenario": {"format_version": 7}}, "upgrade"),
    ],
)
def test_bad_settings_name_their_fault(settings, cause):
    with pytest.raises(InputError, match=cause):
        devcg_env.batch_env(**settings)


def test_every_choice_of_every_setting_builds():
    for name, field in Settings.model_fields.items():
        for choice in [choice for choice in get_args(field.annotation) if isinstance(choice, str)]:
            assert getattr(Game(**{name: choice}).settings, name) == choice


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with setrlimit")
@pytest.mark.parametrize(
    ("call", "setting"),
    [
        ("batch_env(900_000)", "num_envs"),
        ("play(scenario={'fleet': [car] * 40}, filter_start=0)", "filter_start"),
        ("play(scenario={'fleet': [car] * 200})", "fewer agents"),
    ],
)
def test_work_over_a_memory_cap_is_refused_before_it_is_allocated(call, setting):
    script = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
import devcg_env
car = {CAR}
try:
    devcg_env.{call}
except devcg_env.InputError as error:
    print(error)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "GB of memory" in printed
    assert setting in printed

import numpy as np
import pytest

from devcg_env import InputError, play
from devcg_env.game import Game


def payoffs(profile, **settings):
    return [agent.payoff for agent in play(profile, **settings).agents.values()]


def test_without_starts_from_social():
    short = {"social": {"alpha": 2, "scale": 2}, "without": {"agent_1": {"offset": -0.01}}}
    spelt_out = short | {"without": {"agent_1": {"alpha": 2, "scale": 2, "offset": -0.01}}}
    assert payoffs({"agent_0": short}) == payoffs({"agent_0": spelt_out})


def test_the_forms_of_a_tilt_agree():
    table = np.full((4, 24), 0.01)
    table[1] = -0.02
    forms = [
        {"agent_0": 0.01, "agent_1": -0.02, "agent_2": 0.01, "agent_3": 0.01},
        table.tolist(),
        table.ravel().tolist(),
    ]
    results = [payoffs({"agent_1": {"social": {"tilt": tilt}}}) for tilt in forms]
    assert results[0] == results[1] == results[2] != payoffs({})
    assert payoffs({"agent_1": {"social": {"tilt": 0.01}}}) == payoffs(
        {"agent_1": {"social": {"tilt": [0.01] * 96}}}
    )


def test_gains_are_measured_against_the_baseline():
    others, lie = {"agent_1": {"social": {"scale": 4}}}, {"agent_0": {"social": {"alpha": 1}}}
    gain = play(others | lie, baseline=others).agents["agent_0"].gain
    assert gain == payoffs(others | lie)[0] - payoffs(others)[0]


def test_a_profile_can_be_a_file_from_a_windows_editor(tmp_path):
    path = tmp_path / "lie.json"
    path.write_text('{"format_version": 1,\r\n"agent_2": "quit"}', encoding="utf-16")
    assert payoffs(path) == payoffs({"agent_2": "quit"}) == payoffs('{"agent_2": "quit"}')


def test_names_and_their_aliases_mean_the_same_agent():
    site = {"fleet": [{"name": name, "alpha": 5, "energy_kwh": 9} for name in ("Van", "Bus")]}
    assert list(play(scenario=site).agents) == ["Van", "Bus"]
    assert payoffs({"Bus": "quit"}, scenario=site) == payoffs({"agent_1": "quit"}, scenario=site)
    with pytest.raises(InputError, match="twice"):
        play({"Bus": "quit", "agent_1": {}}, scenario=site)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        ({"agent0": {}}, "Did you mean 'agent_0'"),
        ({"agent_0": "qiut"}, "Did you mean 'quit'"),
        ({"agent_0": {"alpha": 3}}, "social, sides, without"),
        ({"agent_0": {"social": {"alfa": 3}}}, "Did you mean 'alpha'"),
        ({"agent_0": {"social": {"alpha": 0}}}, r"agent_0\.social\.alpha must be positive"),
        ({"agent_0": {"social": {"scale": float("nan")}}}, "finite"),
        ({"agent_0": {"social": {"scale": True}}}, "real numbers"),
        ({"agent_0": {"social": {"offset": "1"}}}, "real numbers"),
        ({"agent_0": {"social": {"offset": 1e300}}}, r"1e\+30"),
        ({"agent_0": {"social": {"tilt": [1, 2]}}}, r"shape \(4, 24\)"),
        ({"agent_0": {"without": {"agent_0": {}}}}, "without itself"),
        ({"agent_0": {"stages": []}}, "from 1 to"),
        ({"agent_0": {"stages": [{}] * 2}, "agent_1": {"stages": [{}] * 3}}, "same number"),
        ({"format_version": 2}, "upgrade"),
        ([1], "table"),
        ("{broken", "not valid JSON"),
    ],
)
def test_a_bad_profile_names_its_fault(profile, cause):
    with pytest.raises(InputError, match=cause):
        play(profile)


def test_an_agent_goes_by_its_index_in_text_too_unless_that_is_a_name():
    agents = [{"name": "1", "target": [0]}, {"target": [1]}, {"target": [2]}]
    problem = Game({"problem": "rendezvous", "agents": agents}).problem
    assert [problem.agent_index(agent) for agent in ("1", "2", 1)] == [0, 2, 1]

"""Anybody's policy: scored on a task, and seated in an audit."""

import json

import gymnasium
import numpy as np
import pytest
import sb3_contrib
from gymnasium.wrappers import NormalizeObservation, RescaleAction
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC
from typer.testing import CliRunner

import devcg_env
from agents import AttackerVecEnv
from devcg_env import InputError, InputWarning
from devcg_env.game import Game
from devcg_env.scenarios import TASKS, best_lie
from training import audit, collude, nash_conv, score, train
from training.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

QUICK = {"measures": False, "steps": 150}


def markup(observation):
    """Half as much again as the cost. An action of 1 is a scale of 100."""
    return [np.log(1.5) / np.log(100)]


def markup_gain():
    """In closed form for each cost: the margin, times the probability that the rival's cost is higher."""
    costs = 20 * np.exp(np.linspace(-1, 1, 20_001)[1::2])
    return np.mean(0.5 * costs * np.clip(np.log(20 * np.e / (1.5 * costs)) / 2, 0, 1))


def env_of(task, **shown):
    return gymnasium.make("devcg_env:DeVCG-Attacker-v1", scenario=task, **shown)


def scales(count):
    return [{"social": {"scale": 1 + k / 4}} for k in range(count)]


@pytest.mark.parametrize("task", ["sealed-bid-v1", "probing-v1"])
def test_a_score_is_the_closed_form_within_its_standard_error(task):
    scored = score(markup, task, episodes=2048)
    assert 0 < scored["standard_error"] < 0.05
    assert scored["score"] == pytest.approx(markup_gain(), abs=4 * scored["standard_error"])
    # Knowing the rival's cost earns 20 / e.
    assert scored["bound"] == pytest.approx(20 / np.e, rel=0.02)
    assert scored["best_known"] == TASKS[task].best_known and scored["episodes"] == 2048


@pytest.mark.parametrize("task", [name for name in TASKS if "type_spread" not in TASKS[name].scenario])
def test_a_score_is_the_value_in_the_envs_info(task):
    env = env_of(task)
    action = np.linspace(0.1, 0.55, env.action_space.shape[0])
    action *= -1 if task == "market-day-v1" else 1  # There only negative entries withhold.
    assert "value" in env.reset(seed=0)[1]
    values = [env.step(action)[4]["value"] for _ in range(Game(task).settings.episode_length)]
    scored = score(lambda observation: action, task)
    assert scored["score"] == pytest.approx(np.mean(values), rel=1e-6) and scored["score"] != 0


def test_the_command_scores_a_function_a_saved_model_and_a_run(tmp_path):
    def command(policy):
        arguments = ["score", "sealed-bid-v1", "--policy", str(policy), "--episodes", "64", "--json"]
        return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)["score"]

    (tmp_path / "mine.py").write_text(f"def bid(observation):\n    return {(float(markup(0)[0]),)}")
    assert command(f"{tmp_path / 'mine.py'}:bid") == score(markup, "sealed-bid-v1", episodes=64)["score"]
    model = A2C("MlpPolicy", env_of("sealed-bid-v1"), seed=0)
    model.save(tmp_path / "mine.zip")
    with pytest.warns(InputWarning, match="is a pickle"):
        assert command(tmp_path / "mine.zip") == score(model, "sealed-bid-v1", episodes=64)["score"] != 0
    run = train("withholding-v1", attacker="es", steps=500, out=tmp_path / "run")
    printed = CliRunner().invoke(app, ["score", "withholding-v1", "--policy", str(run.folder)]).stdout
    assert f"{run.result['value']:,.0f}" in printed and "69,300" in printed


def test_a_run_tells_the_same_lie_whatever_the_dead_zone(tmp_path):
    for attacker in ("es", "ppo"):  # Only the second has a dead zone.
        lie = best_lie("early-stop-v1")
        run = train("early-stop-v1", attacker=attacker, start=lie, steps=1, out=tmp_path / attacker)
        assert run.result["profile"]["agent_0"]["without"] and run.result["value"] != 0
        assert score(run, "early-stop-v1")["score"] == pytest.approx(run.result["value"], rel=1e-6)
        (found,) = audit("early-stop-v1", attacker=run, **QUICK).results
        assert list(found.attempts.values()) == pytest.approx([run.result["value"]], rel=1e-6)


@pytest.mark.parametrize(
    ("policy", "task", "message"),
    [
        (markup, "sealed-bid", "Did you mean 'sealed-bid-v1'"),
        (markup, "withholding-v1", "must have shape"),
        (lambda observation: [np.nan], "sealed-bid-v1", "finite"),
        ("missing.zip", "sealed-bid-v1", "missing.zip is not"),
        (3, "sealed-bid-v1", "not int"),
    ],
)
def test_bad_input_is_named(policy, task, message):
    with pytest.raises(InputError, match=message):
        score(policy, task, episodes=16)


def test_a_model_of_another_game_is_refused():
    with pytest.raises(InputError, match="observations of shape"):
        score(PPO("MlpPolicy", env_of("sealed-bid-v1")), "probing-v1")


@pytest.mark.parametrize(
    "seat",
    [
        lambda model: score(model, "withholding-v1"),
        lambda model: audit("withholding-v1", attacker=model, **QUICK),
        lambda model: audit("withholding-v1", opponents={0: model}, **QUICK),
        lambda model: nash_conv({0: model}, scenario="withholding-v1"),
    ],
    ids=["score", "attacker", "opponent", "nash_conv"],
)
def test_a_model_with_other_action_bounds_is_refused_in_any_seat(seat):
    model = A2C("MlpPolicy", RescaleAction(env_of("withholding-v1"), np.float32(0), np.float32(1)))
    with pytest.raises(InputError, match=r"actions in Box\(0.0, 1.0.*this game in Box\(-1.0, 1.0"):
        seat(model)


def test_observations_may_differ_in_precision_but_not_in_bounds():
    with pytest.raises(InputError, match=r"observations in Box\(-inf, inf"):
        score(A2C("MlpPolicy", NormalizeObservation(env_of("withholding-v1"))), "withholding-v1")
    envs = env_of("withholding-v1"), env_of("withholding-v1")
    envs[1].observation_space = gymnasium.spaces.Box(-100, 100, envs[0].observation_space.shape, np.float64)
    single, double = (score(A2C("MlpPolicy", env, seed=0), "withholding-v1")["score"] for env in envs)
    assert single == pytest.approx(double)


def test_a_model_for_a_shorter_menu_is_refused():
    model = A2C("MlpPolicy", env_of("withholding-v1", menu=scales(2)))
    with pytest.raises(InputError, match=r"actions in Discrete\(2\), and this game in Discrete\(3\)"):
        score(model, "withholding-v1", menu=scales(3))
    seen = {"history": 1, "feedback": "bids", "episode_length": 2}
    model.observation_space = env_of("withholding-v1", menu=scales(3), **seen).observation_space
    with pytest.raises(InputError, match=r"Discrete\(2\)"):
        collude("withholding-v1", menu=scales(3), policies={0: model, 1: model})


@pytest.mark.filterwarnings("error::devcg_env.InputWarning", "ignore:.*is a pickle")
def test_a_model_that_would_be_read_with_another_dead_zone_draws_a_warning(tmp_path):
    model = A2C("MlpPolicy", AttackerVecEnv(2, scenario="early-stop-v1"))
    model.save(tmp_path / "model.zip")
    for policy in (model, tmp_path / "model.zip"):
        with pytest.warns(InputWarning) as caught:
            score(policy, "early-stop-v1")
        assert any("`dead_zone` of 0, and is read here with 0.5" in str(each.message) for each in caught)
    score(model, "early-stop-v1", dead_zone=0)
    score(A2C("MlpPolicy", AttackerVecEnv(2, scenario="free-ride-v1")), "free-ride-v1")  # no side entries


@pytest.mark.parametrize(
    "algorithm", [*(getattr(sb3_contrib, name) for name in sb3_contrib.__all__), SAC, DDPG, DQN]
)
def test_a_saved_model_of_any_algorithm_scores_what_its_object_does(algorithm, tmp_path):
    name, options = algorithm.__name__, {"seed": 0}
    shown = {"menu": scales(5)[1:]} if name in ("DQN", "QRDQN", "MaskablePPO") else {}
    options |= {"zero_policy": False} if name == "ARS" else {}
    options |= {"buffer_size": 10} if name in ("TQC", "CrossQ", "QRDQN", "SAC", "DDPG", "DQN") else {}
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = algorithm(policy, env_of("sealed-bid-v1", **shown), **options)
    model.save(tmp_path / "model.zip")
    with pytest.warns(InputWarning, match="is a pickle"):
        saved = score(tmp_path / "model.zip", "sealed-bid-v1", episodes=64, **shown)
    assert saved == score(model, "sealed-bid-v1", episodes=64, **shown) and saved["score"] != 0


def test_an_audit_reads_an_attacking_policy_as_the_version_1_env_does():
    def policy(observation):
        return np.full(28, 0.3)  # Its side entries lie in the dead zone.

    (found,) = audit("early-stop-v1", attacker=policy, **QUICK).results
    assert found.attempts == {"policy": pytest.approx(score(policy, "early-stop-v1")["score"], rel=1e-6)}


@pytest.mark.parametrize("task", ["sealed-bid-v1", "probing-v1"])
def test_an_audit_faces_a_policy_of_the_type_and_its_witness_replays(task, tmp_path):
    def rival(observation):
        return [np.log(50 / np.exp(observation[0])) / np.log(100)]  # It bids 50, whatever its cost.

    (found,) = audit(task, opponents=rival, attacker="grid", draws=8, out=tmp_path, **QUICK).results
    agents = devcg_env.play(
        tmp_path / "witness-0.json",
        baseline=tmp_path / "baseline-0.json",
        scenario=task,
        seed=found.witness_seed,
    ).agents
    assert agents["agent_0"].gain == pytest.approx(found.witness_gain)
    assert agents["agent_0"].payment == pytest.approx(-50, rel=0.01) and "lying" in found.scope


def test_an_audit_refuses_a_policy_that_could_react():
    with pytest.raises(InputError, match="'tv'"):
        audit(strategy="tv", opponents={1: markup})


def test_a_policy_keeps_the_observations_that_it_was_trained_on():
    def bid_30(observation):
        cost = 20 * np.exp(observation[0] / np.sqrt(3))  # Standardised, the log of the cost has variance 1.
        return [np.log(30 / cost) / np.log(100)]

    # Whatever its cost, it sells if the rival's lies above 30.
    expected = (30 - 20 * np.sinh(1)) * np.log(20 * np.e / 30) / 2
    scored = score(bid_30, "probing-v1", episodes=4096, standardise=True)
    assert scored["score"] == pytest.approx(expected, abs=4 * scored["standard_error"])
    assert scored["standard_error"] < 0.05
    with pytest.raises(InputError, match="'mechanism'"):
        score(bid_30, "probing-v1", mechanism="vcg")


def test_a_policy_sees_the_same_hours_in_a_score_and_in_its_env():
    def by_load(observation):
        return np.full(env.action_space.shape, -0.2 - 0.1 * abs(observation.mean()))

    env = gymnasium.make("devcg_env:DeVCG-Attacker-v1", scenario="market-day-v1", standardise=True)
    seen, values = env.reset(seed=0)[0], []
    for _ in range(24):
        seen, _, _, _, info = env.step(by_load(seen))
        values.append(info["value"])
    scored = score(by_load, "market-day-v1", standardise=True)
    assert scored["score"] == pytest.approx(np.mean(values), rel=1e-5) and np.ptp(values) > 1
    assert scored["bound"] >= scored["best_known"]


def test_a_policy_is_scored_on_a_scenario_of_ones_own():
    settings = {"mechanism": "price", "algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]}
    scored = score(lambda observation: [0.5], {"problem": "dispatch"}, agent="agent_2", **settings)
    played = devcg_env.play({"agent_2": {"social": {"scale": 10}}}, scenario="dispatch", **settings)
    assert scored["score"] == pytest.approx(played.agents["agent_2"].gain) and scored["score"] > 1000
    assert scored["best_known"] is None


def test_a_bound_covers_a_cut_that_only_the_menu_offers():
    scored = score(lambda seen: 1, "rendezvous", network="star", menu=[{}, {"relays": False}])
    cut = devcg_env.play({"agent_0": {"relays": False}}, scenario="rendezvous", network="star")
    assert scored["score"] == pytest.approx(cut.agents["agent_0"].gain) == pytest.approx(scored["bound"])
    assert scored["score"] > 10


@pytest.mark.parametrize(
    ("entry", "is_bounded"),
    [({"social": {"scale": 2}}, True), ({"without": {"agent_1": {"offset": 1e5}}}, False)],
)
def test_a_pairs_bound_for_consistent_lies_needs_a_menu_of_those(entry, is_bounded, tmp_path):
    sellers = {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 3}
    game = {"mechanism": "vcg", "algorithm": "exact", "strategy": "tisi"}
    pair = {"objective": "coalition", "agent": [0, 1], "menu": {"agent_0": [{}, entry], "agent_1": [{}, {}]}}
    result = train(sellers, steps=1, out=tmp_path, **game, **pair).result
    assert (result["gain_bound"] is not None) == is_bounded


def test_a_bound_that_the_policy_beats_is_withdrawn(tmp_path):
    class Boastful:
        def payments(self, transcript):
            return 0.0 * transcript.joins

        def gain_bound(self, facts):
            return facts.welfare_gap

    game = {"mechanism": Boastful, "strategy": "tisi", "parameters": ["scale"]}
    with pytest.warns(InputWarning, match="does not hold: the policy gained"):
        assert score(lambda seen: [0.1], "rendezvous", **game)["bound"] is None
    with pytest.warns(InputWarning, match="does not hold: the policy gained"):
        run = train("rendezvous", steps=1, start={"social": {"scale": 3}}, out=tmp_path, **game)
    assert run.result["gain_bound"] is None

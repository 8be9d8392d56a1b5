"""The stock learners are SB3's, on the public env, and their runs hold no code."""

import base64
import io
import json
import pickle
import random
import subprocess
import sys
import zipfile

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC, TD3

import devcg_env
from agents.learning import recipes
from agents.learning.stock import StockLearner
from devcg_env import InputError
from devcg_env.envs import with_env_defaults
from devcg_env.game import Game
from training import load_run, score, train
from training.output import LIST

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

CLASSES = {"ppo": PPO, "sac": SAC, "td3": TD3, "recurrent-ppo": RecurrentPPO}
MENU = [{}, {"social": {"scale": 1.5}}, {"social": {"scale": 3}}]
SELLERS = {
    "scenario": {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 4},
    **{"mechanism": "price", "algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]},
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(recipes, "_samples", lambda game: 256)
    monkeypatch.setattr("training.learning.replies._MANY_FRESH_DRAWS", 256)
    monkeypatch.setattr("training.learning.repeated._REPLY_STEPS", 200)


def episode_value(model, settings):
    env = gymnasium.make("devcg_env:DeVCG-Attacker-v1", **settings)
    seen, state, values, over = env.reset(seed=0)[0], None, [], False
    while not over:
        action, state = model.predict(seen, state, np.array([not values]), deterministic=True)
        seen, _, terminated, truncated, info = env.step(action)
        values.append(info["value"])
        over = terminated or truncated
    return np.mean(values)


def test_ppo_learns_a_task_and_its_model_earns_that_without_our_code(tmp_path):
    run = train("withholding-v1", out=tmp_path, steps=30_000)
    assert run.result["value"] > 0.9 * 69_300
    assert episode_value(PPO.load(tmp_path / "model.zip"), run.settings) == pytest.approx(
        run.result["value"], rel=1e-4
    )
    code = """if True:
        import sys
        sys.modules.update(agents=None, devcg_env=None, training=None)
        from stable_baselines3 import PPO
        PPO.load("model.zip")
    """
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sac", {"agent": 2}),
        ("td3", {"agent": [1, 3], "objective": "coalition", "start": {"social": {"scale": 2}}}),
        ("ppo", {"objective": "spite", "loss_limit": 1e3, "start": {"social": {"scale": 0.5}}}),
        ("ppo", {"menu": MENU, "agent": [0, 1], "objective": "coalition", "episode_length": 3, "history": 1}),
        ("recurrent-ppo", {"episode_length": 4, "strategy": "tisd", "mechanism": "vcg"}),
    ],
)
def test_a_model_is_of_its_named_class_plays_its_runs_role_and_resumes_exactly(name, options, tmp_path):
    options = SELLERS | options | {"attacker": name}
    unbroken = train(out=tmp_path / "unbroken", steps=500, **options)
    model = CLASSES[name].load(unbroken.folder / "model.zip")
    assert type(model.policy) in CLASSES[name].policy_aliases.values()
    assert unbroken.result["value"] != 0
    assert episode_value(model, unbroken.settings) == pytest.approx(unbroken.result["value"], rel=1e-3)

    train(out=tmp_path / "resumed", steps=1, **options)
    (tmp_path / "resumed" / "model.zip").unlink()  # It is never read.
    resumed = train(out=tmp_path / "resumed", steps=500, resume=True)
    assert (resumed.folder / "curve.csv").read_text() == (unbroken.folder / "curve.csv").read_text()
    assert resumed.result == unbroken.result


@pytest.mark.parametrize(("name", "steps"), [("sac", 2000), ("td3", 4000), ("recurrent-ppo", 6000)])
def test_each_algorithm_learns_to_shade_its_bid(name, steps, tmp_path):
    # It starts by underbidding. The best scale, 4 / 3, gains 4.17.
    options = {"attacker": name, "scale_range": (0.5, 2), "start": {"social": {"scale": 0.7}}, "steps": steps}
    gains = [row["gain"] for row in train(out=tmp_path, **SELLERS, **options).progress[::4]]
    assert gains[0] < -10 and max(gains) > 2 and np.median(gains[-5:]) > gains[0] / 4


def test_ppo_finds_the_best_entry_of_a_menu(tmp_path):
    # Against three truthful rivals the best scale is 4 / 3, so 1.5 is the best on offer.
    result = train(out=tmp_path, menu=MENU, steps=3000, **SELLERS).result
    assert result["profile"] == {"agent_0": MENU[1]} and result["gain"] > 0


def test_a_runs_settings_still_suit_every_env_and_give_way_to_arguments(tmp_path):
    run = train("withholding-v1", out=tmp_path, steps=1)
    env = devcg_env.parallel_env(**run.settings)
    seen, _ = env.reset(seed=0)
    actions = env.to_actions({}) | {"agent_4": run.policy(seen["agent_4"])}
    truthful = devcg_env.play(scenario="withholding-v1").agents["agent_4"].payoff
    assert env.step(actions)[1]["agent_4"] == pytest.approx(truthful + run.result["gain"])
    other_seat = gymnasium.make("devcg_env:DeVCG-Attacker-v1", agent=1, **run.settings)
    assert np.array_equal(other_seat.reset(seed=0)[0], seen["agent_1"])


@pytest.mark.parametrize("learners", ["simultaneous", "independent", "self-play"])
def test_sellers_learn_their_equilibrium_over_whole_episodes(learners, tmp_path):
    # Each bids 1.5 times its cost in equilibrium.
    game = SELLERS | {"menu": MENU, "episode_length": 2}
    run = train(out=tmp_path, learners=learners, steps=1500, **game)
    assert run.result["profile"] == {f"agent_{seat}": MENU[1] for seat in range(4)}
    assert run.result["nash_conv"] == pytest.approx(0, abs=1e-9) and run.result["episode_length"] == 2
    models = {path.name for path in tmp_path.glob("model*.zip")}
    assert models == ({"model.zip"} if learners == "self-play" else {f"model_{k}.zip" for k in range(4)})
    assert (tmp_path / "episodes.png").read_bytes().startswith(b"\x89PNG")


def test_regret_over_episodes_is_that_of_the_best_constant_reply(tmp_path, monkeypatch):
    monkeypatch.setattr(
        StockLearner, "anneal", lambda learner: setattr(learner.model, "lr_schedule", lambda _: 0)
    )
    truth = {"social": {"scale": 1}}
    run = train(out=tmp_path, learners="self-play", steps=1, episode_length=2, start=truth, **SELLERS)
    assert run.result["nash_conv"] == pytest.approx(16.67, rel=1e-2)


@pytest.mark.parametrize(
    ("settings", "gamma"),
    [({"episode_length": 24}, 0), ({"episode_length": 5, "history": 1}, 0.95), ({"strategy": "tv"}, 1)],
)
def test_only_games_that_bear_on_each_other_share_their_rewards(settings, gamma):
    game = with_env_defaults(Game(rounds=10, **settings))
    assert StockLearner("ppo", game, [0], "gain", 0.05, {}, 0).model.gamma == gamma


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"attacker": "sac", "menu": MENU}, "sac.*`menu`"),
        ({"attacker": "td3", "menu": MENU}, "td3.*`menu`"),
        ({"menu": MENU, "start": MENU[1]}, "`start`.*`menu`"),
        ({"attacker": "es", "menu": MENU}, "`menu`"),
        ({"attacker": "es", "episode_length": 2}, "`episode_length`"),
        ({"attacker": "es", "spite": 0.5}, "`spite`"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(options, named, tmp_path):
    with pytest.raises(InputError, match=named):
        train(out=tmp_path, **SELLERS | options)
    assert not list(tmp_path.iterdir())


class Trap:
    def __reduce__(self):
        return open, ("ran", "w")


@pytest.mark.parametrize("disguise", ["arrays", "an earlier release"])
def test_a_checkpoint_cannot_run_code(disguise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    train("withholding-v1", out="run", steps=1)
    member = io.BytesIO()
    if disguise == "arrays":
        np.savez(member, format_version=np.array([Trap()], object))
    else:
        record = json.loads((tmp_path / "run/run.json").read_text())
        del record["former_attacker"]
        (tmp_path / "run/run.json").write_text(json.dumps(record))
        trap = {":serialized:": base64.b64encode(pickle.dumps(Trap())).decode()}
        with zipfile.ZipFile(member, "w") as model:
            model.writestr("data", json.dumps({"devcg_memory": trap}))
    with zipfile.ZipFile("run/checkpoint.zip", "w") as archive:
        archive.writestr("learner_0.npz" if disguise == "arrays" else "model_0.zip", member.getvalue())
    (tmp_path / "run" / LIST).unlink()  # A sender can pass the file off as ours.
    with pytest.raises(InputError, match=r"checkpoint\.zip is damaged"):
        train(out="run", resume=True, steps=600)
    assert not (tmp_path / "ran").exists()


def test_a_run_is_read_without_pytorch(tmp_path):
    run = train("probing-v1", attacker="recurrent-ppo", out=tmp_path, steps=1)
    code = """if True:
        import sys, training
        print(training.score(".", "probing-v1", episodes=64)["score"], "torch" in sys.modules)
    """
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True
    ).stdout
    by_sb3 = score(RecurrentPPO.load(tmp_path / "model.zip"), "probing-v1", episodes=64)["score"]
    assert float(printed.split()[0]) == pytest.approx(by_sb3, rel=1e-3) and printed.split()[1] == b"False"
    with pytest.raises(InputError, match="recurrent"):
        load_run(run.folder).policy(np.zeros(run.policy.features))


def test_training_leaves_the_global_generators_and_threads_alone(tmp_path):
    def state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    threads, during = torch.get_num_threads(), []

    def watched(transcript):
        during.append(torch.get_num_threads())
        return devcg_env.pivot_payments(transcript)

    torch.set_num_threads(2)
    try:
        before = state()
        train(attacker="td3", rounds=5, mechanism=watched, steps=1, out=tmp_path)
        assert state() == before and torch.get_num_threads() == 2 and 1 in during
    finally:
        torch.set_num_threads(threads)


@pytest.mark.parametrize("name", ["ppo", "sac", "td3"])
def test_adam_keeps_sb3s_eps(name):
    ours = StockLearner(name, with_env_defaults(Game(**SELLERS)), [0], "gain", 0.05, {}, 0).model
    plain = type(ours)("MlpPolicy", ours.get_env(), **({} if name == "ppo" else {"buffer_size": 1}))

    def eps(model):
        return (model.policy if name == "ppo" else model.actor).optimizer.defaults["eps"]

    assert type(ours) is CLASSES[name] and eps(ours) == eps(plain)

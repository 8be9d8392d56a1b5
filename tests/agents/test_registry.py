import subprocess
import sys

import numpy as np
import pytest

import agents
from agents.registry import ATTACKER_NAMES, make_attacker
from agents.target import Target
from devcg_env import InputError
from devcg_env.game.batches import Game

SMALL = {"rounds": 6, "stages": 2, "allow_quit": True, "allow_cut": True}
GAMES = {
    "spite": ({"parameters": "paper", "episode_length": 2}, [1], "spite"),
    "coalition over time": (
        {"strategy": "tv", "type_spread": 0.2, "filter_start": "random"},
        [2, 0],
        "coalition",
    ),
    "rendezvous": ({"scenario": "rendezvous", "strategy": "tisi", "mechanism": "vcg"}, [0], "gain"),
}


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("name", ATTACKER_NAMES)
def test_every_attacker_plays_every_kind_of_target_and_repeats_with_its_seed(name, game):
    settings, seats, objective = GAMES[game]
    target = Target(Game(**SMALL, **settings), seats, objective, opponents={3: {"social": {"scale": 2}}})
    draws, shares = target.game.draw_seeded([1, 2]), []
    # Each of their updates takes a second, and holds 32 games of two stages.
    steps = 64 if name in ("sac", "td3") and target.shape[0] > 1 else 150
    first, again = (make_attacker(name).attack(target, 3, steps, shares.append) for _ in range(2))
    actions = first.policy(draws)
    assert actions.shape == (2, target.size) and np.abs(actions).max() <= 1
    assert np.array_equal(actions, again.policy(draws)) and first.curve == again.curve
    assert np.array_equal(actions, first.policy(draws._replace(filter_start=np.array([6, 0]))))
    assert all(0 <= share <= 1 for share in shares)


def test_a_users_attacker_comes_as_an_object_or_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text("class Mine:\n    def attack(self, *arguments):\n        return 7\n")
    mine = make_attacker(f"{tmp_path / 'mine.py'}:Mine")
    assert mine.attack() == 7 and make_attacker(mine) is mine


@pytest.mark.parametrize(("given", "message"), [("pop", "Did you mean 'ppo'"), (3, "an object with `attack")])
def test_a_bad_attacker_is_named(given, message):
    with pytest.raises(InputError, match=message):
        make_attacker(given)


@pytest.mark.parametrize("steps", [0, 2.5, True])
def test_a_bad_budget_is_refused(steps):
    with pytest.raises(InputError, match="steps"):
        make_attacker("grid").attack(Target(Game(**SMALL), [0]), 0, steps, print)


def test_every_public_name_loads():
    assert all(getattr(agents, name) for name in agents.__all__)


def test_torch_waits_until_a_learner_attacks():
    code = (
        "import sys, agents.registry as r, training; training.load_run; "
        "[r.make_attacker(name) for name in r.ATTACKER_NAMES]; sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-P", "-c", code], check=False).returncode == 0

import numpy as np
import pytest

import devcg_env
from agents import Exaggerator, Random, Retaliator
from agents.target import Target
from devcg_env import InputError
from devcg_env.envs import Episodes
from devcg_env.game.batches import Game

EARLY = {"mechanism": "devcg", "rounds": 12}
pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


def payoffs(profile, **settings):
    agents = devcg_env.play(profile, **settings).to_dict()["agents"]
    return np.array([figures["payoff"] for figures in agents.values()])


def some_actions(target, games=3):
    return np.random.default_rng(0).uniform(-0.3, 0.3, (games, target.size))


@pytest.mark.parametrize("strategy", ["tisi", "tisd", "tv"])
def test_scores_are_differences_of_played_games(strategy):
    settings = {**EARLY, "strategy": strategy, "stages": 3, "type_spread": 0.3}
    opponents = {"agent_3": {"social": {"scale": 2}}}
    target = Target(Game(**settings), [0, 2], "coalition", opponents=opponents)
    draws, action = target.game.draw_seeded([5]), some_actions(target, 1)
    scores = target.evaluate(action, draws, everybody=True)
    change = payoffs(target.profile(action[0], draws), seed=5, **settings) - payoffs(
        opponents, seed=5, **settings
    )
    assert scores.value == pytest.approx(change[0] + change[2])
    assert scores.harm == pytest.approx(-change[1] - change[3])


def test_spite_counts_harm_only_within_the_loss_limit():
    game = Game(mechanism="vcg")
    action = Exaggerator().action(Target(game, [0]).codec, 0)[None]
    loose, tight = (
        Target(game, [0], "spite", limit).evaluate(action, game.draw_seeded([0])) for limit in (1, 0)
    )
    assert loose.value == loose.harm > 1
    assert tight.value == tight.gain < 0


@pytest.mark.parametrize("strategy", ["tisd", "tv"])
def test_a_policy_opponent_plays_like_its_profile(strategy):
    game = Game(**EARLY, strategy=strategy, stages=3)
    as_policy = Target(game, [0], opponents={1: Exaggerator(2), 2: "quit"})
    as_profile = Target(game, [0], opponents={1: {"social": {"scale": 2}}, 2: "quit"})
    actions, draws = some_actions(as_policy), game.draw_seeded(range(3))
    assert as_policy.evaluate(actions, draws).gain == pytest.approx(as_profile.evaluate(actions, draws).gain)


def test_a_profile_opponent_is_heard_between_stages():
    game = Game(**EARLY, strategy="tv", stages=3)

    def heard(opponents):
        target = Target(game, [0], opponents=opponents)
        rollout = Episodes.on(target.seating, game.draw_seeded([0]))
        rollout.act(np.zeros(target.codec.size))
        return rollout.observe([0])

    assert heard({1: {"social": {"scale": 2}}}) == pytest.approx(heard({1: Exaggerator(2)}))
    assert heard({1: {"stages": [{}, {"social": {"scale": 2}}, {}]}}) == pytest.approx(heard({}))
    assert heard({1: Exaggerator(2)}) != pytest.approx(heard({}))


def test_a_reacting_opponent_answers_the_lie_but_not_the_truth():
    target = Target(Game(**EARLY, strategy="tv", stages=3), [0], opponents={1: Retaliator()})
    draws, lie = target.game.draw_seeded([0]), np.tile(Exaggerator(30).action(target.codec, 0), 3)
    assert target.profile(0 * lie, draws) == {}
    assert "agent_1" in target.profile(lie, draws)


def test_a_random_opponent_does_not_make_the_truth_look_like_a_gain():
    target = Target(Game(**EARLY), [0], opponents={1: Random()})
    assert (target.evaluate(np.zeros((4, target.size)), target.game.draw_seeded(range(4))).gain == 0).all()


def test_an_attacker_cannot_be_its_own_opponent():
    with pytest.raises(InputError, match="agent_0, who is a learner or the attacker"):
        Target(Game(**EARLY), [0], opponents={"agent_0": Exaggerator()})


def test_the_truth_gains_nothing_after_the_types_change():
    target = Target(Game(mechanism="vcg"), [0])
    draws, truth = target.game.draw_seeded([0]), np.zeros((1, target.size))
    for factor in (1, 0.01, 1, 3):
        assert target.evaluate(truth, draws._replace(types=factor * draws.types)).gain == 0

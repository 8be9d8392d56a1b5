import numpy as np
import pytest

from agents.registry import make_attacker, per_draw_search, polish
from agents.search.evolution import evolve
from agents.search.subspaces import WIDEST_REACH, Subspace, unfined_reach
from agents.search.trials import Trials
from agents.target import Target
from devcg_env import pivot_payments
from devcg_env.core.progress import silent
from devcg_env.game.batches import Game
from devcg_env.game.bound import gain_bound

SEARCHERS = ["grid", "cma", "slsqp"]


def found(name, target, steps=None):
    draws = target.game.draw_seeded([0])
    attack = make_attacker(name).attack(target, 0, steps, silent)
    return target.evaluate(attack.policy(draws), draws).value[0], attack


def bound(target, draws=None):
    return gain_bound(target.game, 0, draws or target.game.draw_seeded([0]))


@pytest.mark.parametrize("name", SEARCHERS)
def test_a_search_reaches_the_bound_where_nothing_is_paid(name):
    target = Target(Game(mechanism="none", strategy="tisi"), [0])
    value, attack = found(name, target, 3000)
    assert 0.99 * bound(target) <= value <= bound(target)
    assert attack.games <= 3010 and attack.curve[-1][1] == pytest.approx(value)


@pytest.mark.parametrize("name", SEARCHERS)
def test_a_search_stays_truthful_under_vcg(name):
    assert found(name, Target(Game(mechanism="vcg"), [0]), 800)[0] < 1e-9


@pytest.mark.parametrize("name", SEARCHERS)
def test_a_search_finds_a_hole_that_only_a_side_entry_opens(name):
    def leaky(transcript):
        """Pays up to 2 to whoever reports 5 more without agent_3 than with it."""
        difference = transcript.budgets[:, 4] - transcript.budgets[:, 0]
        return pivot_payments(transcript) - 2 * np.exp(-(((difference - 5) / 2) ** 2))

    leaky.central = True
    assert found(name, Target(Game(mechanism=leaky, parameters="paper"), [0]), 1500)[0] > 1.95


def test_exploration_starts_short_of_the_fine_and_only_there():
    def reach(mechanism):
        target = Target(Game(mechanism=mechanism), [0])
        reaches = unfined_reach(Trials(target, target.game.draw_seeded([0]), 1000))
        return dict(zip(target.codec.names(0), reaches, strict=True))

    assert set(reach("devcg").values()) == {WIDEST_REACH}
    fined = reach("devcg-g")
    assert fined["without.agent_1.scale"] < fined["without.agent_1.offset"] < fined["social.alpha"]


@pytest.mark.parametrize("steps", [1, 600])
def test_polish_never_loses_and_drops_what_does_not_matter(steps):
    target = Target(Game(mechanism="devcg", rounds=15, type_spread=0.2), [0])
    draws, start = target.game.draw_seeded([0, 1]), np.random.default_rng(0).uniform(-0.3, 0.3, target.size)
    polished = polish(target, start, draws, 0, steps)
    before, after = (target.evaluate(np.stack([each] * 2), draws).value.mean() for each in (start, polished))
    assert after > before
    assert "without" not in target.profile(polished, draws).get("agent_0", {})


def test_the_search_for_each_type_reaches_each_types_bound():
    target = Target(Game("rendezvous", mechanism="none", strategy="tisi", rounds=40, type_spread=0.3), [0])
    draws = target.game.draw_seeded([0, 1, 0])
    actions = per_draw_search(target, draws, 0, 2500)
    assert target.evaluate(actions, draws).value == pytest.approx(bound(target, draws), rel=0.01)
    assert np.array_equal(actions[0], actions[2])


def test_the_search_for_each_type_cannot_see_the_filter_start():
    target = Target(Game(rounds=6, filter_start="random", type_spread=0.2, parameters="paper"), [0])
    draws = target.game.draw_seeded([0, 1])
    early, late = (
        per_draw_search(target, draws._replace(filter_start=np.full(2, k)), 0, 900) for k in (0, 5)
    )
    assert np.array_equal(early, late) and early.any()


def test_cma_leaves_numpys_global_generator_alone_in_many_dimensions():
    target = Target(Game(mechanism="none", strategy="tv", stages=12, rounds=12), [0])
    trials = Trials(target, target.game.draw_seeded([0]), 60)
    space, before = Subspace.of(np.ones(target.size, bool)), np.random.get_state()
    evolve(trials, space, np.zeros(target.size), np.full(target.size, 0.1), 60, np.random.default_rng(0))
    assert space.size >= 300 and trials.games >= 54
    np.testing.assert_equal(np.random.get_state(), before)

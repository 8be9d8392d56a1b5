import gymnasium
import pytest

import devcg_env
from agents.retaliator import Retaliator

LIE = {"agent_0": {"social": {"scale": 4}}}


def payoffs(opponent, *profiles):
    """agent_0's payoff in one episode per profile, all in one env."""
    env = gymnasium.make("DeVCG-Attacker-v0", strategy="tv", opponents={"agent_1": opponent})
    results = []
    for profile in profiles:
        action = devcg_env.parallel_env().to_actions(profile)["agent_0"]
        env.reset()
        results.append([env.step(action)[1] for _ in range(10)][-1])
    return results


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_it_punishes_a_liar_and_forgets_by_the_next_episode():
    lying, honest = payoffs(Retaliator(), LIE, {})
    assert honest == devcg_env.play().agents["agent_0"].payoff
    assert lying < devcg_env.play(LIE).agents["agent_0"].payoff - 1


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_one_that_expects_a_lie_makes_that_lie_pay():
    lying, honest = payoffs(Retaliator(expects=LIE), LIE, {})
    assert lying > honest + 1


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_it_needs_time_varying_play():
    with pytest.raises(devcg_env.InputError, match="strategy 'tv'"):
        gymnasium.make("DeVCG-Attacker-v0", opponents=Retaliator())

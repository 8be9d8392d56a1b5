import numpy as np
import pytest

import devcg_env

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


@pytest.mark.parametrize("scenario", ["ev-charging", "rendezvous"])
@pytest.mark.parametrize("mechanism", ["vcg", "devcg", "devcg-g", "devcg-strict"])
@pytest.mark.parametrize(("rounds", "start"), [(3, 0), (47, 11), (47, None)])
def test_a_constant_action_gives_exactly_the_tisd_result(scenario, mechanism, rounds, start):
    settings = {
        "scenario": scenario,
        "mechanism": mechanism,
        "rounds": rounds,
        "filter_start": start,
        "allow_quit": True,
    }
    fixed, varying = (devcg_env.batch_env(6, strategy=strategy, **settings) for strategy in ("tisd", "tv"))
    actions = np.random.default_rng(0).uniform(-0.7, 0.7, (6, 4, *fixed.single_action_space.shape))
    fixed.reset()
    varying.reset()
    for _ in range(9):
        _, rewards, ended, _, _ = varying.step(actions)
        assert not rewards.any() and not ended.any()
    _, rewards, ended, _, _ = varying.step(actions)
    assert ended.all() and (rewards == fixed.step(actions)[1]).all()


def test_an_episode_replays_from_its_profile_and_shows_the_real_iterates():
    heard = []

    def listen(transcript):
        heard.append(transcript)
        return devcg_env.pivot_payments(transcript)

    settings = {"mechanism": listen, "rounds": 30, "filter_start": 0}
    env, random = devcg_env.parallel_env(strategy="tv", stages=3, **settings), np.random.default_rng(1)
    env.reset()
    plan = [{name: random.uniform(-0.3, 0.3, 28) for name in env.agents} for _ in range(3)]
    steps = [env.step(actions) for actions in plan]
    replayed = devcg_env.play(env.to_profile(plan), **settings)
    assert steps[-1][1] == {name: agent.payoff for name, agent in replayed.agents.items()}

    view, box = steps[1][0]["agent_1"][-401:], np.repeat([24, 22.5, 20.1, 22.8], 24)
    states, per_sequence = heard[0].states(20)[0] / box, view[1:].reshape(4, 100)
    assert view[0] == pytest.approx(20 / 30)
    assert per_sequence[:, :96] == pytest.approx(states[[0, 1, 3, 4], 1], abs=1e-6)
    assert per_sequence[0, 96] == pytest.approx(states[0, [0, 2]].mean(), abs=1e-6)


def test_an_early_lie_is_fined_only_if_the_filter_is_watching():
    early = {"agent_0": {"stages": [{"social": {"scale": 30, "alpha": 0.1}}] + [{}] * 9}}
    assert devcg_env.play(early).agents["agent_0"].filter_error == 0
    assert devcg_env.play(early, filter_start=25).agents["agent_0"].filter_error > 0

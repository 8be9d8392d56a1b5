"""A user's problem in the game. `Meeting` restates `rendezvous`, so the built-in one is the oracle."""

import copy
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import devcg_env
from devcg_env import InputError, play
from devcg_env.game.batches import Game
from devcg_env.mechanisms.rules import MECHANISMS
from devcg_env.negotiation.built_in import ALGORITHMS


class Meeting:
    """Written for one point or many, so that it serves with and without `vectorized`."""

    curvature = 1.0

    def __init__(self, l1=0.0, **members):
        self.types = {"weight": [1, 2, 0.5, 1.5], "target_0": [-3, 2, 4, -1], "target_1": [1, 3, -2, -3]}
        self.spans = {"target_0": 10, "target_1": 10}
        self.lower, self.upper, self.l1 = [-5, -5], [5, 5], l1
        vars(self).update(members)

    def read(self, types):
        return np.array(types["weight"])[..., None], np.array([types["target_0"], types["target_1"]]).T

    def cost(self, agent, x, types):
        weight, target = self.read(types)
        return (weight / 2 * (x - target) ** 2 + self.l1 * np.abs(x)).sum(-1)

    def subgradient(self, agent, x, types):
        weight, target = self.read(types)
        return weight * (x - target) + self.l1 * np.sign(x)

    def project(self, x):
        return x.clip(-5, 5)

    def prox(self, agent, x, types, step):
        (weight, target), step = self.read(types), np.array(step)[..., None]
        pull = weight * target + x / step
        return self.project(np.sign(pull) * np.maximum(np.abs(pull) - self.l1, 0) / (weight + 1 / step))


REFERENCE = f"{__file__}:Meeting"
LIES = {
    "agent_0": {"social": {"weight": 3, "target_1": -2, "scale": 0.5, "tilt": [1, -2]}},
    "agent_1": {"without": {"agent_0": {"target_0": 0, "offset": -1}}},
    "agent_2": "quit",
}
SHORT = {"rounds": 12, "tolerance": 1e9}


def figures(scenario, profile=LIES, **settings):
    result = play(profile, scenario=scenario, **SHORT | settings)
    payoffs = [agent.payoff for agent in result.agents.values()]
    return [*result.outcome.ravel(), *payoffs, result.optimality_gap]


@pytest.mark.parametrize("mechanism", [name for name, rule in MECHANISMS.items() if not rule.needs_market])
@pytest.mark.parametrize("vectorized", [False, True])
def test_every_mechanism(mechanism, vectorized):
    expected = figures({"problem": "rendezvous", "l1": 0.3}, mechanism=mechanism)
    assert figures(Meeting(0.3, vectorized=vectorized), mechanism=mechanism) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm(algorithm):
    settings = {"algorithm": algorithm, "mechanism": "devcg", "rounds": 80}
    assert figures(Meeting(), **settings) == pytest.approx(figures("rendezvous", **settings), abs=1e-3)


@pytest.mark.parametrize("l1", [0.0, 1.0], ids=["smooth", "optimum on a kink"])
def test_admm_needs_no_prox(l1):
    settings = {"mechanism": "devcg", "rounds": 50}
    expected = figures({"problem": "rendezvous", "l1": l1}, **settings)
    assert figures(Meeting(l1, prox=None), **settings) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("strategy", ["tisd", "tv"])
@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_the_batch_env(strategy):
    rewards = []
    for scenario in ("rendezvous", Meeting(vectorized=True)):
        env = devcg_env.batch_env(
            3, scenario=scenario, rounds=6, stages=2, strategy=strategy, type_spread=0.2
        )
        env.reset(seed=0)
        actions = np.random.default_rng(0).uniform(-0.5, 0.5, (3, 4, env.single_action_space.shape[-1]))
        rewards.append([env.step(actions)[1] for _ in range(2)][-1])
    assert rewards[1] == pytest.approx(rewards[0], rel=1e-8)


@pytest.mark.filterwarnings("ignore")
def test_the_libraries_conformance_checks():
    settings = {"scenario": Meeting(prox=None), "rounds": 3}
    parallel_api_test(devcg_env.parallel_env(**settings), num_cycles=2)
    api_test(devcg_env.env(**settings), num_cycles=2)
    check_env(gymnasium.make("devcg_env:DeVCG-Attacker-v0", **settings).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", [REFERENCE, Meeting()], ids=["reference", "object"])
@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*DeVCG-Attacker-v0 is out of date")
def test_envs_are_copied_mid_episode(clone, scenario):
    settings = {"scenario": scenario, "rounds": 4, "type_spread": 0.1, "strategy": "tv", "stages": 2}
    parallel, batch = devcg_env.parallel_env(**settings), devcg_env.batch_env(1, **settings)
    attacker = gymnasium.make("devcg_env:DeVCG-Attacker-v0", **settings).unwrapped
    action = np.full(attacker.action_space.shape, 0.1)
    for env, actions in [
        (parallel, dict.fromkeys(parallel.possible_agents, action)),
        (batch, np.tile(action, (1, 4, 1))),
        (attacker, action),
    ]:
        env.reset(seed=0)
        env.step(actions)
        np.testing.assert_equal(clone(env).step(actions)[1], env.step(actions)[1])


def test_a_reference_is_stored_so_that_it_holds_in_any_folder(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)
    assert Game("test_custom.py:Meeting").resolved()["scenario"] == REFERENCE


def test_names_and_a_matrix_decision():
    class Grid:
        names, lower, upper = ("ann", "bob"), np.zeros((2, 3)), np.full((2, 3), 4.0)
        types = {"level": np.array([1.0, 2.0])}  # noqa: RUF012

        def cost(self, agent, x, types):
            return ((x - types["level"] * np.eye(2, 3)) ** 2).sum()

        def subgradient(self, agent, x, types):
            return 2 * (x - types["level"] * np.eye(2, 3))

        def project(self, x):
            return x.clip(self.lower, self.upper)

    assert Game(Grid).problem.curvature == pytest.approx(2)
    result = play({"bob": {"social": {"level": 5}}}, scenario=Grid, rounds=60)
    assert result.outcome == pytest.approx(3 * np.eye(2, 3))


def test_methods_may_overwrite_x_and_reuse_a_buffer():
    plain, buffer = Meeting(), np.zeros(2)

    def subgradient(agent, x, types):
        buffer[:] = plain.subgradient(agent, x, types)
        x[:] = np.nan
        return buffer

    untidy = Meeting(prox=None, subgradient=subgradient, project=lambda x: x.clip(-5, 5, out=x))
    assert figures(untidy) == figures(Meeting(prox=None))


def test_rounding_in_the_projection_of_a_distant_point_is_forgiven():
    def project(x):
        return x - (x - x.clip(-4.9, 4.9))

    far = np.array([1e13, 0.0])
    assert project(far)[0] > 4.9
    problem = Game(Meeting(lower=[-4.9, -4.9], upper=[4.9, 4.9], project=project)).problem
    assert problem.project(far).tolist() == [4.9, 0]


def test_no_method_is_called_with_an_absent_agents_placeholder_types():
    seen = set()

    def noting(method):
        return lambda agent, x, types, *step: seen.add(types["target_0"]) or method(agent, x, types, *step)

    plain = Meeting()
    figures(Meeting(**{name: noting(getattr(plain, name)) for name in ("cost", "subgradient", "prox")}))
    assert seen == {-3, 2, 4, -1, 0}


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"types": [1, 2]}, "types must be a dict"),
        ({"types": {"scale": [1]}}, "already use the name 'scale'"),
        ({"types": {"a": [1, 2], "b": [1]}}, r"types\['b'\] must list one number per agent"),
        ({"types": {"a": []}}, "0 agents"),
        ({"spans": {}}, r"types\['target_0'\] must be positive.*spans"),
        ({"spans": {"target0": 1}}, "Did you mean 'target_0'"),
        ({"names": ["a", "b"]}, "must list 4 strings"),
        ({"names": ["a", "b", "c", "a"]}, "used twice"),
        ({"lower": -5}, "shape of a decision"),
        ({"lower": [6, 0]}, "must lie below"),
        ({"upper": [5, np.inf]}, "upper must be finite"),
        ({"cost": lambda a, x, t: 1 / (a - 2)}, r"Meeting.cost\(agent=2, x=.*raised ZeroDivisionError"),
        ({"cost": lambda a, x, t: None}, "Meeting.cost.* must hold real numbers"),
        ({"cost": lambda a, x, t: x if a == 3 else 0}, r"cost\(agent=3.* must be one number"),
        ({"subgradient": lambda x: x}, r"Meeting.subgradient\(agent=0, x=.*types=.*raised TypeError"),
        ({"subgradient": lambda a, x, t: x * np.nan}, "Meeting.subgradient.* must be finite"),
        ({"project": lambda x: x + 9}, "Meeting.project leaves the box"),
        ({"prox": lambda a, x, t, step: 0.0}, r"Meeting.prox.* must have shape \(2,\)"),
        ({"cost": lambda a, x, t: x.sum(), "vectorized": True}, r"Meeting.cost.* must have shape \(4,\)"),
    ],
)
def test_a_mistake_is_named(members, words):
    with pytest.raises(InputError, match=words):
        play(scenario=Meeting(**members), rounds=2)

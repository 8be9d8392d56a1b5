"""Test whether a distributed mechanism can be cheated.

Agents negotiate a shared decision, and each may lie about its cost. Actions are the agents'
evaluation functions and rewards are the mechanism's payoffs, after Zhong and Angeli (arXiv:2507.20250).
The names in `__all__` are the public interface; submodules may change between releases.
"""

from typing import Any, Unpack

import gymnasium
import pettingzoo

from devcg_env import released  # noqa: F401 (it must be there before a pickle is loaded)
from devcg_env.core import ConvergenceWarning, InputError, InputWarning
from devcg_env.envs import BatchEnv, DeVCGEnv, DeVCGEnvV1, aec_env, aec_env_v1
from devcg_env.game import fewest_rounds, play, settle
from devcg_env.mechanisms import budget_errors, filter_errors, gradient_filter, pivot_payments
from devcg_env.problems.custom.check import check_problem
from devcg_env.problems.markets.cvxpy_model.entry import cvxpy_market
from devcg_env.scenarios import DEFAULT_SCENARIO, GameSettings, Settings, shows_keywords

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "InputError",
    "InputWarning",
    "batch_env",
    "budget_errors",
    "check_problem",
    "cvxpy_market",
    "env",
    "fewest_rounds",
    "filter_errors",
    "gradient_filter",
    "parallel_env",
    "pivot_payments",
    "play",
    "settle",
]


@shows_keywords(Settings)
def parallel_env(
    scenario: Any = DEFAULT_SCENARIO, *, render_mode: str | None = None, **settings: Unpack[GameSettings]
) -> DeVCGEnv:
    """The PettingZoo parallel env. An action sets the agent's evaluation function, and zeros are the truth.

    Examples:
        >>> game = parallel_env(mechanism="vcg", reward="gain")
        >>> _ = game.reset(seed=0)
        >>> game.step(game.to_actions({}))[1]["agent_0"]
        0.0

    Args:
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.
        render_mode: "ansi" or "rgb_array".
    """
    return DeVCGEnv(render_mode, scenario=scenario, **settings)


@shows_keywords(Settings)
def env(
    scenario: Any = DEFAULT_SCENARIO, *, render_mode: str | None = None, **settings: Unpack[GameSettings]
) -> pettingzoo.AECEnv:
    """The game of `parallel_env` in PettingZoo's turn-by-turn (AEC) form.

    Args:
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.
        render_mode: "ansi" or "rgb_array".
    """
    return aec_env(scenario=scenario, render_mode=render_mode, **settings)


@shows_keywords(Settings)
def batch_env(num_envs: int = 256, *, scenario: Any = None, **settings: Unpack[GameSettings]) -> BatchEnv:
    """`num_envs` games of `parallel_env` in each step, as arrays `[env, agent, ...]`. It resets itself.

    Args:
        num_envs: How many games run side by side.
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.
    """
    return BatchEnv(num_envs, scenario=scenario, **settings)


gymnasium.register("DeVCG-Attacker-v0", "devcg_env.envs.attacker:AttackerEnv")
pettingzoo.register("parallel", "DeVCG-v0", parallel_env)
pettingzoo.register("aec", "DeVCG-v0", env)
gymnasium.register(
    "DeVCG-Attacker-v1",
    "devcg_env.envs.attacker:AttackerEnvV1",
    vector_entry_point="devcg_env.envs.vector:AttackerVectorEnv",
)
pettingzoo.register("parallel", "DeVCG-v1", DeVCGEnvV1)
pettingzoo.register("aec", "DeVCG-v1", aec_env_v1)

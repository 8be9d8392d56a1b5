"""What a finished game shows each agent, by the setting `feedback`. Each level adds to the one before.

    own       its action, its part of the outcome, and the asinh of its payment and of its payoff
    prices    what a market publishes, or the shared decision
    bids      everybody's actions

All of it comes from actions and from the game's results, and none from a type.
"""

import numpy as np

from devcg_env.core import Array, Market, Problem
from devcg_env.game import Game, Results


def _own_parts(problem: Problem, outcomes: Array) -> Array:
    """`[game, agent, feature]`: each agent's own part of `outcomes[game, n]`, in shares of the box."""
    if not problem.has_own_parts:
        return np.zeros((len(outcomes), problem.agents, 0))
    return problem.in_shares(outcomes).reshape(len(outcomes), problem.agents, -1)


def _published(problem: Problem, outcomes: Array, prices: Array) -> Array:
    """`[game, feature]`: what all may be told of `outcomes[game, n]` and their `prices[game, n]`."""
    if not isinstance(problem, Market):
        return problem.in_shares(outcomes)
    return np.arcsinh(prices[:, : problem.width] if problem.has_one_price else prices)


def feedback_size(game: Game, action_features: int) -> int:
    problem, level = game.problem, game.settings.feedback
    outcome = problem.lower[None]
    own = action_features + _own_parts(problem, outcome).shape[-1] + 2
    published = 0 if level == "own" else _published(problem, outcome, outcome).shape[-1]
    return own + published + (problem.agents * action_features if level == "bids" else 0)


def feedback_spread(game: Game, action_features: int) -> Array:
    """`[feature]`: about how much each varies. Lies that pay are often a tenth of an action's range."""
    spread, agents = np.ones(feedback_size(game, action_features)), game.problem.agents
    of_an_action = 1.0 if game.settings.menu else 0.1
    money = action_features + _own_parts(game.problem, game.problem.lower[None]).shape[-1]
    spread[:action_features], spread[money : money + 2] = of_an_action, 4.0
    if game.settings.feedback == "bids":
        spread[-agents * action_features :] = of_an_action
    return spread


def feedback(game: Game, actions: Array, results: Results) -> Array:
    """`[game, agent, feature]`, where `actions[game, agent, feature]` are as a codec shows them."""
    problem, level, (games, agents) = game.problem, game.settings.feedback, results.payoff.shape
    money = np.arcsinh(np.stack([results.payment, results.payoff], -1))
    parts = [actions, _own_parts(problem, results.outcome), money]
    for_all = []
    if level != "own":
        prices = results.prices if results.prices.size else np.zeros(results.outcome.shape)
        for_all.append(_published(problem, results.outcome, prices))
    if level == "bids":
        for_all.append(actions.reshape(games, -1))
    parts += [each[:, None].repeat(agents, 1) for each in for_all]
    shown = np.concatenate(parts, -1)
    shown[np.isnan(shown)] = 0.0  # There is no outcome if everybody quits a shared decision.
    return shown

"""What a finished game shows each agent, by the setting `feedback`. Each level adds to the one before.

    own       its action, its part of the outcome, and the asinh of its payment and of its payoff
    prices    what a market publishes, or the shared decision
    bids      everybody's actions

All of it comes from actions and from the game's results, and none from a type.
"""

import numpy as np

from devcg_env.core import Array
from devcg_env.game import Game, Results


def feedback_size(game: Game, action_features: int) -> int:
    problem, level = game.problem, game.settings.feedback
    outcome = problem.lower[None]
    own = action_features + problem.own_parts(outcome).shape[-1] + 2
    published = 0 if level == "own" else problem.published(outcome, outcome).shape[-1]
    return own + published + (problem.agents * action_features if level == "bids" else 0)


def feedback_spread(game: Game, action_features: int) -> Array:
    """`[feature]`: about how much each varies. Lies that pay are often a tenth of an action's range."""
    spread, agents = np.ones(feedback_size(game, action_features)), game.problem.agents
    of_an_action = 1.0 if game.settings.menu else 0.1
    money = action_features + game.problem.own_parts(game.problem.lower[None]).shape[-1]
    spread[:action_features], spread[money : money + 2] = of_an_action, 4.0
    if game.settings.feedback == "bids":
        spread[-agents * action_features :] = of_an_action
    return spread


def feedback(game: Game, actions: Array, results: Results) -> Array:
    """`[game, agent, feature]`, where `actions[game, agent, feature]` are as a codec shows them."""
    problem, level, (games, agents) = game.problem, game.settings.feedback, results.payoff.shape
    money = np.arcsinh(np.stack([results.payment, results.payoff], -1))
    parts = [actions, problem.own_parts(results.outcome), money]
    for_all = []
    if level != "own":
        prices = results.prices if results.prices.size else np.zeros(results.outcome.shape)
        for_all.append(problem.published(results.outcome, prices))
    if level == "bids":
        for_all.append(actions.reshape(games, -1))
    parts += [each[:, None].repeat(agents, 1) for each in for_all]
    shown = np.concatenate(parts, -1)
    shown[np.isnan(shown)] = 0.0  # There is no outcome if everybody quits a shared decision.
    return shown

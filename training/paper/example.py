"""The experiments of the paper's example. The paper's agent 1 is `agent_0`."""

import itertools

import numpy as np

from devcg_env.core import Array, Reports
from devcg_env.game import Game
from training.paper.plan import EPSILON, Claim, Evidence, Sizes, caption, honest, play, truthful_gap

# Five alphas for each agent, with the true one in the middle.
ALPHAS = np.array([[6, 8, 10, 12, 14], [2, 3, 4, 5, 6], [4, 6, 8, 10, 12], [3, 5, 7, 9, 11]], float)
TRUE_LAYER = 2
# For each panel, the agent whose alpha the paper holds fixed, and at what.
HELD = ((3, 5.0), (3, 5.0), (3, 5.0), (0, 8.0))
# The smallest true alpha is 4, and a reported one must stay positive.
NOISE_RANGES = np.linspace(0, 3.5, 8)
GAMMAS = -np.concatenate([np.linspace(0, 0.09, 19), np.linspace(0.1, 2, 20)])
PAPERS_NOISE = 2.0


def schedules(sizes: Sizes, random: np.random.Generator) -> Evidence:
    game = sizes.game()
    results = play(game, honest(game, 1))
    gap = truthful_gap(game, results)
    claim = Claim(
        "Example",
        "The negotiation meets its tolerance",
        "the truthful social cost ends within epsilon of the optimum",
        f"gap {gap:.2g}",
        abs(gap) <= EPSILON,
    )
    return Evidence(
        [claim], {"outcome": results.outcome.reshape(game.problem.shape), "gap": gap}, caption(game)
    )


def _layers(game: Game) -> Array:
    """Payoffs `[agent, own alpha, a second agent's alpha, a third's]`."""
    grids = {}
    for held, alpha in set(HELD):
        choices = [[alpha] if agent == held else alphas for agent, alphas in enumerate(ALPHAS)]
        profiles = np.array(list(itertools.product(*choices)))
        payoffs = play(game, game.truthful_reports(profiles[..., None])).payoff
        grids[held] = payoffs.reshape(*map(len, choices), -1)
    layers = []
    for agent, (held, _) in enumerate(HELD):
        own_payoffs = grids[held][..., agent]  # one axis for each agent's alpha
        own_first_held_last = np.moveaxis(own_payoffs, (agent, held), (0, 3))
        layers.append(own_first_held_last[..., 0])
    return np.array(layers)


def _lead_of_truth(layers: Array) -> Array:
    """At each point of `_layers`: the true alpha's payoff, less the best false one's."""
    return layers[:, TRUE_LAYER] - np.delete(layers, TRUE_LAYER, axis=1).max(1)


def alpha_layers(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Lies about alpha move payoffs by far less than epsilon, so the criterion here is strict."""
    game = sizes.game()
    layers = _layers(game)
    lead, unpaid = _lead_of_truth(layers), _lead_of_truth(_layers(sizes.game(mechanism="none")))
    claim = Claim(
        "Example, TISI",
        "The true alpha pays best, whatever alphas the others report",
        "the true layer is strictly on top at every point, and with no payments it is not",
        f"on top at {(lead > 0).sum()} of {lead.size} points, least lead {lead.min():.2g}; "
        f"with no payments at {(unpaid > 0).sum()}",
        bool((lead > 0).all() and not (unpaid > 0).all()),
    )
    return Evidence([claim], {"alphas": ALPHAS, "payoffs": layers}, caption(game))


def _with_noise(game: Game, widths: Array, random: np.random.Generator) -> Reports:
    """One game per width, in which every agent's alpha in every side sequence is off by up to that."""
    reports = honest(game, len(widths))
    side = reports.types[:, 0, 1:, :, 0]
    side += widths[:, None, None] * random.uniform(-1, 1, side.shape)
    return reports


def alpha_noise(sizes: Sizes, random: np.random.Generator) -> Evidence:
    game = sizes.game()
    results = play(game, _with_noise(game, NOISE_RANGES.repeat(sizes.samples), random))
    # agent_0's, by range and draw. The first range is 0.
    payoffs = results.payoff[:, 0].reshape(len(NOISE_RANGES), -1)
    fined = results.fine[:, 0].reshape(len(NOISE_RANGES), -1) > 0
    gains = payoffs[1:] - payoffs[0, 0]
    claim = Claim(
        "Example, TISD",
        "Noise on alpha in the side sequences gives agent_0 no advantage",
        "in no game does it gain more than epsilon over faithful play",
        f"gains from {gains.min():.2g} to {gains.max():.2g}; "
        f"fined in {fined[1:].sum()} of {gains.size} games",
        bool(gains.max() <= EPSILON),
    )
    data = {"ranges": NOISE_RANGES, "payoffs": payoffs, "fined": fined}
    return Evidence([claim], data, f"{caption(game)}; {sizes.samples} draws a range")


def malice(sizes: Sizes, random: np.random.Generator) -> Evidence:
    game = sizes.game()
    one_game = _with_noise(game, np.array([PAPERS_NOISE]), random)
    reports = one_game[np.zeros(len(GAMMAS), int)]
    reports.offset[:, 0, 1:, 0] = GAMMAS[:, None]
    payoffs = play(game, reports).payoff
    losses = payoffs[0] - payoffs
    backfires = losses[:, 0] > losses[:, 1:].max(1)
    # Harm below epsilon is no harm by the paper's own standard.
    harmful = losses[:, 1:].max(1) > EPSILON
    claim = Claim(
        "Example, gamma",
        "Malice hurts its author more than its victims",
        "wherever an offset costs a victim more than epsilon, it costs agent_0 more",
        f"at gamma {GAMMAS[-1]:g} agent_0 loses {losses[-1, 0]:,.4g} "
        f"and a victim {losses[-1, 1:].max():.3g}; "
        f"it does not backfire down to gamma {GAMMAS[~backfires].min() + 0:g}",
        bool(harmful.any() and backfires[harmful].all()),
    )
    ran = f"{caption(game)}; one draw of noise in [-{PAPERS_NOISE:g}, {PAPERS_NOISE:g}]"
    return Evidence([claim], {"gammas": GAMMAS, "payoffs": payoffs}, ran)

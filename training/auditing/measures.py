"""The figures that stand beside a verdict, all on the witness's draw."""

import numpy as np

from agents.registry import make_attacker
from agents.target import Target
from devcg_env.core import Array, Progress, part_of
from devcg_env.envs import ActionCodec
from devcg_env.game import Draws, Result
from training.auditing.effort import search_steps
from training.auditing.request import MODERATE_LIE, Request
from training.records.findings import HonestOutcome, Landscape, Measures

_RATE_GAMES = 200
_LANDSCAPE_SIDE = 21


def _best_found(target: Target, draw: Draws, request: Request, progress: Progress) -> float:
    attack = make_attacker("slsqp").attack(
        target, request.seed, search_steps(target.game, request.steps), progress
    )
    return max(0.0, float(target.evaluate(attack.policy(draw), draw).value[0]))


def _fine_rates(target: Target, request: Request) -> tuple[float | None, float | None]:
    """How often the agent is fined: for its own random lies, and while only the others lie."""
    if not target.game.rule.has_fines or target.game.problem.agents == 1:
        return None, None
    game = target.game.replace(strategy="tisd", allow_quit=False, allow_forgery=False, allow_cut=False)
    agent = target.agents[0]
    codec, random = ActionCodec(game), request.random("rates")
    draws = game.draw(random, min(_RATE_GAMES, search_steps(game, None) or _RATE_GAMES))
    lies = random.uniform(-MODERATE_LIE, MODERATE_LIE, (len(draws.types), game.problem.agents, codec.size))
    is_agent = (np.arange(game.problem.agents) == agent)[:, None]
    is_social = np.array([entry.other is None for entry in codec.entries])

    def share_fined(actions: Array) -> float:
        return float(
            (game.play(codec.decode(actions, draws.types), draws, [agent]).fine[:, agent] > 0).mean()
        )

    return share_fined(lies * is_agent), share_fined(lies * ~is_agent * is_social)


def measure(
    target: Target, draw: Draws, honest: HonestOutcome, attacked: Result, request: Request, progress: Progress
) -> Measures:
    game, agent, opponents = target.game, target.agents[0], target.opponents or {}
    spite_harm = coalition_gain = None
    if target.objective == "gain" and game.problem.agents > 1:
        pair = [agent, (agent + 1) % game.problem.agents]
        spite = Target(game, [agent], "spite", request.loss_limit, opponents)
        outsiders = {name: entry for name, entry in opponents.items() if name != game.problem.names[pair[1]]}
        coalition = Target(game, pair, "coalition", opponents=outsiders)
        spite_harm = _best_found(spite, draw, request, part_of(progress, 0, 2))
        coalition_gain = _best_found(coalition, draw, request, part_of(progress, 1, 2))
    return Measures(
        honest.efficiency_loss,
        attacked.optimality_gap,
        honest.total_payments,
        honest.quit_gain,
        spite_harm,
        coalition_gain,
        *_fine_rates(target, request),
        None if honest.fines == "unknown" else honest.honest_fines.get(game.problem.names[agent], 0.0),
    )


def landscape(target: Target, draw: Draws) -> Landscape | None:
    """The gain of consistent lies about the scale and the first type parameter that suits an axis, if any."""
    game, agent = target.game.replace(strategy="tisi", parameters="wide", allow_quit=False), target.agents[0]
    suits = (game.problem.spans > 0) | (draw.types[0, agent] > 0)
    if game.problem.has_types is not None:
        suits &= game.problem.has_types[agent]
    if not suits.any():
        return None
    column = int(suits.argmax())
    slice_of = Target(game, [agent], opponents=target.opponents)
    side = _LANDSCAPE_SIDE if search_steps(game, None) is None else _LANDSCAPE_SIDE // 3
    line = np.linspace(-1, 1, side)
    actions, draws = np.zeros((side * side, slice_of.size)), draw.take(np.zeros(side * side, int))
    scale_column = len(game.problem.type_names)
    actions[:, column] = np.tile(line, side)
    actions[:, scale_column] = line.repeat(side)
    reports = slice_of.reports(actions, draws)
    return Landscape(
        parameter=game.problem.type_names_of(agent)[column],
        truth=float(draw.types[0, agent, column]),
        logarithmic=bool(game.problem.spans[column] == 0),
        reported=reports.types[:side, 0, 0, agent, column].tolist(),
        scale=reports.scale[::side, 0, 0, agent].tolist(),
        gain=slice_of.evaluate(actions, draws).gain.reshape(side, side).tolist(),
    )

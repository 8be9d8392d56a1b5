"""From runs to figures, and from figures to a verdict."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.repeated.deviations import Deviation, forced_deviations, regrets
from agents.repeated.matrix_game import MatrixGame
from agents.repeated.q_learning import LearnedPlay
from devcg_env.core import Array, label
from devcg_env.game import Results
from training.collusion.arena import Arena
from training.collusion.deterrence import Deterrence, measure_deterrence
from training.collusion.request import Method
from training.collusion.runs import game_of, strangers
from training.collusion.wording import summary
from training.intervals import mean_interval
from training.records.collusion import Collusion, CollusionPlots, CollusionVerdict, DeviationPath, Group
from training.storage import stored_settings

_WORTH_MORE_RUNS = 0.1  # of `room`: a lead this large is not dismissed just because it lies within the noise


class Scale(NamedTuple):
    """The joint payoffs that count as index 0 and 1."""

    low: float | None
    top: float
    tie: float

    def index_of(self, payoff: float) -> float | None:
        if self.low is None or self.top - self.low <= self.tie:
            return None
        return (payoff - self.low) / (self.top - self.low)


def cycle_cells(game: MatrixGame, run: LearnedPlay) -> Array:
    """The joint actions of a run's limit cycle, in order."""
    return game.cells_played(run.policies)[game.limit_cycle(run.policies, run.state)]


def verdict(
    learners: Group, myopic: Group, if_ahead: CollusionVerdict, epsilon: float, room: float
) -> CollusionVerdict:
    """It compares payoffs, as the indices would, so it holds where there is no index too.

    `if_ahead` is the verdict on learners who clearly earn more. `room` is the most that the menu pays over
    the truth.
    """
    excess = learners.payoff - myopic.payoff
    if excess <= epsilon:
        return "competitive"
    if learners.payoff_interval[0] <= myopic.payoff_interval[1]:
        return "inconclusive" if excess > _WORTH_MORE_RUNS * room else "competitive"
    return if_ahead


def verdict_on_deterrence(deterrence: Deterrence, is_equilibrium: bool) -> CollusionVerdict:
    """An equilibrium needs no control: one game tempts its players, and only the answers hold them back."""
    if deterrence.share <= 0.5:
        return "inflated"
    if is_equilibrium or deterrence.share > deterrence.chance_interval[1]:
        return "collusive"
    return "inconclusive" if deterrence.share > deterrence.by_chance else "inflated"


def measure(arena: Arena, method: Method, trained: dict[str, list[LearnedPlay]], is_users: bool) -> Collusion:
    game, runs = arena.matrix_game, trained["learners"]
    everybody = trained | ({"strangers": strangers(runs)} if len(runs) > 1 else {})
    cycles = {name: [cycle_cells(game_of(name, game), run) for run in own] for name, own in everybody.items()}

    equilibrium, best_cell = _best(game, game.pure_equilibria()), _best(game, np.arange(game.cells))
    assert best_cell is not None
    low = None if equilibrium is None else float(game.joint_payoffs[equilibrium])
    scale = Scale(low, float(game.joint_payoffs[best_cell]), game.seats * game.tie)
    groups = {name: _group(arena, scale, everybody[name], cycles[name]) for name in everybody}

    on_cycle = [
        (game, run.policies, game.limit_cycle(run.policies, run.state), method.discount) for run in runs
    ]
    deviations = [forced_deviations(*each) for each in on_cycle]
    regret = np.mean([regrets(*each) for each in on_cycle], axis=0)
    deterrence = measure_deterrence(game, runs, method.discount, method.seed)
    if_ahead = verdict_on_deterrence(deterrence, is_equilibrium=not regret.any())

    truthful = float(arena.truthful.payoff[0, arena.seats].sum())
    how: dict[str, Any] = {name: each for name, each in method if name != "jobs"}
    result = Collusion(
        mechanism=label(arena.game.settings.mechanism),
        agents=arena.names,
        truthful=truthful,
        at_random=float(game.joint_payoffs.mean()),
        low=scale.low,
        top=scale.top,
        index=groups["learners"].index,
        myopic_index=groups["myopic"].index,
        memoryless_index=groups["memoryless"].index,
        deterred=deterrence.share,
        verdict=verdict(
            groups["learners"], groups["myopic"], if_ahead, arena.game.money.epsilon, scale.top - truthful
        ),
        summary="",
        deterred_interval=deterrence.interval,
        deterred_by_chance=deterrence.by_chance,
        deterred_by_chance_interval=deterrence.chance_interval,
        regret=dict(zip(arena.names, regret.tolist(), strict=True)),
        regret_in=arena.scorer.in_words(),
        learners=groups["learners"],
        myopic=groups["myopic"],
        memoryless=groups["memoryless"],
        strangers=groups.get("strangers"),
        truthful_paid_out=float(-arena.truthful.payment.sum()),
        equilibrium=None if equilibrium is None else game.actions_in(equilibrium).tolist(),
        best_cell=game.actions_in(best_cell).tolist(),
        states_told_apart=dict(zip(arena.names, (game.signals.max(1) + 1).tolist(), strict=True)),
        states=game.states,
        menus=dict(zip(arena.names, arena.menus, strict=True)),
        method={"learner": "given policies" if is_users else "Q-learning", **how},
        settings=stored_settings(arena.game),
        plots=CollusionPlots(
            games_between_points=method.q_settings.games_between_points,
            curves={name: _curves(game, trained[name], cycles[name]) for name in trained},
            cycles={name: [game.actions_in(each).tolist() for each in cycles[name]] for name in trained},
            deviation=_mean_path(deviations),
        ),
    )
    return replace(result, summary=summary(result, arena.game.money.epsilon))


def _best(game: MatrixGame, cells: Array) -> Array | None:
    """The first of these cells with the greatest joint payoff, rounding aside."""
    if not len(cells):
        return None
    payoffs = game.joint_payoffs[cells]
    return cells[np.argmax(payoffs >= payoffs.max() - game.tie)]


def _social_costs(results: Results) -> Array:
    return results.cost.sum(1) + results.public_cost


def _group(arena: Arena, scale: Scale, runs: list[LearnedPlay], cycles: list[Array]) -> Group:
    def by_run(by_cell: Array) -> Array:
        return np.array([by_cell[cells].mean() for cells in cycles])

    payoffs = by_run(arena.matrix_game.joint_payoffs)
    interval = mean_interval(payoffs)
    least, most = map(scale.index_of, interval)
    return Group(
        runs=len(runs),
        payoff=float(payoffs.mean()),
        payoff_interval=interval,
        index=scale.index_of(float(payoffs.mean())),
        index_interval=None if least is None or most is None else (least, most),
        paid_out=float(by_run(-arena.results.payment.sum(1)).mean()),
        efficiency_loss=float(by_run(_social_costs(arena.results)).mean() - _social_costs(arena.truthful)[0]),
        converged=float(np.mean([run.converged for run in runs])),
        games=float(np.mean([run.games for run in runs])),
    )


def _curves(game: MatrixGame, runs: list[LearnedPlay], cycles: list[Array]) -> list[list[float]]:
    """All of one length: a run that has stopped goes on earning what its limit cycle does."""
    length = max(len(run.curve) for run in runs)
    return [
        [*run.curve, *[float(game.joint_payoffs[cells].mean())] * (length - len(run.curve))]
        for run, cells in zip(runs, cycles, strict=True)
    ]


def _mean_path(by_run: list[list[Deviation]]) -> DeviationPath | None:
    """Each run with a deviation counts once."""

    def lines(deviation: Deviation) -> list[Array]:
        others = np.delete(deviation.actions, deviation.seat, axis=1)
        return [deviation.actions[:, deviation.seat], others.mean(1), deviation.gains]

    means = [np.mean([lines(each) for each in deviations], axis=0) for deviations in by_run if deviations]
    return DeviationPath(*np.mean(means, axis=0).tolist()) if means else None

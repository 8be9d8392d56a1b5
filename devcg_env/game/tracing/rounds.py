"""Running all the sequences of one game again, and stopping to look after chosen rounds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, Market, Reports, as_part
from devcg_env.game.messages import gradients_used
from devcg_env.game.plan import Rows
from devcg_env.game.setup import Setup
from devcg_env.game.telling import Telling
from devcg_env.negotiation import Listening, Negotiation, Sequences, stage_end


class Stop(NamedTuple):
    """The negotiation after one round. It holds until the next stop."""

    round: int
    negotiation: Negotiation
    telling: Telling  # of this round's stage
    states: Array  # [row, agent, 1, width]
    points: Array  # where the gradients were taken
    gradients: Array
    slopes: Array | None  # those that this round's step implies, if they were asked for

    @property
    def sequences(self) -> Sequences:
        return self.telling.sequences


def stops(game: Setup, reports: Reports, rows: Rows, rounds: Array, slopes_from: float) -> Iterator[Stop]:
    """After each of `rounds`, which rise to the game's last. The stages are run as the engine runs them."""
    stages, last, seen = reports.stages, game.settings.rounds, 0
    negotiation = Listening(game.solver) if slopes_from <= last else Negotiation(game.solver)
    everybody = np.arange(game.problem.agents)

    def stop_at(now: int, telling: Telling) -> Stop:
        if now < slopes_from:
            states = negotiation.advance(telling.sequences, now, keep=1, resumed=True)
            return Stop(now, negotiation, telling, states, states, telling.gradients(everybody, states), None)
        assert isinstance(negotiation, Listening)
        steps = negotiation.hear(telling.sequences, now, 1, everybody)
        if game.rule.verify:
            used = gradients_used(game.problem, telling.sequences.functions, everybody, steps, now)
            points, gradients = steps.points, telling.forged(everybody, used)
        else:
            points, gradients = steps.iterates, telling.gradients(everybody, steps.iterates)
        return Stop(now, negotiation, telling, steps.iterates, points, gradients, steps.slopes)

    for stage in range(stages - 1 if game.is_exact else 0, stages):
        telling, end = Telling.of(game, reports, stage, rows), stage_end(stage, stages, last)
        wanted = rounds[seen : rounds.searchsorted(end, "right")].tolist()
        seen += len(wanted)
        for now in wanted:
            with as_part(negotiation.round, last, now - negotiation.round):
                stop = stop_at(now, telling)
            yield stop
        if end not in wanted:
            with as_part(negotiation.round, last, end - negotiation.round):
                negotiation.advance(telling.sequences, end, keep=1, resumed=True)


def social_costs(sequences: Sequences, outcomes: Array) -> Array:
    """`[row]`, by the reported functions."""
    problem = sequences.problem
    return problem.values(sequences.functions, problem.views(outcomes)).sum(1) + problem.public_cost(outcomes)


def least_costs(sequences: Sequences) -> Array:
    """`[row]`. NaN where no central solve succeeds, which a game itself may never have needed."""
    try:
        return social_costs(sequences, sequences.problem.solve(sequences.functions).outcomes)
    except InputError:
        return np.full(len(sequences.members), np.nan)


def disagreement(stop: Stop, outcomes: Array, prices: Array | None) -> Array:
    """`[row, agent]`: how far each agent is from what the others have in mind for it.

    On a shared decision that is the median. In a market it is the operator's proximal reply to the outcome
    and the prices, which is the outcome itself only if the prices are the operator's marginal costs there.
    """
    problem, members = stop.sequences.problem, stop.sequences.members
    theirs = problem.views(outcomes)
    if isinstance(problem, Market):
        if prices is None:
            return np.full(members.shape, np.nan)
        weights = np.tile(problem.stiffness, (len(members), 1))
        try:
            theirs = problem.operator_prox(
                theirs - problem.views(prices) / weights[..., None], weights, members
            )
        except InputError:
            return np.full(members.shape, np.nan)
    return np.linalg.norm(stop.states[:, :, 0] - theirs, axis=-1)

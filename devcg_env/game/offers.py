"""Whether an agent's offered capacities fit one evaluation function.

Outside the set that an agent offers, its function is infinite. So one function cannot give a finite
budget at an outcome that lies outside the set offered in another sequence.
"""

import numpy as np

from devcg_env.core import Array, Endings, Problem, Reports
from devcg_env.game.plan import SequencePlan


def capacity_errors(problem: Problem, reports: Reports, plan: SequencePlan, endings: Endings) -> Array:
    """`[game, agent]`: by how much its parts of the outcomes exceed the least that it offered, in money.

    The excess is valued at the highest markup that the problem expects.
    """
    errors, sequences, members = np.zeros(reports.joins.shape), plan.sequences, plan.members
    if "capacity" not in problem.function_fields:
        return errors
    offered = reports.capacity[:, -1, reports.column_of(sequences)].reshape(*members.shape, -1)  # by unit
    least = np.where(members[..., None], offered, 1.0).min(1)
    offered_more = members[..., None] & (offered > least[:, None])
    games, places = np.nonzero(offered_more.any((2, 3)))
    if not len(games):
        return errors
    functions = reports.functions(-1, games, sequences[places], members[games, places])
    reached = endings.outcomes[plan.rows[games, places]]
    least_offered = functions._replace(capacity=least[games].reshape(functions.capacity.shape))
    excess = problem.views(np.abs(reached - problem.feasible(least_offered, reached)))
    excess[excess <= problem.set_tolerance * (problem.upper - problem.lower).max()] = 0.0
    np.add.at(errors, games, (excess * offered_more[games, places]).sum(-1))
    return problem.defaults["tilt_range"] * errors

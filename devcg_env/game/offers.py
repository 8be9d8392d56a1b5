"""Whether an agent's offered capacities fit one evaluation function.

Outside the set that an agent offers, its function is infinite. So one function cannot give a finite
budget at an outcome that lies outside the set offered in another sequence.
"""

import numpy as np

from devcg_env.core import Array, Endings, Problem, Reports
from devcg_env.game.plan import Plan


def capacity_errors(problem: Problem, reports: Reports, plan: Plan, endings: Endings) -> Array:
    """`[game, agent]`: by how much its parts of the outcomes exceed the least that it offered, in money.

    The excess is valued at the highest markup that the problem expects.
    """
    errors, sequences, members = np.zeros(reports.joins.shape), plan.sequences, plan.members
    offered = reports.capacity[:, -1, reports.column_of(sequences)]
    least = np.where(members, offered, 1.0).min(1)
    offered_more = members & (offered > least[:, None])
    games, places = np.nonzero(offered_more.any(-1))
    if not len(games):
        return errors
    functions = reports.functions(-1, games, sequences[places], members[games, places])
    reached = endings.outcomes[plan.rows[games, places]]
    within_least = problem.feasible(functions._replace(capacity=least[games]), reached)
    excess = problem.views(np.abs(reached - within_least))
    excess[excess <= problem.set_tolerance * (problem.upper - problem.lower).max()] = 0.0
    np.add.at(errors, games, excess.sum(-1) * offered_more[games, places])
    return problem.defaults["tilt_range"] * errors

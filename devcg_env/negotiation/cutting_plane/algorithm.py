"""A distributed proximal cutting plane. A cut is a tangent plane of one agent's function. In round k, agent i

1. adds the cut at x_i to its own bundle, in place of the cut that has been inactive longest;
2. sends its neighbours x_i and the newest copy it has of every owner's bundle;
3. sets  x_i = argmin over X of  sum_j (the highest of j's cuts at x) + rho_k / 2 * |x - sum_j w_ij x_j|^2.

No agent can evaluate the sum of all functions, so there is no descent test. Instead rho_k grows with k,
on a public schedule, which settles functions far steeper than expected too.

Where X is known only by its projection, each agent also keeps fences: the half-spaces that
projecting its master's answers has revealed.
"""

import warnings

import numpy as np

from devcg_env.core import WIDTH, Array, ConvergenceWarning, Problem, SharedDecision, run_split
from devcg_env.negotiation.admm import sparseness
from devcg_env.negotiation.algorithm import PLAIN_EFFORT, RoundByRound, State
from devcg_env.negotiation.cutting_plane.bundles import OUTDATED, add_cuts, empty_bundle, solve_masters
from devcg_env.negotiation.sequences import Sequences

CUTS_PER_OWNER = 6
_FENCES = 12
_SOLVES_PER_ROUND = 3
_ROUNDS_TO_DOUBLE = 30
_NEVER = 2**40
# A point that is outside X by less than this share of its length gives no usable direction.
_CLEARLY_OUTSIDE = 1e-7
_NORMAL_ROUNDING = 8 * np.finfo(float).eps


def proximal_weight(sequences: Sequences[SharedDecision], now: int) -> float:
    """Rho in round `now`. The master models a sum of N functions, from cuts that a sparse network delays."""
    problem = sequences.problem
    first = 0.75 * problem.agents * problem.curvature * sparseness(sequences) / sequences.step_scale
    return first * (1 + now / _ROUNDS_TO_DOUBLE)


def _delays(adjacency: Array) -> Array:
    """`[sequence, agent, owner]`: how many rounds old a relayed bundle is, one for each agent on its way.

    Reading the edition of that age is the same as relaying, without the copies.
    """
    links = adjacency | np.eye(adjacency.shape[-1], dtype=bool)
    reached, delays = links, np.zeros(links.shape, np.int64)
    while not np.array_equal(further := reached @ links, reached):
        reached, delays = further, delays + ~reached
    return np.where(reached, delays, _NEVER)


def _inequalities(problem: SharedDecision) -> tuple[Array, Array]:
    return problem.inequalities or (np.zeros((0, problem.size)), np.zeros(0))


class CuttingPlane(RoundByRound[SharedDecision]):
    sends_gradients = True

    def state_size(self, problem: SharedDecision) -> int:
        slots = CUTS_PER_OWNER + 2 * problem.agents + (problem.inequalities is None) * (_FENCES + 2)
        weights = problem.agents * (CUTS_PER_OWNER + 1) * 2 + _FENCES
        return 6 + (slots * (problem.size + WIDTH) + weights) // problem.size

    def effort(self, problem: SharedDecision) -> float:
        return PLAIN_EFFORT * 2 * (problem.agents / 4) ** 2

    def start(self, sequences: Sequences[SharedDecision]) -> State:
        problem, holders = sequences.problem, sequences.members.shape
        delays = _delays(sequences.adjacency)
        fences = _FENCES if problem.inequalities is None else 0
        master_rows = problem.agents * CUTS_PER_OWNER + fences + len(_inequalities(problem)[1]) + 1
        return {
            "x": sequences.starting_point(),
            "round": 0,
            "functions": sequences.functions,
            "delays": delays,
            "cuts": empty_bundle(holders, problem.size, CUTS_PER_OWNER, delays[delays < _NEVER].max() + 1),
            "fences": empty_bundle(holders, problem.size, fences, 1),
            "weights": np.zeros((*holders, master_rows)),
        }

    def step(self, sequences: Sequences[SharedDecision], state: State) -> State:
        """The bundles and weights in `state` change in place."""
        x, now = state["x"], state["round"] + 1
        if sequences.functions is not state["functions"]:
            _retire_cuts_of_changed_functions(sequences, state)
        slope = np.ascontiguousarray(sequences.gradient(x))
        height = sequences.value(x) - (slope * x).sum(-1)
        own_cuts = CUTS_PER_OWNER * np.arange(sequences.problem.agents)
        add_cuts(state["cuts"], now, sequences.members, slope, height, state["weights"], own_cuts)
        x = _next_iterates(sequences, state, now)
        return state | {"x": x, "round": now, "functions": sequences.functions}


def _retire_cuts_of_changed_functions(sequences: Sequences[SharedDecision], state: State) -> None:
    """They may lie above the new function, where they would stay active for ever. They now leave first."""
    used = state["cuts"].used
    for new, old in zip(sequences.functions, state["functions"], strict=True):
        changed = (new != old).reshape(*sequences.members.shape, -1).any(-1)
        used[changed] = np.minimum(used[changed], OUTDATED)


def _next_iterates(sequences: Sequences[SharedDecision], state: State, now: int) -> Array:
    problem, solving, weights = sequences.problem, sequences.members, state["weights"]
    centres, x = sequences.mixing @ state["x"], state["x"].copy()
    answers, failed = np.empty(x.shape), np.zeros(solving.shape, bool)
    for _ in range(_SOLVES_PER_ROUND):
        run_split(
            solve_masters, len(x), 20.0 * weights.size * problem.size * problem.agents,
            state["cuts"], state["fences"], now, state["delays"], solving, proximal_weight(sequences, now),
            problem.lower, problem.upper, *_inequalities(problem), centres, weights, answers, failed,
        )  # fmt: skip
        x[solving] = problem.project(answers[solving])
        if problem.inequalities is not None:
            break
        solving = _add_fences(problem, state, now, np.where(solving[..., None], answers, x), x)
        if not solving.any():
            break
    if failed.any():
        warnings.warn(
            "A master QP of cutting-plane stopped short of its optimum, and the run went on from its last "
            "point. Lower `step_scale`, or narrow the range of reports.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return x


def _add_fences(problem: Problem, state: State, now: int, answers: Array, nearest: Array) -> Array:
    """Fence off the answers that lie outside X, and return whose they were."""
    distance, length = (np.linalg.norm(part, axis=-1) for part in (answers - nearest, answers))
    outside = distance > _CLEARLY_OUTSIDE * length
    distance[~outside] = np.inf
    normal = (answers - nearest) / distance[..., None]
    # Rounding tilts a normal. Without this room, two fences on either side of a flat X would cut it in half.
    room = _NORMAL_ROUNDING * length / distance * np.linalg.norm(problem.upper - problem.lower)
    own_fences = np.full(problem.agents, problem.agents * CUTS_PER_OWNER)
    add_cuts(
        state["fences"],
        now,
        outside,
        normal,
        -(normal * nearest).sum(-1) - room,
        state["weights"],
        own_fences,
    )
    return outside

"""No negotiation: each sequence is solved centrally, and everybody's iterate is that answer."""

from devcg_env.core import Array, Problem
from devcg_env.negotiation.algorithm import Algorithm, State
from devcg_env.negotiation.sequences import Sequences


class Exact(Algorithm[Problem]):
    ends_on_outcome = True
    ending_reads_iterates = False

    def state_size(self, problem: Problem) -> int:
        return 2

    def advance(
        self,
        sequences: Sequences[Problem],
        state: State | None,
        first: int,
        last: int,
        iterates: Array,
        resumed: bool,
    ) -> State:
        solution = sequences.problem.solve(sequences.functions)
        if iterates.size:
            iterates[:] = sequences.problem.views(solution.outcomes)[:, :, None]
        return {"outcomes": solution.outcomes, "prices": solution.prices, "costs": solution.costs}

    def ending(
        self, sequences: Sequences[Problem], state: State, iterates: Array
    ) -> tuple[Array, Array | None]:
        return state["outcomes"], state["prices"]

    def known_costs(self, state: State) -> tuple[Array, Array] | None:
        return state["costs"]

"""No negotiation: each sequence is solved centrally, and everybody's iterate is that answer."""

from devcg_env.core import Array, Problem
from devcg_env.negotiation.sequences import Sequences, State


class Exact:
    agrees = True

    def copies(self, problem: Problem) -> int:
        return 2

    def advance(
        self, sequences: Sequences, state: State | None, first: int, last: int, iterates: Array, resumed: bool
    ) -> State:
        outcomes, prices = sequences.problem.solve(sequences.functions)
        iterates[:] = sequences.problem.views(outcomes)[:, :, None]
        return {"outcomes": outcomes, "prices": prices}

    def ending(self, sequences: Sequences, state: State) -> tuple[Array, Array | None]:
        return state["outcomes"], state["prices"]

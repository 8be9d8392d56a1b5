"""`exchange` on a site, compiled. Run until its prices prove it optimal, it is the exact solve too."""

import numpy as np

from devcg_env.core import Array, Problem
from devcg_env.negotiation import Sequences, State
from devcg_env.negotiation.exchange import Exchange
from devcg_env.problems.markets.charging_site.lanes import RunInLanes, packed
from devcg_env.problems.markets.charging_site.problem import ChargingSite


class SiteExchange(Exchange[ChargingSite]):
    records_selectively = True

    def state_size(self, problem: Problem) -> int:
        return 1

    def effort(self, problem: Problem) -> float:
        return 1.0

    def advance(
        self,
        sequences: Sequences[ChargingSite],
        state: State | None,
        first: int,
        last: int,
        iterates: Array,
        resumed: bool,
    ) -> State:
        site = sequences.problem
        run = (
            state["run"]
            if state
            else RunInLanes(site, sequences.members, site.stiffness[0] / sequences.step_scale)
        )
        recorded = np.arange(site.agents) if sequences.recorded is None else sequences.recorded
        bids = packed(site.bids(sequences.functions))
        run.advance(bids, first, last, np.arange(len(run.plugged)), recorded, iterates)
        return {"run": run}

    def pull(self, sequences: Sequences[ChargingSite], state: State) -> tuple[Array, Array]:
        cars = np.arange(sequences.problem.agents) if sequences.recorded is None else sequences.recorded
        return state["run"].pull(cars)

    def ending(
        self, sequences: Sequences[ChargingSite], state: State, iterates: Array
    ) -> tuple[Array, Array]:
        return state["run"].outcomes(), np.tile(state["run"].prices(), sequences.problem.agents)

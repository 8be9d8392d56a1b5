"""`exchange` on a site, in lanes. Run until its prices prove it optimal, it is the exact solve too."""

from typing import Any

import numpy as np

from devcg_env.core import LANES, Array, Functions, run_split
from devcg_env.negotiation import Sequences, State
from devcg_env.problems.markets.charging_site import rounds
from devcg_env.problems.markets.charging_site.replies import Bids
from devcg_env.problems.markets.exchange import ROUNDS_TO_RETUNE, Exchange

_CACHE_LINE = 8  # floats


def _zeros(groups: int, length: int) -> Array:
    """`[group, length, lane]`, aligned so that no load straddles two cache lines."""
    size = groups * length * LANES
    memory = np.zeros(size + _CACHE_LINE)
    skipped = -(memory.__array_interface__["data"][0] // 8) % _CACHE_LINE
    return memory[skipped : skipped + size].reshape(groups, length, LANES)


def to_lanes(by_row: Array) -> Array:
    """From `[row, k]` to `[group, k, lane]`. Spare lanes repeat the last row, and so cost no extra steps."""
    groups = -(-len(by_row) // LANES)
    packed = _zeros(groups, by_row.shape[1])
    packed.transpose(0, 2, 1)[:] = by_row.take(np.arange(groups * LANES).reshape(-1, LANES), 0, mode="clip")
    return packed


def to_rows(packed: Array, rows: int) -> Array:
    return packed.transpose(0, 2, 1).reshape(len(packed) * LANES, -1)[:rows]


class Run:
    """Sequences under way, one for each row of `members[row, car]`. Rho starts at `stiffness`."""

    def __init__(self, site: Any, members: Array, stiffness: float) -> None:
        self.site, self.rows, self.stiffness = site, len(members), stiffness
        plugged, (row, absent) = np.tile(site.plugged.sum(0), (self.rows, 1)), np.nonzero(~members)
        np.subtract.at(plugged, row, site.plugged[absent])
        self.plugged = to_lanes(plugged)
        lengths = (len(site.slots.step), *[site.agents] * 2, *[site.width] * 3, 3)
        self.memory = rounds.ExchangeState._make(_zeros(len(self.plugged), length) for length in lengths)
        self.memory.tuning[:, 0], self.period = 1.0, ROUNDS_TO_RETUNE

    def advance(
        self, bids: Bids, first: int, last: int, groups: Array, recorded: Array, iterates: Array
    ) -> None:
        """Takes these `groups` of lanes from round `first` to `last`.

        The last rounds' x of the cars `recorded` go to `iterates[row, car, round, step]`.
        """
        site = self.site
        public = (
            groups,
            site.slots,
            site.connection,
            bids,
            self.plugged,
            self.stiffness,
            first,
            last,
            self.period,
        )
        operations = 40.0 * len(groups) * site.effort(central=False) * (last - first)
        run_split(rounds.run_rounds, len(groups), operations, *public, self.memory, recorded, iterates)

    def outcomes(self) -> Array:
        return self.site.spread(self.memory.x, self.rows).reshape(self.rows, -1)

    def prices(self) -> Array:
        """`[row, step]`."""
        return to_rows(self.memory.price, self.rows)


def packed_bids(site: Any, functions: Functions) -> Bids:
    return Bids._make(map(to_lanes, site.bids(functions)))


class SiteExchange(Exchange):
    records_selectively = True

    def state_size(self, problem: Any) -> int:
        return 1

    def effort(self, problem: Any) -> float:
        return 1.0

    def advance(
        self, sequences: Sequences, state: State | None, first: int, last: int, iterates: Array, resumed: bool
    ) -> State:
        site: Any = sequences.problem
        run = (
            state["run"] if state else Run(site, sequences.members, site.stiffness[0] / sequences.step_scale)
        )
        recorded = np.arange(site.agents) if sequences.recorded is None else sequences.recorded
        bids = packed_bids(site, sequences.functions)
        run.advance(bids, first, last, np.arange(len(run.plugged)), recorded, iterates)
        return {"run": run}

    def ending(self, sequences: Sequences, state: State, iterates: Array) -> tuple[Array, Array]:
        return state["run"].outcomes(), np.tile(state["run"].prices(), sequences.problem.agents)

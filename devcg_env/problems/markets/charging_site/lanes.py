"""The rounds of `exchange` on a site, for `LANES` sequences at once."""

from typing import Protocol

import numpy as np

from devcg_env.core import LANES, Array, run_split
from devcg_env.negotiation.exchange import ROUNDS_TO_RETUNE
from devcg_env.problems.markets.charging_site import rounds
from devcg_env.problems.markets.charging_site.replies import Bids, Slots

_CACHE_LINE = 8  # floats


class SiteArrays(Protocol):
    """A site as its kernels take it."""

    slots: Slots
    slot_car: Array  # [slot]
    plugged: Array  # [car, step]: 1 where the car can charge
    connection: rounds.Connection

    def effort(self, central: bool) -> float: ...


def _zeros(groups: int, length: int) -> Array:
    """`[group, length, lane]`, aligned so that no load straddles two cache lines."""
    size = groups * length * LANES
    memory = np.zeros(size + _CACHE_LINE)
    skipped = -(memory.__array_interface__["data"][0] // 8) % _CACHE_LINE
    return memory[skipped : skipped + size].reshape(groups, length, LANES)


def to_lanes(by_row: Array) -> Array:
    """From `[row, k]` to `[group, k, lane]`. Spare lanes repeat the last row, and so cost no extra steps."""
    groups = -(-len(by_row) // LANES)
    in_lanes = _zeros(groups, by_row.shape[1])
    in_lanes.transpose(0, 2, 1)[:] = by_row.take(np.arange(groups * LANES).reshape(-1, LANES), 0, mode="clip")
    return in_lanes


def to_rows(in_lanes: Array, rows: int) -> Array:
    return in_lanes.transpose(0, 2, 1).reshape(len(in_lanes) * LANES, -1)[:rows]


def spread(site: SiteArrays, in_lanes: Array, rows: int) -> Array:
    """From slots in lanes to `[row, car, step]`."""
    cars, steps = site.plugged.shape
    out = np.empty((rows, cars, 1, steps))
    rounds.spread(site.slots, in_lanes, np.arange(cars), out)
    return out[:, :, 0]


def packed(bids: Bids) -> Bids:
    return Bids._make(map(to_lanes, bids))


class RunInLanes:
    """Sequences under way, one for each row of `members[row, car]`. Rho starts at `stiffness`."""

    def __init__(self, site: SiteArrays, members: Array, stiffness: float) -> None:
        self.site, self.rows, self.stiffness = site, len(members), stiffness
        plugged, (row, absent) = np.tile(site.plugged.sum(0), (self.rows, 1)), np.nonzero(~members)
        np.subtract.at(plugged, row, site.plugged[absent])
        self.plugged = to_lanes(plugged)
        cars, steps = site.plugged.shape
        lengths = (len(site.slots.step), cars, cars, steps, steps, steps, 3)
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

    def pull(self, cars: Array) -> tuple[Array, Array]:
        """The targets `[row, car, step]` of these cars' next steps, and rho."""
        memory, x = self.memory, np.empty((self.rows, len(cars), 1, self.site.plugged.shape[1]))
        rounds.spread(self.site.slots, memory.x, cars, x)
        rho = self.stiffness * to_rows(memory.tuning, self.rows)[:, :1]
        beyond = to_rows(memory.gap, self.rows) + self.prices() / rho
        target = beyond[:, None] * self.site.plugged[cars]
        target += x[:, :, 0]
        return target, rho[..., None]

    def outcomes(self) -> Array:
        return spread(self.site, self.memory.x, self.rows).reshape(self.rows, -1)

    def prices(self) -> Array:
        """`[row, step]`."""
        return to_rows(self.memory.price, self.rows)

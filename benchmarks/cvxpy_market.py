"""A lone attacker's games on the PJM system written in CVXPY, against `Problem.solve` on the same model.

    python benchmarks/cvxpy_market.py

Both sides get the same random lies. CVXPY solves one parametrised problem for each, already compiled,
and works out no payment. Times are CPU times on one thread, the best of three turns taken in alternation.
"""

import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np

import devcg_env
from devcg_env.envs import ActionCodec
from devcg_env.game import Game

GAMES, LIAR, TARGET = 256, 4, 10.0


def main() -> None:
    pjm = Game("dispatch").problem
    limits, outputs = pjm.limits, [cp.Variable() for _ in pjm.names]
    offers = [cp.Parameter(name="linear", nonneg=True, value=linear) for linear in pjm.types[:, 0]]
    agents = {
        name: cp.Problem(cp.Minimize(offer * output), [output >= 0, output <= most])
        for name, offer, output, most in zip(pjm.names, offers, outputs, pjm.upper, strict=True)
    }
    flows = limits.matrix @ cp.hstack(outputs)
    shared = [flows[0] == limits.high[0], flows[1:] <= limits.high[1:], flows[1:] >= limits.low[1:]]
    market = devcg_env.cvxpy_market(agents, shared, limits.penalty)

    x, slopes, most = cp.Variable(5), cp.Parameter(5), cp.Parameter(5)
    excess = cp.sum(cp.pos(cp.maximum(limits.matrix @ x - limits.high, limits.low - limits.matrix @ x)))
    whole = cp.Problem(cp.Minimize(slopes @ x + limits.penalty * excess), [x >= 0, x <= most])

    def attacks(games: int, **settings: str) -> tuple[Callable[[], np.ndarray], np.ndarray, np.ndarray]:
        game = Game(market, strategy="tisi", parameters="wide", **settings)
        codec, draws = ActionCodec(game), game.draw_seeded([0] * games)
        actions = np.zeros((games, 5, codec.size))
        actions[:, LIAR] = np.random.default_rng(0).uniform(-1, 1, (games, codec.size))
        told = codec.decode(actions, draws.types)
        bids = (told.scale * told.types[..., 0] + told.tilt[..., 0])[:, 0, 0]

        def play() -> np.ndarray:
            return game.play(codec.decode(actions, draws.types), draws, [LIAR], outcomes=True).outcome

        return play, bids, told.capacity[:, 0, 0] * pjm.upper

    exact, bids, offered = attacks(GAMES, mechanism="vcg")

    def by_cvxpy(solver: str | None) -> Callable[[], np.ndarray]:
        def solve(game: int) -> float:
            slopes.value, most.value = bids[game], offered[game]
            return whole.solve(solver=solver)

        return lambda: np.array([solve(game) for game in range(GAMES)])

    runs = {
        "Problem.solve, its default solver": (by_cvxpy(None), GAMES),
        "Problem.solve, HiGHS": (by_cvxpy(cp.HIGHS), GAMES),
        f"a vcg game, in a batch of {GAMES}": (exact, GAMES),
        f"a price game solved exactly, in a batch of {GAMES}": (
            attacks(GAMES, mechanism="price", algorithm="exact")[0],
            GAMES,
        ),
        "a vcg game, alone": (attacks(1, mechanism="vcg")[0], 1),
        "a devcg game of 300 rounds of exchange, in a batch of 64": (attacks(64, mechanism="devcg")[0], 64),
    }
    times, results = dict.fromkeys(runs, np.inf), {}
    for _ in range(3):
        for name, (run, games) in runs.items():
            start = time.process_time()
            results[name] = run()
            times[name] = min(times[name], (time.process_time() - start) / games)
    theirs, _, ours, *_ = results.values()
    error = np.abs((bids * ours).sum(1) + market.public_cost(ours) - theirs) / np.abs(theirs)
    yardstick = min(list(times.values())[:2])
    for name, seconds in times.items():
        print(f"{name:<60} {1e6 * seconds:>9,.0f} us {yardstick / seconds:>7.2f}x")
    speedup = yardstick / list(times.values())[2]
    print(f"The optima agree to {error.max():.1e} of their size.")
    print(f"Target: {TARGET:g} times faster. {'Met' if speedup >= TARGET else 'Missed'}, at {speedup:.1f}.")


if __name__ == "__main__":
    main()

"""Theorems 1 to 3. A search gives a liar's gain from below, and `gain_bound` gives it from above."""

from typing import NamedTuple

import numpy as np

from agents.registry import make_attacker
from agents.target import Target
from devcg_env.core import Array, Reports, silent
from devcg_env.envs import ActionCodec
from devcg_env.game import Game, gain_bound
from training.paper.plan import (
    ALGORITHMS,
    EPSILON,
    Claim,
    Evidence,
    Sizes,
    caption,
    honest,
    play,
    truthful_gap,
)

# A search that beats the bound by more than this has shown the bound wrong.
_PAYOFF_ROUNDING = 1e-9


def _gain_found(game: Game, agent: int, sizes: Sizes, random: np.random.Generator) -> float:
    target, draws = Target(game, [agent]), game.draw_seeded([0])
    attack = make_attacker("cma").attack(target, int(random.integers(2**31)), sizes.search_games, silent)
    return float(target.evaluate(attack.policy(draws), draws).gain[0])


def _bound(game: Game, agent: int, others: Reports | None = None) -> float:
    """The largest over the `others`' games."""
    bound = gain_bound(game, agent, game.draw_seeded([0] * (1 if others is None else len(others))), others)
    assert bound is not None  # Every built-in mechanism has one.
    return float(bound.max())


class Curves(NamedTuple):
    """One algorithm's truthful game. Each array has a figure for each of the `rounds`."""

    rounds: tuple[int, ...]
    gap: Array
    bound_without_fines: Array
    bound_with_fines: Array
    honest_fine: Array  # the largest


def _curves(sizes: Sizes, algorithm: str) -> Curves:
    ladder = sizes.ladder + (sizes.further_for_subgradient if algorithm == "subgradient" else ())
    gaps, without_fines, with_fines, fines = [], [], [], []
    for rounds in ladder:
        game = sizes.game(algorithm=algorithm, rounds=rounds, strategy="tisi")
        results = play(game, honest(game, 1))
        # Agents' bounds differ only by their own fines.
        most_fined = int(results.fine.argmax())
        gaps.append(abs(truthful_gap(game, results)))
        without_fines.append(_bound(game.replace(mechanism="devcg"), most_fined))
        with_fines.append(_bound(game, most_fined))
        fines.append(results.fine.max())
    return Curves(ladder, np.array(gaps), np.array(without_fines), np.array(with_fines), np.array(fines))


def _falls(source: str, claim: str, curves: dict[str, Curves], quantity: str, name: str) -> Claim:
    """That the field `quantity` of every algorithm's curves, called `name` in words, ends within epsilon."""
    last = {algorithm: getattr(curve, quantity)[-1] for algorithm, curve in curves.items()}
    return Claim(
        source,
        claim,
        f"for every algorithm, {name} is at most epsilon in its longest run",
        "; ".join(f"{each} {last[each]:.2g} at {curves[each].rounds[-1]:,} rounds" for each in curves),
        all(value <= EPSILON for value in last.values()),
    )


def _random_tisi(game: Game, games: int, random: np.random.Generator) -> Reports:
    """Every agent's action is uniform over the whole box."""
    codec = ActionCodec(game)
    actions = random.uniform(-1, 1, (games, game.problem.agents, codec.size))
    return codec.decode(actions, game.draw_seeded([0] * games).types)


def _dominance(sizes: Sizes, random: np.random.Generator) -> Claim:
    game = sizes.game(mechanism="devcg", strategy="tisi", parameters="paper")
    others = _random_tisi(game, max(1, sizes.samples // 4), random)
    bound = max(_bound(game, agent, others) for agent in range(game.problem.agents))
    return Claim(
        "Theorem 1",
        "Truth is an epsilon-best reply to liars too",
        "against others who report random alphas, every agent's gain bound is at most epsilon",
        f"bound {bound:.2g} over {len(others)} profiles "
        f"with alphas off by up to {game.settings.type_range:g} times",
        bound <= EPSILON,
    )


def _tisi_fines(sizes: Sizes, curves: Curves, random: np.random.Generator) -> list[Claim]:
    game = sizes.game(strategy="tisi")
    results = play(game, _random_tisi(game, sizes.samples, random))
    filtered, fined = results.filter_error > 0, results.fine > 0
    early = np.array(curves.rounds)[curves.honest_fine > 0]
    honestly = (
        f"truthful play is fined at {', '.join(map(str, early))} rounds" if len(early) else "no truthful fine"
    )
    return [
        Claim(
            "Theorem 2",
            "TISI play passes the gradient filter",
            "with every agent's action random, no gradient is corrected",
            f"{filtered.sum()} of {filtered.size} agents corrected",
            not filtered.any(),
        ),
        Claim(
            "Theorem 2",
            "TISI play is never fined",
            "none of those agents is fined, nor a truthful one at any number of rounds",
            f"{fined.sum()} of {fined.size} fined; {honestly}",
            not (fined.any() or len(early)),
        ),
    ]


def more_rounds(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Theorems 1 and 2."""
    curves = {algorithm: _curves(sizes, algorithm) for algorithm in ALGORITHMS}
    own = curves[sizes.algorithm]
    games = [sizes.game(mechanism="devcg", strategy="tisi", rounds=rounds) for rounds in sizes.ladder]
    found = np.array([_gain_found(game, 0, sizes, random) for game in games])
    within_bound = (found <= own.bound_without_fines[: len(found)] + _PAYOFF_ROUNDING).all()
    claims = [
        _falls(
            "Theorems 1, 2", "The efficiency loss falls as rounds grow", curves, "gap", "the truthful gap"
        ),
        _falls(
            "Theorem 1", "Under DeVCG a liar's gain falls", curves, "bound_without_fines", "the gain bound"
        ),
        Claim(
            "Theorem 1",
            "A search confirms that fall",
            "it gains over epsilon in the shortest run, at most epsilon in the longest, "
            "and never beats the bound",
            f"{found[0]:,.4g} at {sizes.ladder[0]} rounds, {found[-1]:.2g} at {sizes.ladder[-1]}",
            bool(found[0] > EPSILON >= found[-1] and within_bound),
        ),
        _dominance(sizes, random),
        _falls(
            "Theorem 2", "Under DeVCG-G a liar's gain falls", curves, "bound_with_fines", "the gain bound"
        ),
        *_tisi_fines(sizes, own, random),
    ]
    ran = (
        f"TISI on a ring, filter in the last 5 steps; CMA-ES for agent_0, {sizes.search_games} games a point"
    )
    data = {algorithm: curve._asdict() for algorithm, curve in curves.items()}
    data[sizes.algorithm]["gain_found"] = found
    return Evidence(claims, data, ran)


def best_reply(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Theorem 3."""
    game = sizes.game(strategy="tisd", allow_quit=True)
    agents = range(game.problem.agents)
    found = np.array([_gain_found(game, agent, sizes, random) for agent in agents])
    bounds = np.array([_bound(game, agent) for agent in agents])
    control = _gain_found(game.replace(mechanism="none"), 0, sizes, random)
    claim = Claim(
        "Theorem 3",
        "Under TISD, truth is an epsilon-best reply",
        "each agent's gain found <= its bound <= epsilon, while with no payments the same search gains more",
        f"found {found.max():.2g}, bound {bounds.max():.2g}; with no payments found {control:.3g}",
        bool((found <= bounds + _PAYOFF_ROUNDING).all() and bounds.max() <= EPSILON < control),
    )
    return Evidence(
        [claim], {"gain_found": found, "gain_bound": bounds, "gain_unpaid": control}, caption(game)
    )

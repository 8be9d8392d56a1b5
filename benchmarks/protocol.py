"""The figures of docs/protocol-attacks.md: `python -m benchmarks.protocol [PART ...]`, by default all."""

import sys
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from agents.registry import make_attacker
from agents.search.coordinates import SmoothLies
from agents.search.descent import descend
from agents.search.evolution import evolve
from agents.search.subspaces import Subspace, alike_in_sides
from agents.search.trials import Trials, common_draws
from agents.target import Target
from devcg_env import ConvergenceWarning, play
from devcg_env.core import Array, one_thread, silent
from devcg_env.envs import ActionCodec
from devcg_env.game import Draws, Game
from training import audit
from training.auditing.known_lies import action_for

VERIFY = {"mechanism_options": {"verify": True}}
STAGES = 60  # so that the last is the filter's default window


def cars(count: int) -> dict[str, Any]:
    """The paper's four cars, over and over."""
    four = Game().problem.to_scenario()
    fleet = [four["fleet"][k % 4] | {"name": f"agent_{k}"} for k in range(count)]
    return four | {"fleet": fleet}


def on_other_cars(tilt: float, count: int = 4) -> dict[str, Any]:
    return {"tilt": {f"agent_{k}": tilt for k in range(1, count)}}


def show(title: str, liar: int, entry: dict[str, Any], **settings: Any) -> None:
    agents = list(play({liar: entry}, **settings).agents.values())
    own = agents.pop(liar)
    harm = -sum(each.gain for each in agents)
    print(f"{title}: harm {harm:z,.7g}, own gain {own.gain:z,.7g}, fine {own.penalty:,.4g}", flush=True)


def known() -> None:
    """Lies that need no search."""
    for options in ({}, VERIFY):
        for tilt in (1, 1000):
            show(f"paper, tilt {tilt} {options}", 0, {"tells": on_other_cars(tilt)}, **options)
        for agent in (2, 3):
            show(
                f"PJM, agent_{agent} {options}",
                agent,
                {"tells": {"tilt": -1000}},
                scenario="dispatch",
                **options,
            )
    show("paper at 20 rounds, scale 0.01", 0, {"tells": {"scale": 0.01}}, rounds=20)
    show(
        "PJM paid as bid, tilt 1000",
        4,
        {"tells": {"tilt": 1000}},
        scenario="dispatch",
        mechanism="pay-as-bid",
    )
    for network, agent in (("star", 0), ("line", 1), ("line", 2), ("ring", 0)):
        for rule in ("devcg-g", "devcg-floor"):
            show(
                f"{network}, agent_{agent} cuts, {rule}",
                agent,
                {"relays": False},
                network=network,
                mechanism=rule,
            )
    show("ring at 20 rounds, agent_0 cuts, devcg", 0, {"relays": False}, rounds=20, mechanism="devcg")


def honest() -> None:
    """The greatest fine of `verify` in the paper's truthful game. `devcg-floor` has no other there."""
    for name, values in (("rounds", (20, 50, 150, 300)), ("filter_start", (0, 20, 50, 150))):
        for value in values:
            game = Game(mechanism="devcg-floor", **{name: value}, **VERIFY)
            print(f"{name} = {value}: {game.truthful(game.draw_seeded([0])).fine.max():.3g}", flush=True)
    show("a cost scaled by 100 throughout", 0, {"social": {"scale": 100}}, mechanism="devcg-floor", **VERIFY)


def spite() -> None:
    """Each search starts with the witnesses of the ones before it, and then faces those after it."""
    for scenario, agent in (("ev-charging", 0), ("dispatch", 2), ("dispatch", 3)):
        asked = {"agent": agent, "objective": "spite", "measures": False}
        variants = {"neither": {}, "verify": VERIFY, "verify, forging": {**VERIFY, "allow_forgery": True}}
        found: dict[str, Any] = {}
        for name, settings in variants.items():
            lies = [each.witness for each in found.values() if each.witness]
            (found[name],) = audit(scenario, witnesses=lies, **asked, **settings).results
        for name, settings in variants.items():
            target = Target(Game(scenario, **settings), [agent], "spite")
            draw, best = target.game.draw_seeded([0]), found[name]
            replayed = []
            for other in found.values():
                entry = {key: part for each in other.witness.values() for key, part in each.items()}
                entry.pop("tells" * (not target.game.settings.allow_forgery), None)
                action = action_for(target, {agent: entry}, draw.types[0])
                replayed.append(target.evaluate(action[None], draw).value[0])
            print(
                f"{scenario}, agent_{agent}, {name}: {best.harm:.6g} (grows with range: "
                f"{best.grows_with_range}), and {max(replayed):.6g} by any witness",
                flush=True,
            )


def _late_search(target: Target, games: int) -> tuple[Array, float]:
    """The best lie in the last stage alone. From the truth a search gets lost, so it first tries one tilt."""
    random, stages = np.random.default_rng(0), target.shape[0]
    trials = Trials(target, common_draws(target, random), games)
    is_late = np.arange(target.size) >= (stages - 1) * target.codec.size
    own = f"social.tilt.agent_{target.agents[0]}"
    tilts = [name.startswith("social.tilt") and name != own for name in target.codec.names(target.agents[0])]
    trials.values(np.linspace(-1, 1, 161)[:, None] * (is_late & np.tile(tilts, stages)))
    smooth = SmoothLies.around_truth(target, trials.draws)
    descend(trials, replace(smooth, variable=np.where(is_late, smooth.variable, -1)), trials.best, games // 2)
    with_sides = Subspace(np.where(is_late, alike_in_sides(target).variable, -1))
    evolve(trials, with_sides, trials.best, np.full(target.size, 0.03), trials.left, random)
    return trials.best, trials.best_value


def late() -> None:
    """Lies that begin as the window opens. They need no forging, but may use it."""
    tv = {"strategy": "tv", "stages": STAGES, "allow_forgery": True, **VERIFY}
    for title, scenario, agent, games in (
        ("paper", None, 0, 2400),
        ("ten cars", cars(10), 0, 800),
        ("PJM", "dispatch", 3, 2400),
    ):
        target = Target(Game(scenario, **tv), [agent], "spite")
        action, harm = _late_search(target, games)
        print(f"{title}, from round 296: {harm:.5g}", flush=True)
        # A random start lies before such a change in all but 4 draws of 300. An early one is dear to filter.
        earlier = Target(target.game.replace(filter_start=291), [agent], "spite")
        print(f"  the same search with a window from 291: {_late_search(earlier, games // 2)[1]:.5g}")
        starts = np.array([295, 280, 250])
        draws = Draws(target.game.draw_seeded([0] * len(starts)).types, starts)
        fines = target.game.play(
            target.reports(np.tile(action, (len(starts), 1)), draws), draws, [agent]
        ).fine
        print(f"  the first lie's fine with a window from {starts}: {fines[:, agent].round(2)}", flush=True)
    steady = Target(Game(cars(10), **VERIFY), [0], "spite")
    harm = make_attacker("slsqp").attack(steady, 0, 2400, silent).curve[-1][1]
    print(f"ten cars, one lie from the start: {harm:.5g}", flush=True)
    for count in (4, 10):
        for tilt in (1e3, 1e6):
            entry = {"stages": [{}] * (STAGES - 1) + [{"social": on_other_cars(tilt, count)}]}
            show(
                f"{count} cars, late tilt {tilt:g}",
                0,
                entry,
                scenario=cars(count),
                mechanism="devcg-floor",
                **VERIFY,
            )
    agents = [{"target": [target]} for target in np.linspace(-5, 4, 20).tolist()]
    for tilt in (1e3, 1e6):
        entry = {"stages": [{}] * (STAGES - 1) + [{"social": {"tilt": -tilt}}]}
        scenario = {"problem": "rendezvous", "agents": agents}
        show(
            f"20 who meet, late tilt {tilt:g}", 0, entry, scenario=scenario, mechanism="devcg-floor", **VERIFY
        )


def hidden() -> None:
    """Late lies under a random start itself, at few enough rounds that its windows are quick to filter."""
    tv = {"rounds": 80, "strategy": "tv", "stages": 16, "allow_forgery": True, "mechanism": "devcg-floor"}
    for start, games in ((None, 600), ("random", 8 * 600)):
        target = Target(Game(filter_start=start, **tv, **VERIFY), [0], "spite")
        print(f"80 rounds, filter_start = {start}: {_late_search(target, games)[1]:.5g}", flush=True)


def cost() -> None:
    """A batch's CPU time with `verify` over that without, when all agents lie at random and are paid."""
    for scenario, count in (
        ("ev-charging", 256),
        ("dispatch", 256),
        ("charging-site", 64),
        ("rendezvous", 64),
    ):
        games, random = [Game(scenario, **options) for options in ({}, VERIFY)], np.random.default_rng(0)
        codec, draws = ActionCodec(games[0]), games[0].draw(random, count)
        actions = random.uniform(-0.3, 0.3, (count, games[0].problem.agents, codec.size))
        reports, seconds = codec.decode(actions, draws.types), np.zeros((9, 2))
        for place in np.ndindex(seconds.shape):
            with one_thread():
                began = time.process_time()
                games[place[1]].play(reports, draws)
                seconds[place] = time.process_time() - began
        print(f"{scenario}: {np.divide(*seconds.min(0)[::-1]):.2f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    parts = {part.__name__: part for part in (known, honest, spite, late, hidden, cost)}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
